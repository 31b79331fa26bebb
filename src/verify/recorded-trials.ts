import type { Net, NetInput, ValueAxis } from "../legacy/net";
import { InputError, quote } from "../support/problems";
import { dot, forEachRun, stridesOf } from "./arrays";
import type { LabelledArray, Values } from "./arrays";
import { seededValues, sizeOf } from "./noise";
import type { RecordedCase, RecordedInput, Recording } from "./recording";
import type { Trial, Weights } from "./trial";

export const searchTrialName = "search";

/** Values that start with the batch axis, as an array in the layout and dtype of the net's input. */
export function inputArray(
  input: NetInput,
  shape: readonly number[],
  values: ArrayLike<number>,
  lengths: readonly number[] | undefined,
): LabelledArray {
  const { dims, dtype } = input.data;
  const batchFirst = [...dims.keys()].sort(
    (a, b) => Number(dims[b].kind === "batch") - Number(dims[a].kind === "batch"),
  );
  const firstDynamic = dims.find((dim) => dim.kind !== "batch" && dim.size === null);
  const batchSize = dims.some((dim) => dim.kind === "batch") ? shape[0] : 1;
  const axes = dims.map((dim, axis): ValueAxis => {
    const [name, size] = [dim.name, shape[batchFirst.indexOf(axis)]];
    if (dim.kind === "batch") return { kind: "batch", name, size };
    if (dim.size !== null) return { kind: "static", name, size };
    const own = dim === firstDynamic && lengths ? lengths : Array<number>(batchSize).fill(size);
    return { kind: "dynamic", name, size, lengths: own };
  });
  const arrayType = { float32: Float32Array, int32: Int32Array, bool: Uint8Array }[dtype];
  const result: Values = new arrayType(values.length);
  const strides = stridesOf(axes);
  const givenStrides = stridesOf(batchFirst.map((axis) => axes[axis]));
  const sourceStrides = axes.map((_, axis) => givenStrides[batchFirst.indexOf(axis)]);
  const step = sourceStrides.at(-1) ?? 1;
  forEachRun(axes, (index, count) => {
    const [to, from] = [dot(index, strides), dot(index, sourceStrides)];
    for (let along = 0; along < count; along++) result[to + along] = values[from + along * step];
  });
  return { values: result, axes };
}

/** Whether an array of this shape, batch first, can be the input. */
export function fitsInput({ data: { dims } }: NetInput, shape: readonly number[]): boolean {
  const sizes = [
    ...dims.filter((dim) => dim.kind === "batch"),
    ...dims.filter((dim) => dim.kind !== "batch"),
  ].map((dim) => dim.size);
  return (
    sizes.length === shape.length && sizes.every((size, at) => (size ?? shape[at]) === shape[at])
  );
}

export function recordedInputs(
  net: Net,
  recorded: RecordedCase["inputs"],
  file: string,
  optionalTargets = false,
): Map<string, LabelledArray> {
  const arrays = new Map<string, LabelledArray>();
  const refuse = (message: string): never => {
    const hint = "Is it a recording of this net? If the net dict gives no sizes, add --data.";
    throw new InputError({ position: { file }, message, hint });
  };
  for (const [key, input] of net.inputs) {
    const given: RecordedInput | undefined = Object.hasOwn(recorded, key)
      ? recorded[key]
      : undefined;
    if (!given) {
      if (optionalTargets && input.targetOnly) continue;
      return refuse(`the net reads the input ${quote(key)}, which the recording lacks.`);
    }
    const values = "values" in given ? [given.values].flat(8).map(Number) : seededValues(given);
    if (!fitsInput(input, given.shape) || values.length !== sizeOf(given.shape)) {
      const dims = input.data.dims.map((dim) => dim.size ?? dim.name).join(", ");
      refuse(
        `the input ${quote(key)} is [${given.shape.join(", ")}] here, and [${dims}] in the net.`,
      );
    }
    arrays.set(key, inputArray(input, given.shape, values, given.lengths ?? undefined));
  }
  return arrays;
}

function weightsFrom(params: Recording["params"]): Weights {
  return ({ name }) => seededValues(params[name]);
}

/** The recording's cases, then its search. Its variables must be the net's: see `variableChecks`. */
export function recordedTrials(net: Net, recording: Recording, file: string): Trial[] {
  const { params, cases, search } = recording;
  const weights = weightsFrom({ ...search?.params, ...params });
  const trials: Trial[] = Object.entries(cases).map(([name, { inputs }]) => ({
    name,
    weights,
    inputs: recordedInputs(net, inputs, file, true),
  }));
  if (search && net.search) {
    const replaces = Object.keys(search.params ?? {}).some((name) => Object.hasOwn(params, name));
    trials.push({
      name: searchTrialName,
      weights: replaces ? weightsFrom({ ...params, ...search.params }) : weights,
      inputs: recordedInputs(net, search.inputs, file, true),
      search: true,
    });
  }
  return trials;
}
