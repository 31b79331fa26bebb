// Makes a recording from RETURNN alone, so that it works for layers that this tool does not know.
import { Dict, type NetConfig, type Value } from "../../read/values";
import { InputError, type Problem, quote } from "../../support/problems";
import { dot, forEachRun, type LabelledArray, statisticsOf, stridesOf } from "../checks/arrays";
import { noise, offsetFor, seededValues } from "../trials/noise";
import {
  type RecordedCase,
  type RecordedLayer,
  type Recording,
  recordingVersion,
} from "./recording";
import type { Outcome, Trial, Weights } from "../trials/trial";
import type { NetOptions } from "./encode";
import { type GuessedInput, guessInput, guessParams } from "./guesses";
import { inventoryOf } from "./inventory";
import {
  type Description,
  dtypeOf,
  objectiveOf,
  type Referee,
  RefusedError,
  type ReturnnOutcome,
} from "./referee";

export interface RecordOptions extends NetOptions {
  readonly seed?: number;
  /** Told of what is left out of the recording. */
  readonly onNotice?: (notice: Problem) => void;
}

type Inputs = ReadonlyMap<string, GuessedInput>;

/** Tried in turn: a net that subsamples needs long inputs, and some nets need equal lengths. */
const lengthPlans = [11, 47, 191].flatMap((frames) => {
  const sources = [frames, Math.ceil(frames * 0.7)];
  return [
    { sources, targets: [4, 3] },
    { sources, targets: sources },
  ];
});
type LengthPlan = (typeof lengthPlans)[number];

const probesPerLayer = 16;
const largestFloat = 3.5e38;

const arraysOf = (inputs: Inputs): Trial["inputs"] =>
  new Map([...inputs].map(([key, { array }]) => [key, array]));
const recordedOf = (inputs: Inputs): RecordedCase["inputs"] =>
  Object.fromEntries([...inputs].map(([key, { recorded }]) => [key, recorded]));
const weightsOf =
  (params: Recording["params"]): Weights =>
  ({ name }) =>
    seededValues(params[name]);
const rounded = (value: number): number =>
  Number.isInteger(value) ? value : Number(value.toPrecision(8));

function guessInputs(
  { inputs }: Description,
  plan: LengthPlan,
  batch: number,
  seed: number,
  demanded: Record<string, number[]> = {},
): Inputs {
  const entries = Object.entries(inputs);
  const timeOf = (key: string): number | undefined =>
    inputs[key].axes.find(({ kind }) => kind === "dynamic")?.identity;
  const lengthsOf = (key: string): number[] => {
    const sharing = entries.filter(([other]) => timeOf(other) === timeOf(key));
    if (sharing.some(([, { isTarget }]) => !isTarget)) return plan.sources.slice(0, batch);
    const fixed = sharing.find(([other]) => Object.hasOwn(demanded, other));
    return fixed ? demanded[fixed[0]] : plan.targets.slice(0, batch);
  };
  return new Map(
    entries.map(([key, input]) => [key, guessInput(key, input, lengthsOf(key), seed)]),
  );
}

function recordLayer(path: string, array: LabelledArray): RecordedLayer {
  const { count, rms } = statisticsOf(array, largestFloat);
  const probeCount = Math.min(count, probesPerLayer);
  // One from each equal part of the unpadded positions.
  const jitter = (i: number): number =>
    count > probeCount ? (noise(offsetFor(path, i)) + 1) / 2 : 0;
  const wanted = Array.from({ length: probeCount }, (_, i) =>
    Math.floor(((i + jitter(i)) * count) / probeCount),
  );
  const strides = stridesOf(array.axes);
  const probes: [number[], number][] = [];
  let passed = 0;
  forEachRun(array.axes, (start, length) => {
    while (wanted.length > 0 && wanted[0] < passed + length) {
      const along = (wanted.shift() ?? 0) - passed;
      const index = start.map((at, axis) => (axis === start.length - 1 ? at + along : at));
      const value = array.values[dot(index, strides)];
      const isDefined = array.defined?.[dot(index, strides)] !== 0;
      if (isDefined && Number.isFinite(value)) probes.push([index, rounded(value)]);
    }
    passed += length;
  });
  const axes = array.axes.map(({ kind, size, lengths, byFrame }) => ({
    kind,
    size,
    lengths,
    byFrame,
  }));
  return { dtype: dtypeOf(array.values), axes, rms: rounded(rms), probes };
}

const isNear = (a: number, b: number, scale: number): boolean =>
  Object.is(a, b) || Math.abs(a - b) <= 1e-5 * (scale + Math.abs(a));

/** Leaves out what differs between two runs, such as a layer that draws samples. */
function recordCase(
  inputs: Inputs,
  outcome: ReturnnOutcome,
  again: Outcome,
  leaveOut: (layer: string, why: string) => false,
): RecordedCase {
  const layers = [...outcome.layers].flatMap(([path, array]) => {
    const [layer, other] = [recordLayer(path, array), again.layers.get(path)?.values ?? []];
    const repeats = array.values.every((value, i) => isNear(value, other[i], layer.rms));
    return repeats || leaveOut(path, "as the output differs from run to run")
      ? [[path, layer] as const]
      : [];
  });
  const losses = [...outcome.losses].filter(([name, { sum, normalized }]) => {
    if (!Number.isFinite(sum + normalized)) return leaveOut(name, "as the loss is not finite");
    return (
      isNear(sum, again.losses.get(name)?.sum ?? NaN, 0) ||
      leaveOut(name, "as the loss differs from run to run")
    );
  });
  return {
    inputs: recordedOf(inputs),
    layers: Object.fromEntries(layers),
    losses: Object.fromEntries(
      losses.map(([name, { sum, normalized }]) => [name, { sum, normalized }]),
    ),
    objective: losses.length === outcome.losses.size ? objectiveOf(outcome) : undefined,
  };
}

