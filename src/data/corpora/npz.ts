// The rows of an `.npz` file, each cut to its length.
import { InputError, quote } from "../../support/problems";
import { formatShape, type HostArray } from "../../weights/host-array";
import type { NpzFile } from "../../weights/npz";
import { type InputShapes, resized, rowOf } from "../sequence";
import type { Corpus } from "./corpus";

export const tagArrays = ["seq_tags", "seq_tag", "tags"];

export function npzCorpus(npz: NpzFile, file: string, shapes: InputShapes): Corpus {
  const refuse = (message: string): never => {
    throw new InputError({ position: { file }, message });
  };
  const keys = [...shapes.keys()].filter((key) => npz.has(key));
  if (keys.length === 0) refuse(`there is no array ${[...shapes.keys()].map(quote).join(" or ")}.`);
  const names = keys.flatMap((key) => [key, `${key}_lengths`]).filter((name) => npz.has(name));
  const arrays = new Map(names.map((name) => [name, npz.get(name) as HostArray]));
  const [{ shape }] = arrays.values();
  for (const [name, array] of arrays) {
    if (array.shape.length > 0 && array.shape[0] === shape[0]) continue;
    refuse(
      `${quote(name)} has the shape ${formatShape(array.shape)}, and must have a row for each sequence.`,
    );
  }
  const sequence = (key: string, index: number): HostArray => {
    const row = rowOf(arrays.get(key) as HostArray, index);
    const length = arrays.get(`${key}_lengths`)?.values[index];
    const time = shapes.get(key)?.indexOf(null) ?? -1;
    if (length === undefined || time < 0) return row;
    if (Number.isInteger(length) && length >= 0 && length <= row.shape[time])
      return resized(row, row.shape.with(time, length));
    throw new InputError({
      message: `its length is ${length}, and ${quote(key)} has ${row.shape[time]} frames.`,
    });
  };
  const tags = tagArrays.map((name) => npz.strings(name)).find(Boolean);
  const lengths = arrays.get(`${keys[0]}_lengths`)?.values;
  return {
    lengths: Array.from({ length: shape[0] }, (_, index) => lengths?.[index] ?? shape[1] ?? 1),
    keys,
    tag: (index) => tags?.[index] ?? `seq-${index}`,
    read: (index) => ({ arrays: new Map(keys.map((key) => [key, sequence(key, index)])) }),
    close: () => {},
  };
}
