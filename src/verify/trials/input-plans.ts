import { DeviceError } from "../../backend";
import type { NetDim } from "../../legacy/graph/dim";
import type { Net } from "../../legacy/net";
import { findValue, statisticsOf } from "../checks/arrays";
import { isInfiniteReport } from "../checks/checks";
import { type InputPlan, isDynamic, seededInputs } from "./seeded-inputs";
import { parameterCount } from "./seeded-weights";
import type { Outcome, Trial } from "./trial";

type Lengths = readonly number[];
type Run = (inputs: Trial["inputs"]) => Outcome;

/** Primes, so that no stride or window divides them. */
const lengthLadder = [13, 43, 131, 397, 1201, 4001, 12007];
/** For nets that need lengths which their strides divide. */
const [roundUnit, roundLength] = [24, 96];
const mostAttemptsPerLength = 12;

export function isLarge(net: Net): boolean {
  return parameterCount(net.variables.values()) > 5e6;
}

/** What makes an outcome useless to compare with, if anything does. */
export function flawOf(net: Net, outcome: Outcome): { layer: string; flaw: string } | undefined {
  const hasNaN = (path: string): boolean => {
    const value = outcome.layers.get(path);
    return value !== undefined && findValue(value, Number.isNaN) !== undefined;
  };
  for (const { path } of net.outputs) {
    const value = outcome.layers.get(path);
    if (value && statisticsOf(value).count === 0) return { layer: path, flaw: "no values" };
    if (!hasNaN(path)) continue;
    return { layer: net.layers.find((layer) => hasNaN(layer.path))?.path ?? path, flaw: "NaN" };
  }
  for (const [layer, loss] of outcome.losses) {
    if (Number.isFinite(loss.sum + loss.normalized) || isInfiniteReport(loss)) continue;
    return { layer, flaw: `a loss of ${loss.normalized}` };
  }
  return undefined;
}

function lengthsIn(outcome: Outcome): Lengths[] {
  const all = [...outcome.layers.values()].flatMap(({ axes }) => axes.map((axis) => axis.lengths));
  return [
    ...new Map(all.flatMap((lengths) => (lengths ? [[lengths.join(), lengths]] : []))).values(),
  ];
}

/** One choice for each of `count` dims: first the same for all, then mixed. */
function* combinations(choices: readonly Lengths[], count: number): Generator<Lengths[]> {
  for (const choice of choices) yield Array<Lengths>(count).fill(choice);
  for (let code = 0; code < Math.min(choices.length ** count, 27); code++) {
    const digit = (at: number): number => Math.floor(code / choices.length ** at) % choices.length;
    yield Array.from({ length: count }, (_, at) => choices[digit(at)]);
  }
}

export interface PlannedRun {
  readonly plan: InputPlan;
  /** Absent if the old graph ran on no plan. */
  readonly outcome?: Outcome;
}

/**
 * A net dict does not say which lengths it can take: a target may have to be as long as the frames
 * after pooling, or shorter than them. So this tries the likely ones until the old graph runs.
 */
class Planner {
  private readonly main?: NetDim;
  private readonly others: NetDim[];
  private readonly shares: readonly number[];
  /** The first plan on which the old graph threw, and the first on which its values were useless. */
  failed?: PlannedRun;
  flawed?: PlannedRun;

  constructor(
    private readonly net: Net,
    private readonly seed: number,
    private readonly run: Run,
  ) {
    const rank = ({ key, targetOnly }: { key: string; targetOnly: boolean }): number =>
      targetOnly ? 2 : Number(key !== "data");
    const inputs = [...net.inputs.values()].sort((a, b) => rank(a) - rank(b));
    const dims = [...new Set(inputs.flatMap((input) => input.data.dims.filter(isDynamic)))];
    [this.main, ...this.others] = dims;
    // The longest is not first, since code that takes the first for the longest would pass.
    this.shares = isLarge(net) ? [0.7, 1] : [0.77, 1, 0.55];
  }

  get ladder(): number[] {
    const { net, main } = this;
    const known = new Set([main, ...this.others]);
    const resamples = net.layers.some(({ data }) =>
      data.dims.some((dim) => isDynamic(dim) && !known.has(dim)),
    );
    if (!resamples) return isLarge(net) ? [13] : [23];
    const isWaveform = [...net.inputs.values()].some(
      ({ data }) =>
        data.dtype === "float32" &&
        data.dims.some((dim) => dim === main) &&
        data.dims.every((dim) => (dim.size ?? 1) === 1),
    );
    return lengthLadder.slice(1, isWaveform ? undefined : 4);
  }

  private planFor(main: Lengths, others: readonly Lengths[], positive: boolean): InputPlan {
    const lengths = new Map(this.main && [[this.main, main]]);
    this.others.forEach((dim, at) => lengths.set(dim, others[at]));
    return { seed: this.seed, batchSize: this.shares.length, lengths, positive };
  }

