// Numbers that the code reads from a file, such as the mean of the features.
import * as namedFiles from "../../../support/named-files";
import { InputError, quote } from "../../../support/problems";
import { Data } from "../../graph/data";
import { array } from "../../layers/sources/values";
import { freshDims, Tensor } from "../objects/tensor";
import { asText, PythonError, Untranslatable } from "../values";
import { asDType, entry, type Entry } from "./entry";

const { readNamedFile }: Partial<typeof namedFiles> = namedFiles;

function rowsIn(file: string): number[][] {
  let text: string;
  try {
    if (!readNamedFile) throw new InputError({ message: "a browser has no files" });
    text = readNamedFile(file);
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    throw new Untranslatable(`it takes numbers from ${quote(file)}, which cannot be read`);
  }
  const rows = text
    .split("\n")
    .map((line) => line.replace(/#.*/, "").trim())
    .filter(Boolean)
    .map((line) => line.split(/\s+/).map(Number));
  const isSound = (row: number[]): boolean =>
    row.length === rows[0].length && row.every(Number.isFinite);
  if (rows.length > 0 && rows.every(isSound)) return rows;
  throw new PythonError(`${quote(file)} is no table of numbers`, "Correct the file, or its name.");
}

export const files: readonly Entry[] = [
  entry("numpy.loadtxt", "fname dtype", (layer, name, dtype) => {
    const rows = rowsIn(asText(name));
    layer.notice(
      `the model holds the numbers of ${quote(asText(name))}, and does not read that file`,
    );
    const sizes = [rows.length, rows[0].length].filter((size) => size > 1);
    const data = new Data({ dims: freshDims(layer, sizes), dtype: asDType(dtype ?? "float32") });
    return new Tensor(layer, layer.add(array, { values: rows.flat() }, data));
  }),
];