/** A time axis that has shrunk to nothing, or a CTC loss without a path, shows little. */
function isTelling({ layers, losses }: Outcome): boolean {
  const shortest = [...layers.values()].flatMap(({ axes }) =>
    axes.flatMap(({ lengths }) => (lengths ? [Math.max(...lengths)] : [])),
  );
  return (
    shortest.every((length) => length >= 2) &&
    [...losses.values()].every(({ sum }) => sum !== 0 && Number.isFinite(sum))
  );
}

interface Attempt {
  readonly plan: LengthPlan;
  readonly inputs: Inputs;
  readonly outcome: ReturnnOutcome;
}

async function firstTelling(attempt: (plan: LengthPlan) => Promise<Attempt>): Promise<Attempt> {
  let fallback: Attempt | undefined;
  let refusal: unknown;
  for (const plan of lengthPlans) {
    try {
      const result = await attempt(plan);
      if (isTelling(result.outcome)) return result;
      fallback ??= result;
    } catch (error) {
      if (!(error instanceof RefusedError)) throw error;
      refusal ??= error;
    }
  }
  if (!fallback) throw refusal;
  return fallback;
}

function hasChoice(value: Value): boolean {
  return (
    value instanceof Dict &&
    (value.get("class") === "choice" || [...value.values()].some(hasChoice))
  );
}

export async function record(
  referee: Referee,
  config: NetConfig,
  options: RecordOptions,
): Promise<Recording> {
  const { seed = 0, onNotice } = options;
  const position = { file: config.file };
  const description = await referee.build(config, options, false);
  if (description.lossFailure) throw referee.lossRefusal(description.lossFailure);
  const params = guessParams(description.variables, seed);
  const weights = weightsOf(params);
  const attempt = async (plan: LengthPlan, batch: number): Promise<Attempt> => {
    const demanded = await referee.targetLengths(
      arraysOf(guessInputs(description, plan, batch, seed)),
      weights,
    );
    const inputs = guessInputs(description, plan, batch, seed, demanded);
    return { plan, inputs, outcome: await referee.run({ inputs: arraysOf(inputs), weights }) };
  };
  const leftOut = new Map<string, Set<string>>();
  const leaveOut = (layer: string, why: string): false => {
    leftOut.set(why, (leftOut.get(why) ?? new Set<string>()).add(layer));
    return false;
  };
  const finish = async ({ inputs, outcome }: Attempt): Promise<RecordedCase> =>
    recordCase(inputs, outcome, await referee.run({ inputs: arraysOf(inputs), weights }), leaveOut);

  const padded = await firstTelling((plan) => attempt(plan, 2));
  const cases = {
    single: await finish(await attempt(padded.plan, 1)),
    padded: await finish(padded),
  };
  for (const [why, layers] of leftOut) {
    onNotice?.({
      position,
      message: `not recorded, ${why}: ${[...layers].map(quote).join(", ")}.`,
    });
  }
  if (Object.keys({ ...cases.single.layers, ...cases.single.losses }).length === 0) {
    throw new InputError({
      position,
      message: "RETURNN computes nothing for this net that can be recorded.",
    });
  }
  const recording = {
    version: recordingVersion,
    recordedWith: referee.version,
    inventory: inventoryOf(description),
    params,
    cases,
  };
  if (!hasChoice(config.network)) return recording;
  try {
    const searching = await referee.build(config, options, true);
    return {
      ...recording,
      inventory: inventoryOf(description, searching),
      search: await recordSearch(referee, searching, seed, params, padded.plan),
    };
  } catch (error) {
    if (!(error instanceof RefusedError)) throw error;
    onNotice?.({
      ...error.problems[0],
      message: `the search is not recorded: ${error.problems[0].message}`,
    });
    return recording;
  }
}

async function recordSearch(
  referee: Referee,
  description: Description,
  seed: number,
  shared: Recording["params"],
  plan: LengthPlan,
): Promise<Recording["search"]> {
  if (!description.decodes) return undefined;
  const own = Object.entries(description.variables).filter(
    ([name, { shape }]) => shared[name]?.shape.join() !== shape.join(),
  );
  const params = guessParams(Object.fromEntries(own), seed);
  const inputs = guessInputs(description, plan, 1, seed);
  const { beams } = await referee.run({
    inputs: arraysOf(inputs),
    weights: weightsOf({ ...shared, ...params }),
  });
  // JSON has no -Infinity, which is the score of a beam's unfilled places.
  const beam = (beams?.[0] ?? []).map(({ labels, score }) => ({
    labels,
    score: Math.max(score, -largestFloat),
  }));
  return { params, inputs: recordedOf(inputs), beam };
}

/** JSON with a line for each variable, input, layer, loss and hypothesis. */
export function formatRecording(recording: Recording): string {
  const lists = new Set(["inventory", "params", "inputs", "layers", "losses", "beam"]);
  const format = (value: unknown, indent: string, hasLeaves: boolean): string => {
    if (typeof value !== "object" || value === null) return JSON.stringify(value);
    const members = Object.entries(value)
      .filter(([, member]) => member !== undefined)
      .map(([key, member]) => {
        const text = hasLeaves
          ? JSON.stringify(member)
          : format(member, `${indent}  `, lists.has(key));
        return `\n${indent}  ${Array.isArray(value) ? "" : `${JSON.stringify(key)}: `}${text}`;
      });
    const [open, close] = Array.isArray(value) ? "[]" : "{}";
    return `${open}${members.join(",")}${members.length > 0 ? `\n${indent}` : ""}${close}`;
  };
  return `${format(recording, "", false)}\n`;
}