  /** Runs what needs none of the inputs that have one of `dims`. */
  private runWithout(dims: readonly NetDim[], plan: InputPlan): Outcome | undefined {
    const isNeeded = (key: string): boolean =>
      !this.net.inputs.get(key)?.data.dims.some((dim) => dims.includes(dim));
    try {
      return this.run(new Map([...seededInputs(this.net, plan)].filter(([key]) => isNeeded(key))));
    } catch {
      return undefined;
    }
  }

  /** Gives each target that goes frame by frame with a layer that layer's lengths. */
  private aligned(plan: InputPlan): InputPlan {
    const lengths = new Map(plan.lengths);
    const pending = new Map<NetDim, string>();
    for (const { data, alignedWith } of this.net.inputs.values()) {
      const dim = data.dims.find(isDynamic);
      if (!dim || dim === this.main || alignedWith === undefined) continue;
      const time = this.net.layers
        .find(({ path }) => path === alignedWith)
        ?.data.dims.find(isDynamic);
      const known = time && time !== dim ? lengths.get(time) : undefined;
      if (known) lengths.set(dim, known);
      else pending.set(dim, alignedWith);
    }
    const outcome =
      pending.size > 0 ? this.runWithout([...pending.keys()], { ...plan, lengths }) : undefined;
    for (const [dim, path] of pending) {
      const found = outcome?.layers.get(path)?.axes.find((axis) => axis.lengths)?.lengths;
      if (found && Math.min(...found) > 0) lengths.set(dim, found);
    }
    return { ...plan, lengths };
  }

  private *plans(longest: number, positive: boolean): Generator<InputPlan> {
    const scaled = (length: number): Lengths =>
      this.shares.map((share) => Math.max(1, Math.round(share * length)));
    const whole = (length: number): number => Math.round(length / roundUnit) * roundUnit;
    const main = longest === roundLength ? scaled(longest).map(whole) : scaled(longest);
    const short = scaled(isLarge(this.net) ? 4 : 5);
    const allShort = this.planFor(
      main,
      this.others.map(() => short),
      positive,
    );
    const likeliest = this.aligned(allShort);
    yield likeliest;
    const has = (wanted: string): boolean =>
      this.net.layers.some(({ className }) => className === wanted);
    if (has("masked_computation")) yield { ...likeliest, withoutBlanks: true };
    // One label for a whole sequence, such as its speaker, often comes as a sequence of length 1.
    if (has("squeeze"))
      yield this.aligned(
        this.planFor(
          main,
          this.others.map(() => scaled(1)),
          positive,
        ),
      );
    if (this.others.length === 0) return;
    const untargeted = this.runWithout(this.others, allShort);
    const derived = untargeted ? lengthsIn(untargeted).reverse() : [];
    const distinct = new Map([main, ...derived, short].map((lengths) => [lengths.join(), lengths]));
    const usable = [...distinct.values()].filter((lengths) => Math.min(...lengths) > 0);
    const tried = new Set([this.others.map((dim) => likeliest.lengths.get(dim)).join("/")]);
    for (const others of combinations(usable, this.others.length)) {
      if (tried.has(others.join("/"))) continue;
      tried.add(others.join("/"));
      yield this.planFor(main, others, positive);
    }
  }

  find(longest: number, positive: boolean): Required<PlannedRun> | undefined {
    let attempts = 0;
    for (const plan of this.plans(longest, positive)) {
      if (attempts++ >= mostAttemptsPerLength) break;
      try {
        const outcome = this.run(seededInputs(this.net, plan));
        const flaw = flawOf(this.net, outcome);
        if (!flaw) return { plan, outcome };
        this.flawed ??= { plan, outcome };
        if (flaw.flaw === "NaN") return positive ? undefined : this.find(longest, true);
      } catch (error) {
        if (error instanceof DeviceError) throw error;
        this.failed ??= { plan };
      }
    }
    return undefined;
  }
}

/** Inputs of unequal lengths that the old graph can take, long enough to outlast its pooling. */
export function planInputs(net: Net, seed: number, run: Run): PlannedRun {
  const planner = new Planner(net, seed, run);
  let best: { found: PlannedRun; shortest: number } | undefined;
  for (const longest of planner.ladder) {
    const found = planner.find(longest, best?.found.plan.positive ?? false);
    if (!found) continue;
    const shortest = Math.min(...lengthsIn(found.outcome).flat());
    if (!best || shortest > best.shortest) best = { found, shortest };
    if (shortest >= 3) break;
  }
  const found = best?.found ?? planner.find(roundLength, false);
  return (found ?? planner.flawed ?? planner.failed) as PlannedRun;
}
