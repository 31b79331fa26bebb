// Results as `.npz` and HDF files, written sequence by sequence.
import { resolve } from "node:path";
import { DraftFile } from "../../support/files";
import { InputError, quote } from "../../support/problems";
import {
  bytesOf,
  elementCount,
  formatShape,
  type HostArray,
  zeros,
} from "../../weights/host-array";
import { stringsMember, type NpyMember, writeNpzMembers } from "../../weights/npz";
import { type H5, loadHdf } from "../hdf-library";
import { largestShape, resized } from "../sequence";
import type { Output } from "./output";

/** Goes through the sequences anew on each call. */
export type Results = () => Iterable<readonly [tag: string, outputs: ReadonlyMap<string, Output>]>;

const vector = (dtype: "int32" | "float32", values: readonly number[]): HostArray => ({
  dtype,
  shape: [values.length],
  values: dtype === "int32" ? Int32Array.from(values) : Float32Array.from(values),
});

/** Padded, in the layout of a run on one batch, with the tags as `seq_tags`. */
export function writeNpzResults(path: string, results: Results): void {
  const [tags, kinds] = [[] as string[], new Map<string, { first: Output; shape: number[] }>()];
  for (const [tag, outputs] of results()) {
    tags.push(tag);
    for (const [name, output] of outputs) {
      const shapes = output.hypotheses.map(({ shape }) => shape);
      const { first = output, shape = shapes[0] } = kinds.get(name) ?? {};
      kinds.set(name, { first, shape: shapes.reduce(largestShape, shape) });
    }
  }
  const members = [...kinds].flatMap(([name, { first, shape }]): NpyMember[] => {
    const rows = first.scores ? [tags.length, first.scores.length] : [tags.length];
    const member = (
      suffix: string,
      dtype: HostArray["dtype"],
      rest: readonly number[],
      parts: (output: Output) => HostArray[],
    ): NpyMember => ({
      name: name + suffix,
      type: dtype,
      shape: [...rows, ...rest],
      *chunks(): Generator<Uint8Array> {
        for (const [, outputs] of results()) yield* parts(outputs.get(name) as Output).map(bytesOf);
      },
    });
    const values = member("", first.hypotheses[0].dtype, shape, ({ hypotheses }) =>
      hypotheses.map((array) => resized(array, shape)),
    );
    const lengths = member("_lengths", "int32", [], ({ hypotheses }) =>
      hypotheses.map((array) => vector("int32", [array.shape[0]])),
    );
    const scores = member("_scores", "float32", [], (output) => [
      vector("float32", output.scores ?? []),
    ]);
    return [values, ...(first.hasTime ? [lengths] : []), ...(first.scores ? [scores] : [])];
  });
  writeNpzMembers(path, [...members, stringsMember("seq_tags", tags)]);
}

/** Marks the files that we wrote. */
const hdfSignature = "returnn-migrate";
const valuesPerChunk = 1 << 14;

/** A dataset that grows along its first axis. */
class Column {
  private readonly dataset: H5.Dataset;
  private readonly frame: number[];
  length = 0;

  constructor(
    group: H5.Group,
    name: string,
    private readonly output: string,
    { dtype, shape }: HostArray,
  ) {
    this.frame = shape.slice(1);
    this.dataset = group.create_dataset({
      name,
      data: zeros(dtype, [0]).values,
      shape: [0, ...this.frame],
      maxshape: [null, ...this.frame],
      chunks: [Math.ceil(valuesPerChunk / elementCount(this.frame)), ...this.frame],
    });
  }

  append({ shape, values }: HostArray): void {
    if (shape.slice(1).join() !== this.frame.join()) {
      throw new InputError({
        message: `the frames of ${quote(this.output)} are ${formatShape(this.frame)} in one sequence and ${formatShape(shape.slice(1))} in another, which an HDF file cannot hold.`,
        hint: "Write an .npz file.",
      });
    }
    const start = this.length;
    this.length += shape[0];
    this.dataset.resize([this.length, ...this.frame]);
    if (shape[0] > 0) this.dataset.write_slice([[start, this.length]], values);
  }
}

/** The best hypothesis. An output with no time axis counts as one frame. */
function framesOf({ hypotheses: [best], hasTime }: Output): HostArray {
  return hasTime ? best : { ...best, shape: [1, ...best.shape] };
}

function fillHdf(
  hdf: H5.File,
  results: Results,
  classesOf: (name: string) => number | undefined,
): void {
  hdf.create_attribute("writtenBy", hdfSignature, [], `S${hdfSignature.length}`);
  const [[, sample]] = results();
  const [main, ...others] = sample.keys();
  // RETURNN orders the columns of lengths by key, and a key is no path.
  const keyOf = (name: string): string => name.replaceAll("/", "_");
  others.sort((a, b) => (keyOf(a) < keyOf(b) ? -1 : 1));
  const first = (name: string): HostArray => framesOf(sample.get(name) as Output);
  const sizeOf = (name: string): number =>
    first(name).shape.slice(1).at(-1) ?? classesOf(name) ?? 1;
  const columns = new Map([[main, new Column(hdf, "inputs", main, first(main))]]);
  if (others.length > 0) {
    const targets = hdf.create_group("targets");
    const [data, sizes] = ["data", "size", "labels"].map((name) => targets.create_group(name));
    for (const name of others) {
      columns.set(name, new Column(data, keyOf(name), name, first(name)));
      sizes.create_attribute(keyOf(name), Int32Array.of(sizeOf(name), first(name).shape.length));
    }
  }
  const [tags, lengths] = [[] as string[], [] as number[]];
  for (const [tag, outputs] of results()) {
    tags.push(tag);
    for (const [name, column] of columns) {
      const frames = framesOf(outputs.get(name) as Output);
      column.append(frames);
      lengths.push(frames.shape[0]);
    }
    // With no targets, RETURNN still expects a column for "classes".
    if (others.length === 0) lengths.push(0);
  }
  const shape = [tags.length, lengths.length / tags.length];
  hdf.create_dataset({ name: "seqLengths", data: Int32Array.from(lengths), shape });
  hdf.create_dataset({ name: "seqTags", data: tags });
  const counts = {
    inputPattSize: sizeOf(main),
    numLabels: sizeOf(main),
    numDims: 1,
    numSeqs: tags.length,
    numTimesteps: columns.get(main)?.length ?? 0,
  };
  for (const [name, count] of Object.entries(counts)) hdf.create_attribute(name, count, [], "<i");
}

/** For RETURNN's HDFDataset: the first output is its `data`, and the others are its targets. */
export async function writeHdfResults(
  path: string,
  results: Results,
  classesOf: (name: string) => number | undefined,
): Promise<void> {
  const library = await loadHdf();
  const draft = new DraftFile(path);
  try {
    const hdf = new library.File(resolve(draft.pathWhileWriting), "w");
    try {
      fillHdf(hdf, results, classesOf);
    } finally {
      hdf.close();
    }
    draft.commit();
  } catch (error) {
    if (error instanceof InputError) throw error;
    const cause =
      /error message = '([^']*)'/.exec(String(error))?.[1] ?? String(error).slice(0, 200);
    throw new InputError({
      position: { file: path },
      message: `cannot write this file: ${cause}.`,
    });
  } finally {
    draft.discard();
  }
}
