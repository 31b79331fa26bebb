import type { Net } from "../../legacy/net";
import { InputError, quote } from "../../support/problems";
import type { LabelledArray } from "../checks/arrays";
import { fitsInput, inputArray } from "./input-arrays";
import { seededValues, sizeOf } from "./noise";
import type { RecordedCase, RecordedInput, Recording } from "../referee/recording";
import { seededWeights } from "./seeded-weights";
import type { Trial, Weights } from "./trial";

export const searchTrialName = "search";

function recordedInputs(
  net: Net,
  recorded: RecordedCase["inputs"],
  file: string,
): Map<string, LabelledArray> {
  const arrays = new Map<string, LabelledArray>();
  const refuse = (message: string): never => {
    const hint = "Is it a recording of this net? If the net dict gives no sizes, add --data.";
    throw new InputError({ position: { file }, message, hint });
  };
  for (const [key, input] of net.inputs) {
    // TensorFlow has one tensor for an input and its aliases, so the key that was fed last counts.
    const fed = Object.keys(recorded).findLast(
      (name) => name === key || net.aliases.get(name) === key,
    );
    const given: RecordedInput | undefined = fed === undefined ? undefined : recorded[fed];
    if (!given) {
      if (input.targetOnly) continue;
      return refuse(`the net reads the input ${quote(key)}, which the recording lacks.`);
    }
    const values = "values" in given ? [given.values].flat(8).map(Number) : seededValues(given);
    if (!fitsInput(input.data, given.shape) || values.length !== sizeOf(given.shape)) {
      const dims = input.data.dims.map((dim) => dim.size ?? dim.name).join(", ");
      refuse(
        `the input ${quote(key)} is [${given.shape.join(", ")}] here, and [${dims}] in the net.`,
      );
    }
    arrays.set(key, inputArray(input.data, given.shape, values, given.lengths ?? undefined));
  }
  return arrays;
}

/** A recording with no search lacks the variables that only a search reads. They are seeded. */
function weightsFrom(net: Net, params: Recording["params"]): Weights {
  const seeded = seededWeights(net, 1);
  return (variable, lent) =>
    Object.hasOwn(params, variable.name)
      ? seededValues(params[variable.name], lent)
      : seeded(variable, lent);
}

/** The recording's cases, then its search. Its variables must be the net's: see `variableChecks`. */
export function recordedTrials(net: Net, recording: Recording, file: string): Trial[] {
  const { params, cases, search } = recording;
  const weights = weightsFrom(net, { ...search?.params, ...params });
  const ordered = Object.entries(cases).sort(
    ([a], [b]) => Number(b === "padded") - Number(a === "padded"),
  );
  const trials: Trial[] = ordered.map(([name, { inputs }]) => ({
    name,
    weights,
    inputs: recordedInputs(net, inputs, file),
  }));
  const hasStatistics = [...net.variables.values()].some(({ role }) => role === "mean");
  if (recording.version === undefined && hasStatistics && trials.length === 2) {
    // Both cases were run in one TensorFlow session, in which old batch norm stores new statistics on every call.
    const updates = new Map<string, Float32Array>();
    trials[0] = { ...trials[0], onUpdate: ({ name }, values) => updates.set(name, values.slice()) };
    trials[1] = {
      ...trials[1],
      weights: (variable, lent) => updates.get(variable.name)?.slice() ?? weights(variable, lent),
    };
  }
  if (search && net.search) {
    const replaces = Object.keys(search.params ?? {}).some((name) => Object.hasOwn(params, name));
    trials.push({
      name: searchTrialName,
      weights: replaces ? weightsFrom(net, { ...params, ...search.params }) : weights,
      inputs: recordedInputs(net, search.inputs, file),
      search: true,
      fragile: true,
    });
  }
  return trials;
}
