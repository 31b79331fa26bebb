// Finds the metadata and the weights in an ONNX file, without reading the rest. The field numbers are those of onnx.proto.
import { InputError } from "../../../support/problems";
import { BinaryFile } from "../../../weights/binary-file";
import { ByteReader, MalformedError } from "../../../weights/tensorflow/wire";

interface Span {
  readonly start: number;
  readonly end: number;
}

/** Where its bytes lie in the file. Those of external data have no span. */
export interface StoredWeight {
  readonly shape: readonly number[];
  readonly span?: Span;
}

const longestHeader = 20;
const float32 = 1;

/** By field number: each integer, and the place of each string or message. */
function fieldsOf(file: BinaryFile, { start, end }: Span): Map<number, (number | Span)[]> {
  const fields = new Map<number, (number | Span)[]>();
  for (let at = start; at < end;) {
    const reader = new ByteReader(file.read(at, Math.min(end, at + longestHeader)));
    const tag = reader.varint();
    const wireType = tag & 7;
    if (![0, 1, 2, 5].includes(wireType)) throw new MalformedError("a field has an unknown type");
    const number = wireType === 0 || wireType === 2 ? reader.varint() : 0;
    const from = at + reader.position;
    at = from + ({ 1: 8, 2: number, 5: 4 }[wireType] ?? 0);
    if (at > file.size) throw file.truncated(at);
    if (!fields.has(tag >>> 3)) fields.set(tag >>> 3, []);
    fields.get(tag >>> 3)?.push(wireType === 0 ? number : { start: from, end: at });
  }
  return fields;
}

class Stored {
  readonly #fields: Map<number, (number | Span)[]>;

  constructor(
    private readonly file: BinaryFile,
    span: Span,
  ) {
    this.#fields = fieldsOf(file, span);
  }

  spans(field: number): Span[] {
    return this.#fields.get(field)?.filter((value) => typeof value === "object") ?? [];
  }

  messages(field: number): Stored[] {
    return this.spans(field).map((span) => new Stored(this.file, span));
  }

  /** Packed or not. */
  integers(field: number): number[] {
    return (this.#fields.get(field) ?? []).flatMap((value) => {
      if (typeof value === "number") return value;
      const packed: number[] = [];
      const reader = new ByteReader(this.file.read(value.start, value.end));
      while (!reader.done) packed.push(reader.varint());
      return packed;
    });
  }

  text(field: number): string {
    const { start = 0, end = 0 } = this.spans(field).at(0) ?? {};
    return this.file.read(start, end).toString();
  }
}

function reading<T>(path: string, read: (model: Stored) => T): T {
  const file = new BinaryFile(path);
  try {
    return read(new Stored(file, { start: 0, end: file.size }));
  } catch (error) {
    if (!(error instanceof MalformedError)) throw error;
    throw new InputError({
      position: { file: path },
      message: `this is no ONNX file: ${error.message}.`,
    });
  } finally {
    file.close();
  }
}

export function readMetadata(path: string): Map<string, string> {
  return reading(
    path,
    (model) => new Map(model.messages(14).map((entry) => [entry.text(1), entry.text(2)])),
  );
}

/** The initializers that hold floats, by name. */
export function storedWeights(path: string): Map<string, StoredWeight> {
  return reading(path, (model) => {
    const tensors = model.messages(7).flatMap((graph) => graph.messages(5));
    return new Map(
      tensors
        .filter((tensor) => tensor.integers(2)[0] === float32)
        .map((tensor) => [
          tensor.text(8),
          { shape: tensor.integers(1), span: tensor.spans(9).at(0) },
        ]),
    );
  });
}
