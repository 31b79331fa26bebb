// Weights and inputs for a net of which only RETURNN's description is known.
import type { NetData } from "../../legacy/graph/data";
import type { NetDim } from "../../legacy/graph/dim";
import type { LabelledArray } from "../checks/arrays";
import { batchFirst, inputArray } from "../trials/input-arrays";
import { noise, offsetFor, seededValues, type SeededValues, sizeOf } from "../trials/noise";
import type { RecordedInput } from "./recording";
import type { Description, InputDescription } from "./referee";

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
  const sizes = new Map(
    input.axes.map(({ kind, name, size, identity }): [NetDim, number] => [
      { kind: kind === "batch" ? kind : "spatial", name, size, assumed: false },
      kind === "batch"
        ? lengths.length
        : (size ?? (identity === time ? Math.max(...lengths) : innerDynamicSize)),
    ]),
  );
  const data: NetData = { dims: [...sizes.keys()], dtype: input.dtype };
  const shape = batchFirst(data).map((dim) => sizes.get(dim) ?? 0);
  const timed = time === undefined ? {} : { lengths };
  const seeded = { shape, offset: offsetFor(key, seed), center: 0, spread: 1.7 };
  if (input.dtype === "float32") {
    return {
      recorded: { ...timed, ...seeded },
      array: inputArray(data, shape, seededValues(seeded), lengths),
    };
  }
  const [first, count] = integerRange(input);
  const drawn = Array.from(
    { length: sizeOf(shape) },
    (_, i) => first + Math.floor(((noise(seeded.offset + i) + 1) / 2) * count),
  );
  const stored = inputArray({ ...data, dims: batchFirst(data) }, shape, drawn, lengths).values;
  return {
    recorded: { ...timed, shape, values: nest([...stored], shape) },
    array: inputArray(data, shape, stored, lengths),
  };
}
