// From what a corpus holds for one sequence to the arrays that a model takes.
import { InputError, quote } from "../support/problems";
import { elementCount, formatShape, type HostArray, zeros } from "../weights/host-array";
import { decodeAudio } from "./audio/decode";
import { type Audio, audioFeatures } from "./audio/features";
import type { DataSetup } from "./data-file";
import type { Vocabulary } from "./text/vocabulary";

/** One sequence as a corpus has it. It is plain data, so that it can go to another process. */
export interface Item {
  /** Samples, or the bytes of an audio file. */
  readonly audio?: Audio | Uint8Array;
  /** A sentence for the model to read. */
  readonly text?: string;
  /** What the model should give. */
  readonly reference?: string;
  /** By input, with no batch axis. */
  readonly arrays?: ReadonlyMap<string, HostArray>;
}

/** For each input, the sizes of its axes after the batch: null for a dynamic one. */
export type InputShapes = ReadonlyMap<string, readonly (number | null)[]>;
export type Sequence = Map<string, HostArray>;

function lacks(setup: DataSetup, key: string | undefined, what: string): InputError {
  const reason = key === undefined ? [...setup.lacking.values()].at(0) : setup.lacking.get(key);
  return new InputError({
    message: `the model's data file has no ${what}${reason ? `: ${reason}` : "."}`,
    hint: reason
      ? undefined
      : "`migrate CONFIG -o model.ts` writes that file, model.data.json, from the config's datasets. HDF and npz input need none.",
  });
}

export function audioInput(setup: DataSetup): NonNullable<DataSetup["audio"]> {
  if (setup.audio) return setup.audio;
  throw lacks(setup, undefined, "audio options");
}

export function textInput(
  setup: DataSetup,
): NonNullable<DataSetup["text"]> & { vocabulary: Vocabulary } {
  const key = setup.text?.input ?? "data";
  const vocabulary = setup.vocabularies.get(key);
  if (vocabulary) return { input: key, ...setup.text, vocabulary };
  throw lacks(setup, key, "vocabulary for an input of text");
}

const labelArray = (labels: readonly number[]): HostArray => ({
  dtype: "int32",
  shape: [labels.length],
  values: Int32Array.from(labels),
});

/** Files and nets differ in axes of size 1: raw samples are [time] or [time, 1]. */
function fitted(key: string, array: HostArray, wanted: readonly (number | null)[]): HostArray {
  const shape = [...array.shape];
  while (shape.length > wanted.length && shape.at(-1) === 1) shape.pop();
  while (shape.length < wanted.length && wanted[shape.length] === 1) shape.push(1);
  if (shape.length > wanted.length && shape[0] === 1) shape.shift();
  const fits = shape.length === wanted.length && shape.every((n, at) => n === (wanted[at] ?? n));
  if (fits && array.values.length > 0) return { ...array, shape };
  const sizes = wanted.map((size) => size ?? "time").join(", ");
  throw new InputError({
    message: fits
      ? `${quote(key)} is empty.`
      : `${quote(key)} has the shape ${formatShape(array.shape)}, and must be [${sizes}].`,
  });
}

/** The arrays of those among `shapes` that the item has. */
export async function sequenceOf(
  { audio, text, reference, arrays }: Item,
  setup: DataSetup,
  shapes: InputShapes,
): Promise<Sequence> {
  const all: Sequence = new Map(arrays);
  if (audio) {
    const { input, options } = audioInput(setup);
    all.set(input, audioFeatures("samples" in audio ? audio : await decodeAudio(audio), options));
  }
  if (text !== undefined) {
    const { input, delayed, vocabulary } = textInput(setup);
    const labels = vocabulary.encode(text);
    all.set(input, labelArray(labels));
    if (delayed) all.set(delayed.input, labelArray([delayed.start, ...labels.slice(0, -1)]));
  }
  const { target = "classes" } = setup;
  const targetVocabulary = shapes.has(target) && setup.vocabularies.get(target);
  if (reference !== undefined && targetVocabulary)
    all.set(target, labelArray(targetVocabulary.encode(reference)));
  const sequence: Sequence = new Map();
  for (const [key, wanted] of shapes) {
    const array = all.get(key);
    if (array) sequence.set(key, fitted(key, array, wanted));
  }
  return sequence;
}

/** The part of an array that starts at its origin and has this shape, with zeros where it ends. */
export function resized(array: HostArray, shape: readonly number[]): HostArray {
  const result = zeros(array.dtype, shape);
  const copy = (axis: number, from: number, to: number): void => {
    const [own, wanted] = [array.shape.slice(axis + 1), shape.slice(axis + 1)];
    const count = Math.min(array.shape[axis] ?? 1, shape[axis] ?? 1);
    const [stride, newStride] = [elementCount(own), elementCount(wanted)];
    if (own.join() === wanted.join())
      return result.values.set(array.values.subarray(from, from + count * stride), to);
    for (let i = 0; i < count; i++) copy(axis + 1, from + i * stride, to + i * newStride);
  };
  copy(0, 0, 0);
  return result;
}

/** One entry along the first axis. */
export function rowOf({ dtype, shape, values }: HostArray, row: number): HostArray {
  const size = elementCount(shape.slice(1));
  return { dtype, shape: shape.slice(1), values: values.slice(row * size, (row + 1) * size) };
}

export const largestShape = (a: readonly number[], b: readonly number[]): number[] =>
  a.map((size, axis) => Math.max(size, b[axis]));

/** Pads them into the arrays of an `.npz` file: batch first, with `NAME_lengths` beside each. */
export function batchOf(sequences: readonly Sequence[], shapes: InputShapes): Sequence {
  const batch: Sequence = new Map();
  for (const [key, { dtype }] of sequences[0]) {
    const arrays = sequences.map((sequence) => sequence.get(key) as HostArray);
    const shape = arrays.map((array) => array.shape).reduce(largestShape);
    const padded = zeros(dtype, [arrays.length, ...shape]);
    arrays.forEach((array, row) =>
      padded.values.set(resized(array, shape).values, row * elementCount(shape)),
    );
    batch.set(key, padded);
    const time = shapes.get(key)?.indexOf(null) ?? -1;
    if (time >= 0) batch.set(`${key}_lengths`, labelArray(arrays.map(({ shape }) => shape[time])));
  }
  return batch;
}

/** Of the inputs that have a batch axis. */
export function inputShapes(
  inputs: Iterable<readonly [string, { dims: readonly { kind: string; size: number | null }[] }]>,
): InputShapes {
  const batched = [...inputs].filter(([, { dims }]) => dims.some(({ kind }) => kind === "batch"));
  return new Map(
    batched.map(([key, { dims }]) => [
      key,
      dims.filter(({ kind }) => kind !== "batch").map(({ size }) => size),
    ]),
  );
}
