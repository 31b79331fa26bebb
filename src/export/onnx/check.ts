// Holds an exported file against its model, on batches that the export has not seen.
import { batchOutputOf, fileOrder } from "../../data/results/tensors";
import * as nn from "../../nn";
import { quote } from "../../support/problems";
import type { LabelledArray } from "../../verify/checks/arrays";
import { arrayDeviation, formatNumber } from "../../verify/checks/checks";
import { axesOf } from "../../verify/sides/model-tensors";
import type { HostArray } from "../../weights/host-array";
import type { Forward } from "../trace";
import { type Batch, type Probe, probesLike, randomBatch } from "./probes";
import type { Session } from "./runtime";

/** The traces have two and three sequences. */
const batches = [[29], [19, 43, 26, 31]];
/** Random inputs are no fair test of a trained model's precision, and a wrong graph is far off. */
const checkTolerance = 1e-3;
/** A few rounding errors, and how much more harm another order of summing may do. */
const [jitter, mostExcess] = [4e-7, 300];

export interface CheckResult {
  /** The lengths of each batch on which the two agree. */
  readonly agreed: readonly (readonly number[])[];
  /** The largest relative error on those. */
  readonly error: number;
  /** What differs, on the first batch where something does. */
  readonly difference?: string;
  /** Why a batch tells nothing. */
  readonly inconclusive?: string;
}

interface Expected {
  readonly array: LabelledArray;
  readonly lengths?: HostArray;
}

export interface Difference {
  readonly error: number;
  readonly message: string;
}

export function expectedOf(tensor: nn.Tensor): Expected {
  const { array, lengths, hasBatch } = batchOutputOf(tensor);
  const order = fileOrder(tensor);
  const isByRow = (dim: nn.Dim): boolean =>
    hasBatch &&
    (tensor.extents[tensor.axisOf(dim)].lengths?.dims ?? []).every((own) => own.equals(order[0]));
  const axes = axesOf(tensor, order).map((axis, at) =>
    isByRow(order[at]) ? axis : { ...axis, lengths: undefined },
  );
  const defined = Uint8Array.from(array.values, (value) => Number(Number.isFinite(value)));
  return { array: { values: array.values, axes, defined }, lengths };
}

/** Of the output `name` and its lengths. Padding is not compared. */
export function differenceOf(
  name: string,
  { array, lengths }: Expected,
  actual: ReadonlyMap<string, HostArray>,
): Difference {
  const own = actual.get(name) as HostArray;
  const lists: [string, ArrayLike<number>?, ArrayLike<number>?][] = [
    ["shape", array.axes.map(({ size }) => size), own.shape],
    ["lengths", lengths?.values, actual.get(`${name}_lengths`)?.values],
  ];
  for (const [what, ...both] of lists) {
    const [expected, given] = both.map((list) => `[${Array.from(list ?? []).join(", ")}]`);
    const message = `${quote(name)} has the ${what} ${expected} in the model, and ${given} in the file`;
    if (both[0] && expected !== given) return { error: Infinity, message };
  }
  const tolerance = checkTolerance;
  const { error, describe } = arrayDeviation(
    array,
    { ...array, values: own.values },
    { tolerance },
  );
  const sides = { expected: "model", actual: "ONNX file", tolerance } as const;
  return { error, message: `${quote(name)} differs ${describe(sides)}` };
}

function runModel(
  forward: Forward,
  { tensors }: Batch,
  names: readonly string[],
): Map<string, Expected> {
  return nn.scope(() => {
    const result = forward(tensors);
    const all = new Map(
      Object.entries(result instanceof nn.Tensor ? { output: result } : Object(result)),
    );
    return new Map(
      names.flatMap((name) => {
        const tensor = all.get(name);
        return tensor instanceof nn.Tensor ? [[name, expectedOf(tensor)]] : [];
      }),
    );
  });
}

function worstOf(
  expected: ReadonlyMap<string, Expected>,
  actual: ReadonlyMap<string, HostArray>,
): Difference {
  const all = [...expected].map(([name, own]) => differenceOf(name, own, actual));
  return all.reduce((a, b) => (b.error > a.error ? b : a));
}

type Checked = Pick<Session, "inputNames" | "outputNames" | "run">;

export interface Subject {
  readonly externData: nn.ExternData;
  readonly forward: Forward;
}

/** The first of the probes that the model runs on, with the inputs that the file needs or else with all. */
function firstRun(
  { externData, forward }: Subject,
  session: Checked,
  probes: readonly Probe[],
): { inputs: nn.ExternData; probe: Probe; batch: Batch; expected: Map<string, Expected> } | string {
  const isNeeded = ([key]: [string, unknown]): boolean =>
    session.inputNames.some((name) => name === key || name.startsWith(`${key}_lengths`));
  const needed = Object.fromEntries(Object.entries(externData).filter(isNeeded));
  let cause = "it gives no finite value";
  for (const probe of probes) {
    for (const inputs of Object.keys(needed).length < Object.keys(externData).length
      ? [needed, externData]
      : [externData]) {
      try {
        const batch = randomBatch(inputs, probe);
        const expected = runModel(forward, batch, session.outputNames);
        if ([...expected.values()].some(({ array }) => array.defined?.includes(1)))
          return { inputs, probe, batch, expected };
      } catch (error) {
        if ((error as Error).name === "DeviceError") throw error;
        cause = (error as Error).message;
      }
    }
  }
  return `the model does not run on random inputs: ${cause}`;
}

export async function checkExport(
  subject: Subject,
  session: Checked,
  lengthsOfBatches: readonly (readonly number[])[] = batches,
): Promise<CheckResult> {
  const result = {
    agreed: [] as (readonly number[])[],
    error: 0,
    inconclusive: undefined as string | undefined,
  };
  for (const lengths of lengthsOfBatches) {
    const run = firstRun(subject, session, probesLike(lengths));
    if (typeof run === "string") return { ...result, inconclusive: run };
    const { inputs, probe, batch, expected } = run;
    const { error, message } = worstOf(expected, await session.run(batch.feeds));
    if (error <= checkTolerance) {
      result.agreed.push(probe.lengths);
      result.error = Math.max(result.error, error);
      continue;
    }
    const again = runModel(
      subject.forward,
      randomBatch(inputs, { ...probe, jitter }),
      session.outputNames,
    );
    const moved = [...again].map(([name, { array }]) =>
      arrayDeviation((expected.get(name) as Expected).array, array, { tolerance: 0 }),
    );
    const own = Math.max(...moved.map((deviation) => deviation.error));
    if (own * mostExcess < error)
      return {
        ...result,
        difference: `on sequences of ${probe.lengths.join(", ")} frames, ${message}`,
      };
    result.inconclusive = `a rounding error in random inputs moves the model's own outputs by ${formatNumber(own)}`;
  }
  return result;
}
