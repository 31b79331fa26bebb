// Weights and inputs for a net of which only RETURNN's description is known.
import type { ValueAxis } from "../../legacy/net";
import { dot, forEachRun, type LabelledArray, stridesOf } from "../arrays";
import { noise, offsetFor, seededValues, type SeededValues, sizeOf } from "../noise";
import type { RecordedInput } from "../recording";
import { arrayTypes, type Description, type InputDescription } from "./referee";

/** Of a size that keeps activations near 1, judged by each variable's name and shape. */
export function guessParams(
  variables: Description["variables"],
  seed: number,
): Record<string, SeededValues> {
  const entries = Object.entries(variables).map(([name, { shape, isEmbedding }]) => {
    const isFactor = /(variance|gamma|scale|\/g)$/.test(name);
    const isVector = shape.length < 2 || name.includes("batch_norm/");
    const fanIn = isEmbedding ? 1 : Math.max(1, sizeOf(shape.slice(0, -1)));
    const spread = isFactor || isVector ? 0.25 : Number(Math.sqrt(3 / fanIn).toPrecision(3));
    return [name, { shape, offset: offsetFor(name, seed), center: Number(isFactor), spread }];
  });
  return Object.fromEntries(entries);
}

export interface GuessedInput {
  readonly recorded: RecordedInput;
  readonly array: LabelledArray;
}

/** The size of each dynamic axis after the first, for which a recording has no lengths. */
const innerDynamicSize = 5;

function nest(values: readonly number[], [size, ...rest]: readonly number[]): unknown {
  if (size === undefined) return values[0];
  const step = sizeOf(rest);
  return Array.from({ length: size }, (_, i) => nest(values.slice(i * step, (i + 1) * step), rest));
}

function integerRange({ dtype, classes }: InputDescription): [first: number, count: number] {
  if (dtype === "bool") return [0, 2];
  if (classes === null) return [1, 3];
  // The first class tends to be the end of a sentence, and the last the blank.
  return classes > 3 ? [1, classes - 2] : [0, classes];
}

/** `lengths` are those of the first dynamic axis, one for each sequence. */
export function guessInput(
  key: string,
  input: InputDescription,
  lengths: readonly number[],
  seed: number,
): GuessedInput {
  const time = input.axes.find(({ kind }) => kind === "dynamic")?.identity;
  const axes = input.axes.map(({ kind, name, size, identity }): ValueAxis => {
    if (kind !== "dynamic")
      return { kind, name, size: kind === "batch" ? lengths.length : (size ?? 1) };
    const own = identity === time ? lengths : lengths.map(() => innerDynamicSize);
    return { kind, name, size: Math.max(...own), lengths: own };
  });
  const batchFirst = axes.toSorted(
    (a, b) => Number(b.kind === "batch") - Number(a.kind === "batch"),
  );
  const shape = batchFirst.map(({ size }) => size);
  const seeded = { shape, offset: offsetFor(key, seed), center: 0, spread: 1.7 };
  const [first, count] = integerRange(input);
  const source =
    input.dtype === "float32"
      ? seededValues(seeded)
      : Int32Array.from(
          { length: sizeOf(shape) },
          (_, i) => first + Math.floor(((noise(seeded.offset + i) + 1) / 2) * count),
        );

  const values = new arrayTypes[input.dtype](source.length);
  const unpadded = Array<number>(input.dtype === "float32" ? 0 : source.length).fill(0);
  const strides = stridesOf(axes);
  const sourceStrides = axes.map((axis) => stridesOf(batchFirst)[batchFirst.indexOf(axis)]);
  forEachRun(axes, (index, length) => {
    for (let i = 0; i < length; i++) {
      const from = dot(index, sourceStrides) + i * (sourceStrides.at(-1) ?? 0);
      values[dot(index, strides) + i] = source[from];
      if (unpadded.length > 0) unpadded[from] = source[from];
    }
  });
  const content = input.dtype === "float32" ? seeded : { shape, values: nest(unpadded, shape) };
  return {
    recorded: { ...(time === undefined ? {} : { lengths }), ...content },
    array: { values, axes },
  };
}
