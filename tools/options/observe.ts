// All that RETURNN itself computes for a net, so that two versions of the net can be compared.
import type { NetConfig } from "../../src/read/values";
import { guessInput, guessParams } from "../../src/verify/referee/guesses";
import type { Description, Referee, ReturnnOutcome } from "../../src/verify/referee/referee";
import { noise, seededValues } from "../../src/verify/trials/noise";
import type { Trial } from "../../src/verify/trials/trial";

/** Numbers by what they are: `training gradient x/W`. */
export type Observation = Map<string, readonly number[]>;

const normal = Array.from({ length: 23 }, (_, index) => noise(index));
/** In place of random numbers, so that only the use that a net makes of them counts. */
const draws = { normal, uniform: normal.map((value) => (value + 1) / 2) };

function trialFor({ inputs, variables }: Description): Pick<Trial, "inputs" | "weights"> {
  const params = guessParams(variables, 0);
  // A net's `labels` are aligned by CTC, and its `classes` go frame by frame.
  const arrays = Object.entries(inputs).map(
    ([key, input]) =>
      [key, guessInput(key, input, key === "labels" ? [3, 2] : [7, 5], 0).array] as const,
  );
  return { inputs: new Map(arrays), weights: ({ name }) => seededValues(params[name]) };
}

function* numbersOf(
  outcome: ReturnnOutcome,
  { outputs }: Description,
): Generator<[string, number[]]> {
  for (const [path, { axes, values }] of outcome.layers) {
    if (!outputs.includes(path)) continue;
    yield [`dims ${path}`, axes.flatMap(({ size, lengths }) => [size, ...(lengths ?? [])])];
    yield [`values ${path}`, [...values]];
  }
  for (const [name, loss] of outcome.losses) yield [`loss ${name}`, [loss.sum, loss.normalized]];
  if (outcome.objective !== undefined) yield ["objective", [outcome.objective]];
  for (const [name, values] of outcome.gradients ?? []) yield [`gradient ${name}`, [...values]];
  for (const [name, values] of outcome.statistics ?? []) yield [`statistic ${name}`, [...values]];
  for (const [index, beam] of (outcome.beams ?? []).entries()) {
    yield [`beam ${index}`, beam.flatMap(({ labels, score }) => [...labels, score])];
  }
}

/** Random initial values are left out: they depend on how many seeds RETURNN drew before. */
export async function constantInitialValues(referee: Referee): Promise<Map<string, number>> {
  const constants = [...(await referee.initialValues())].filter(([, values]) =>
    values.every((value) => value === values[0]),
  );
  return new Map(constants.map(([name, values]) => [name, values[0]]));
}

export type Mode = "scoring" | "training" | "search";

export async function observe(
  referee: Referee,
  config: NetConfig,
  modes: readonly Mode[],
): Promise<Observation> {
  const observation: Observation = new Map();
  let built: Description | undefined;
  for (const mode of modes) {
    if (!built || mode === "search") built = await referee.build(config, {}, mode === "search");
    for (const [name, { shape }] of Object.entries(built.variables)) {
      observation.set(`${mode} variable ${name}`, shape);
    }
    const training = mode === "training";
    if (training) {
      for (const [name, value] of await constantInitialValues(referee)) {
        observation.set(`initial value ${name}`, [value]);
      }
    }
    const outcome = await referee.run({ ...trialFor(built), training, gradients: training, draws });
    for (const [key, numbers] of numbersOf(outcome, built))
      observation.set(`${mode} ${key}`, numbers);
  }
  return observation;
}

const isNear = (a: number, b: number): boolean =>
  Object.is(a, b) || Math.abs(a - b) <= 1e-5 * (1 + Math.abs(a));

/** What only one of them has, or both have with other numbers. */
export function differences(first: Observation, second: Observation): string[] {
  return [...new Set([...first.keys(), ...second.keys()])].filter((key) => {
    const [left, right] = [first.get(key), second.get(key)];
    return left?.length !== right?.length || !left?.every((x, i) => isNear(x, right?.[i] ?? NaN));
  });
}
