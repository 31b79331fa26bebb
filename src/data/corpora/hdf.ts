// The files of RETURNN's HDFDataset: each key's sequences end to end, and a table of their lengths.
import { resolve } from "node:path";
import { InputError, quote } from "../../support/problems";
import { decodeArray, type HostArray, isStoredType } from "../../weights/host-array";
import { type H5, loadHdf } from "../hdf-library";
import type { Corpus } from "./corpus";

interface Column {
  readonly dataset: H5.Dataset;
  /** Where each sequence starts, and where the last ends. */
  readonly starts: Float64Array;
}

function storedArray(
  dataset: H5.Dataset,
  from: number,
  to: number,
  key: string,
  file: string,
): HostArray {
  const shape = [to - from, ...(dataset.shape ?? []).slice(1)];
  const values = to > from ? dataset.slice([[from, to]]) : new Float32Array();
  const type = values?.constructor.name.replace(/^Big|Array$/g, "").toLowerCase() ?? "";
  if (!ArrayBuffer.isView(values) || !isStoredType(type))
    throw new InputError({ message: `${quote(key)} does not hold numbers.` });
  const bytes = new Uint8Array(values.buffer, values.byteOffset, values.byteLength);
  return decodeArray(bytes, type, shape, file, quote(key));
}

function corpusOf(
  library: typeof H5,
  hdf: H5.File,
  file: string,
  wanted: readonly string[],
): Corpus {
  const refuse = (message: string): never => {
    const hint = "RETURNN's tools/hdf_dump.py writes a dataset in this form.";
    throw new InputError({ position: { file }, message, hint });
  };
  const paths = new Set(hdf.paths());
  const datasetAt = (path: string): H5.Dataset | undefined => {
    const found = paths.has(path) && hdf.get(path);
    return found instanceof library.Dataset ? found : undefined;
  };
  const strings = (path: string): string[] => {
    const dataset = datasetAt(path);
    return dataset?.shape?.[0] ? (dataset.value as unknown[]).map(String) : [];
  };
  const table = datasetAt("seqLengths") ?? refuse('this HDF file has no "seqLengths".');
  const [count = 0, width = 1] = table.shape ?? [];
  const lengths = storedArray(table, 0, count, "seqLengths", file).values;
  const targets = [...paths].flatMap((path) => /^targets\/data\/([^/]+)$/.exec(path)?.[1] ?? []);
  const places = [
    ...(paths.has("inputs") ? [["data", "inputs", "labels"]] : []),
    ...targets.sort().map((key) => [key, `targets/data/${key}`, `targets/labels/${key}`]),
  ];
  const [columns, labels] = [new Map<string, Column>(), new Map<string, string[]>()];
  places.forEach(([key, path, labelPath], place) => {
    const listed = strings(labelPath);
    if (listed.length > 1) labels.set(key, listed);
    const dataset = datasetAt(path);
    if (!dataset || !wanted.includes(key)) return;
    const starts = new Float64Array(count + 1);
    for (let i = 0; i < count; i++)
      starts[i + 1] = starts[i] + lengths[i * width + (width === 1 ? 0 : place)];
    if (starts[count] !== dataset.shape?.[0])
      refuse(
        `${quote(path)} has ${dataset.shape?.[0]} frames, and "seqLengths" gives it ${starts[count]}.`,
      );
    columns.set(key, { dataset, starts });
  });
  if (columns.size === 0) {
    const held = places.map(([key]) => quote(key)).join(", ");
    refuse(
      `the file has ${held || "no data"}, and the model takes ${wanted.map(quote).join(", ")}.`,
    );
  }
  const [{ starts }] = columns.values();
  const tags = strings("seqTags");
  const read = (key: string, { dataset, starts }: Column, index: number): HostArray => {
    try {
      return storedArray(dataset, starts[index], starts[index + 1], key, file);
    } catch (error) {
      throw error instanceof InputError
        ? error
        : new InputError({ message: "its data is corrupt." });
    }
  };
  return {
    lengths: Array.from({ length: count }, (_, index) => starts[index + 1] - starts[index]),
    keys: [...columns.keys()],
    labels,
    tag: (index) => tags[index] ?? `seq-${index}`,
    read: (index) => ({
      arrays: new Map([...columns].map(([key, column]) => [key, read(key, column, index)])),
    }),
    close: () => void hdf.close(),
  };
}

/** Reads only the `wanted` keys. */
export async function openHdf(file: string, wanted: readonly string[]): Promise<Corpus> {
  const library = await loadHdf();
  let hdf: H5.File | undefined;
  try {
    hdf = new library.File(resolve(file), "r");
    return corpusOf(library, hdf, file, wanted);
  } catch (error) {
    hdf?.close();
    if (error instanceof InputError) throw error;
    const message = "this HDF file is truncated or corrupt.";
    throw new InputError({ position: { file }, message, hint: "Copy it again." });
  }
}
