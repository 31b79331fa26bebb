import { DeviceError } from "../../backend";
import type { NetDim } from "../../legacy/graph/dim";
import type { Net } from "../../legacy/net";
import { InputError } from "../../support/problems";
import { flawOf } from "./flaws";
import { labelTests } from "./labels";
import { type InputPlan, isDynamic, seededInputs } from "./seeded-inputs";
import { parameterCount } from "./seeded-weights";
import type { Outcome, Trial } from "./trial";

type Lengths = readonly number[];
type Run<Result> = (inputs: Trial["inputs"]) => Result;

/** Primes, so that no stride or window divides them. */
const lengthLadder = [19, 43, 131, 397, 1201, 4001, 12007];
/** For nets that need lengths which their strides divide. */
const [roundUnit, roundLength] = [24, 96];
const mostAttemptsPerLength = 12;

export function isLarge(net: Net): boolean {
  return parameterCount(net.variables.values()) > 5e6;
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

export interface InputPlanned extends InputPlan {
  /** The dims of targets that are no longer for having more frames. */
  readonly shortDims: ReadonlySet<NetDim>;
  /** How many other plans were tried first at these lengths. */
  readonly attempt?: number;
}

export interface PlannedRun<Result> {
  readonly plan: InputPlanned;
  /** Absent if the old graph ran on no plan. */
  readonly outcome?: Result;
}

type Values = Pick<InputPlan, "positive" | "withoutBlanks">;

function rounded(lengths: Lengths): Lengths {
  return lengths.map((length) => Math.max(1, Math.round(length / roundUnit)) * roundUnit);
}

/**
 * A net dict does not say which lengths it can take: a target may have to be as long as the frames
 * after pooling, or shorter than them. So this tries the likely ones until the old graph runs.
 */
class Planner<Result extends Outcome> {
  private readonly main?: NetDim;
  private readonly others: NetDim[];
  private readonly shares: readonly number[];
  /** The plan on which the old graph got furthest before it threw. */
  failed?: PlannedRun<Result> & { readonly progress: number };
  /** The first plan on which its values were useless; one with positive inputs, if they were NaN. */
  flawed?: PlannedRun<Result>;

  constructor(
    private readonly net: Net,
    private readonly seed: number,
    private readonly run: Run<Result>,
  ) {
    const rank = ({ key, targetOnly }: { key: string; targetOnly: boolean }): number =>
      targetOnly ? 2 : Number(key !== "data");
    const inputs = [...net.inputs.values()].sort((a, b) => rank(a) - rank(b));
    const dims = [...new Set(inputs.flatMap((input) => input.data.dims.filter(isDynamic)))];
    [this.main, ...this.others] = dims;
    // The longest is not first, since code that takes the first for the longest would pass.
    // A padded sequence has an odd length, since pooling then reads the padding.
    this.shares = isLarge(net) ? [0.68, 1] : [0.77, 1, 0.55];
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
    return lengthLadder.slice(isLarge(net) && !isWaveform ? 0 : 1, isWaveform ? undefined : 4);
  }

  /** Runs what needs none of the inputs that have one of `dims`. */
  private runWithout(dims: readonly NetDim[], plan: InputPlan): Outcome | undefined {
    const isNeeded = (key: string): boolean =>
      !this.net.inputs.get(key)?.data.dims.some((dim) => dims.includes(dim));
    try {
      return this.run(new Map([...seededInputs(this.net, plan)].filter(([key]) => isNeeded(key))));
    } catch (error) {
      if (error instanceof DeviceError) throw error;
      return undefined;
    }
  }

  /** Gives each target that goes frame by frame with a layer that layer's lengths. */
  private aligned(plan: InputPlanned): InputPlanned {
    const lengths = new Map(plan.lengths);
    const pending = new Map<NetDim, string>();
    for (const { data, alignedWith } of this.net.inputs.values()) {
      const dim = data.dims.find(isDynamic);
      if (!dim || dim === this.main || alignedWith === undefined) continue;
      const leader = this.net.layers.find(({ path }) => path === alignedWith)?.data;
      const time = leader?.dims.find(isDynamic);
      // A slice of the first frames has a time axis of a fixed size.
      const fixed = !time && leader?.time?.size;
      const known = time && time !== dim ? lengths.get(time) : undefined;
      if (fixed) lengths.set(dim, Array<number>(plan.batchSize).fill(fixed));
      else if (known) lengths.set(dim, known);
      else pending.set(dim, alignedWith);
    }
    const outcome =
      pending.size > 0 ? this.runWithout([...pending.keys()], { ...plan, lengths }) : undefined;
    for (const [dim, path] of pending) {
      const found = outcome?.layers.get(path)?.axes.find((axis) => axis.lengths)?.lengths;
      if (found && Math.min(...found) > 0) lengths.set(dim, found);
    }
    const kept = [...plan.shortDims].filter((dim) => lengths.get(dim) === plan.lengths.get(dim));
    return { ...plan, lengths, shortDims: new Set(kept) };
  }

  /** For these lengths of the main input, and these for targets that do not go frame by frame. */
  *plans(main: Lengths, short: Lengths, values: Values): Generator<InputPlanned> {
    const { net, others, seed } = this;
    const ones = main.map(() => 1);
    const planFor = (chosen: readonly Lengths[]): InputPlanned => {
      const lengths = new Map(this.main && [[this.main, main]]);
      others.forEach((dim, at) => lengths.set(dim, chosen[at]));
      const shortDims = new Set(others.filter((_, at) => [short, ones].includes(chosen[at])));
      return { ...values, seed, batchSize: main.length, lengths, shortDims };
    };
    const allShort = planFor(others.map(() => short));
    const likeliest = this.aligned(allShort);
    yield likeliest;
    const has = (wanted: string): boolean =>
      net.layers.some(({ className }) => className === wanted);
    if (has("masked_computation") || labelTests(net).length > 0)
      yield { ...likeliest, withoutBlanks: true };
    // One label for a whole sequence, such as its speaker, often comes as a sequence of length 1.
    if (has("squeeze")) yield this.aligned(planFor(others.map(() => ones)));
    if (others.length === 0) return;
    const untargeted = this.runWithout(others, allShort);
    const derived = untargeted ? lengthsIn(untargeted).reverse() : [];
    const distinct = new Map([main, ...derived, short].map((lengths) => [lengths.join(), lengths]));
    const usable = [...distinct.values()].filter((lengths) => Math.min(...lengths) > 0);
    const tried = new Set([others.map((dim) => likeliest.lengths.get(dim)).join("/")]);
    for (const chosen of combinations(usable, others.length)) {
      if (tried.has(chosen.join("/"))) continue;
      tried.add(chosen.join("/"));
      yield planFor(chosen);
    }
  }

  find(longest: number, values: Values): Required<PlannedRun<Result>> | undefined {
    const scaled = (length: number): Lengths =>
      this.shares.map((share) => Math.max(1, Math.round(share * length)));
    const main = longest === roundLength ? rounded(scaled(longest)) : scaled(longest);
    let attempt = 0;
    for (const candidate of this.plans(main, scaled(isLarge(this.net) ? 4 : 5), values)) {
      if (attempt >= mostAttemptsPerLength) break;
      const plan = { ...candidate, attempt: attempt++ };
      try {
        const outcome = this.run(seededInputs(this.net, plan));
        const flaw = flawOf(this.net, outcome);
        if (!flaw) return { plan, outcome };
        if (!this.flawed || (values.positive && !this.flawed.plan.positive))
          this.flawed = { plan, outcome };
        if (flaw.isNaN && !values.positive)
          return this.find(longest, { ...values, positive: true });
        if (flaw.flaw === "NaN") return undefined;
      } catch (error) {
        if (error instanceof DeviceError) throw error;
        this.noteFailure(plan, error);
      }
    }
    return undefined;
  }

  /** The failure to tell of is the one that no choice of lengths gets past. */
  private noteFailure(plan: InputPlanned, error: unknown): void {
    const layer = error instanceof InputError ? error.problems.at(0)?.layer : undefined;
    const progress = this.net.layers.findIndex(({ path }) => path === layer);
    if (!this.failed || progress > this.failed.progress) this.failed = { plan, progress };
  }
}

/** Inputs of unequal lengths that the old graph can take, long enough to outlast its pooling. */
export function planInputs<Result extends Outcome>(
  net: Net,
  seed: number,
  run: Run<Result>,
): PlannedRun<Result> {
  const planner = new Planner(net, seed, run);
  let best: { found: PlannedRun<Result>; shortest: number } | undefined;
  for (const longest of planner.ladder) {
    const found = planner.find(longest, { positive: best?.found.plan.positive });
    if (!found) continue;
    const shortest = Math.min(...lengthsIn(found.outcome).flat());
    if (!best || shortest > best.shortest) best = { found, shortest };
    if (shortest >= 3) break;
  }
  const hasLabels = [...net.inputs.values()].some(({ data }) => data.sparseDim);
  const found =
    best?.found ??
    planner.find(roundLength, {}) ??
    (hasLabels ? planner.find(planner.ladder[0], { withoutBlanks: true }) : undefined);
  return (found ?? planner.flawed ?? planner.failed) as PlannedRun<Result>;
}

/** For other lengths of the main input, the plans that are most like one that worked. */
export function* replanInputs(
  net: Net,
  plan: InputPlanned,
  lengths: Lengths,
  targetLength: number | undefined,
  run: Run<Outcome>,
): Generator<InputPlanned> {
  const { seed, positive, withoutBlanks, attempt: first = 0 } = plan;
  const isRound = [...plan.lengths.values()].at(0)?.includes(roundLength);
  const main = isRound ? rounded(lengths) : lengths;
  const short = lengths.map((length) => targetLength ?? Math.min(5, Math.ceil(length / 2)));
  let attempt = 0;
  for (const other of new Planner(net, seed, run).plans(main, short, { positive, withoutBlanks })) {
    if (attempt >= first) yield other;
    if (attempt++ > first) return;
  }
}
