// The trials that follow the first batch, so that more of the net is reached. See docs/verify.md.
import type { NetDim } from "../../legacy/graph/dim";
import type { Problem } from "../../support/problems";
import type { Basis } from "./basis";
import { isLarge, replanInputs, type InputPlanned } from "./input-plans";
import { noise } from "./noise";
import { paddedSequences, paddingWarnings, trialAlone } from "./padding";
import type { Schedule } from "./schedule";
import { seededInputs } from "./seeded-inputs";
import { faintness } from "./seeded-weights";
import type { Measured } from "./survey";
import type { Trial } from "./trial";
import { hasSignal, targetFreeOutputs, withoutTargets, withSignal } from "./variations";
import { streamTrial } from "./stream";

/** Seeded features reach 1.7, so these reach 51 and 10. The second is for nets that overflow. */
const loudGains = [30, 6];
const longLength = 1031;
const longerBy = 5;
const mostAlone = 16;
/** A loop that reads positions is worth more than the budget: many models have a largest position. */
const allowanceForPositions = 2e10;

/** Ways to move the dense inputs, one of which may turn a condition. */
const signalChanges: ((value: number, frame: number) => number)[] = [
  (value, frame) => (noise(frame) < -0.3 ? 0 : value),
  (value) => 4 * Math.abs(value),
  (value) => -4 * Math.abs(value),
  (value) => value / 100,
  (value) => value * 1000,
];

export class FurtherTrials {
  readonly warnings: Problem[] = [];
  /** What the old graph gives the shortest sequence, if an earlier trial has run it alone. */
  private shortestAlone?: Measured;
  private readonly sequences: readonly number[];
  /** The first batch or, for a large net, its shortest sequence; and what that costs. */
  private readonly sample: { trial: Trial; cost: number };

  constructor(
    private readonly schedule: Schedule,
    private readonly basis: Basis,
    private readonly first: Trial,
    private readonly outcome: Measured,
  ) {
    this.sequences = paddedSequences(first);
    const [shortest] = isLarge(schedule.net) ? this.sequences : [];
    const { inputs, weights } = shortest === undefined ? first : trialAlone(first, shortest, "");
    const cost = shortest === undefined ? outcome.cost.total : this.costAlone;
    this.sample = { trial: { name: "", inputs, weights }, cost };
  }

  private get costAlone(): number {
    return this.outcome.cost.scaled(1 / Math.max(1, this.sequences.length), () => 1);
  }

  /** In the order of their worth, since the budget may run out. */
  add(tolerance: number): void {
    this.addWithoutTargets();
    this.addStream();
    this.addFaint();
    this.addLoud();
    this.addAlone(tolerance);
    this.lookBehindMaxima(tolerance);
    this.addLong();
    this.addDraws();
  }

  /** A decoder has its searches for this. */
  private addWithoutTargets(): void {
    const { schedule, sample } = this;
    const { net } = schedule;
    const inputs = withoutTargets(net, sample.trial.inputs);
    const free = targetFreeOutputs(net);
    const main = net.outputs.filter(({ path }) => path === "output");
    const runs = (main.length > 0 ? main : net.outputs).every(({ path }) => free.includes(path));
    if (net.search || !runs || [0, sample.trial.inputs.size].includes(inputs.size)) return;
    const outcome = schedule.offer({ ...sample.trial, name: "without targets", inputs });
    if (!outcome) schedule.unsuitable.add("inputs without targets");
    else if (isLarge(net)) this.shortestAlone = outcome;
  }

  private addStream(): void {
    const { schedule, sample } = this;
    const trial = streamTrial(schedule.net, sample.trial);
    if (trial && !schedule.offer(trial)) schedule.unsuitable.add("a batch that follows others");
  }

  /** At the usual size of a signal, no epsilon of a normalisation shows. */
  private addFaint(): void {
    const { schedule, basis, sample } = this;
    const { net } = schedule;
    const normalises = net.layers.some(
      ({ className, variables }) =>
        className.includes("norm") ||
        variables.some(({ role }) => role === "scale" || role === "variance"),
    );
    if (!normalises || !basis.faintWeights || !basis.plan) return;
    const inputs = withSignal(net, sample.trial.inputs, (value) => value * faintness);
    if (!schedule.offer({ name: "faint", inputs, weights: basis.faintWeights, fragile: true }))
      schedule.unsuitable.add("faint inputs");
  }

  /** Given features are as loud as the net will ever hear. */
  private addLoud(): void {
    const { schedule, basis, sample } = this;
    const { net } = schedule;
    const what = "loud inputs";
    if (basis.source === "given" || !hasSignal(net, sample.trial.inputs)) return;
    if (!schedule.pays(sample.cost, what)) return;
    for (const gain of loudGains) {
      const inputs = withSignal(net, sample.trial.inputs, (value) => value * gain);
      if (schedule.offer({ ...sample.trial, name: "loud", inputs, fragile: true, extreme: true }))
        return;
    }
    schedule.unsuitable.add(what);
  }

  /** A sequence without its batch shows whether padding matters. A recording has its own such case. */
  private addAlone(tolerance: number): void {
    const { schedule, basis, first, outcome } = this;
    const isRecorded = basis.source === "recorded";
    const most = schedule.isThorough ? Infinity : mostAlone;
    for (const [rank, sequence] of this.sequences.entries()) {
      const what = rank === 0 ? "each sequence alone" : "the longer sequences alone";
      const isPaid = schedule.pays(rank < most ? this.costAlone : Infinity, what);
      // The old graph alone tells of the padding, which is worth one run at any cost.
      if (!isPaid && (rank > 0 || isRecorded)) return;
      const trial = trialAlone(first, sequence, rank === 0 ? "alone" : `alone ${rank + 1}`);
      // Some nets cannot take a short sequence unless it is padded.
      const alone =
        (!isPaid && this.shortestAlone) || schedule.offer(trial, () => isPaid && !isRecorded);
      if (alone && this.warnings.length === 0)
        this.warnings.push(...paddingWarnings(schedule.net, outcome, alone, sequence, tolerance));
      if (!isPaid) return;
    }
  }

  /** A maximum hides the padding wherever a frame is larger, so the old graph tries the negated signal too. */
  private lookBehindMaxima(tolerance: number): void {
    const { schedule, basis, first, outcome, warnings } = this;
    const { net, survey } = schedule;
    const pools = net.layers.some(({ className }) => className === "pool");
    if (!pools || warnings.length > 0 || !basis.plan || isLarge(net)) return;
    if (!schedule.affords(2 * outcome.cost.total)) return;
    const negated = { ...first, inputs: withSignal(net, first.inputs, (value) => -value) };
    const batch = survey.attempt(negated);
    for (const sequence of this.sequences.slice(0, -1)) {
      const alone =
        batch && warnings.length === 0 && survey.attempt(trialAlone(negated, sequence, ""));
      if (alone) warnings.push(...paddingWarnings(net, batch, alone, sequence, tolerance));
    }
  }

  private addLong(): void {
    const { schedule, basis } = this;
    const { plan } = basis;
    const [lengths] = plan?.lengths.values() ?? [];
    if (!plan || !lengths || Math.max(...lengths) >= longLength) return;
    const what = `${longLength.toLocaleString("en-US")} frames`;
    if (!this.affordsLong(plan, false)) return void schedule.leftOut.add(what);
    const hasCtc = schedule.net.losses.some(({ className }) => className === "ctc");
    const decodes = !hasCtc && this.outcome.cost.loopAxes.some((axis) => plan.shortDims.has(axis));
    const longTargets = decodes && this.affordsLong(plan, true);
    if (decodes && !longTargets) schedule.leftOut.add(`targets of ${what}`);
    const suits = (targets?: number): boolean =>
      this.offerLengths("long", plan, [longLength], targets, (trial) =>
        schedule.offer({ ...trial, extreme: true }),
      );
    if (!(longTargets && suits(longLength)) && !suits()) schedule.unsuitable.add(what);
  }

  private affordsLong({ lengths, shortDims, batchSize }: InputPlanned, targets: boolean): boolean {
    const { schedule } = this;
    const { cost } = this.outcome;
    const [main] = lengths.keys();
    const grows = (dim: NetDim): boolean => targets || !shortDims.has(dim);
    const total = cost.scaled(1 / batchSize, (dim) =>
      grows(dim)
        ? longLength / Math.max(...(lengths.get(shortDims.has(dim) ? dim : main) ?? []))
        : 1,
    );
    if (schedule.isThorough || !cost.loopAxes.some(grows)) return schedule.affords(total);
    // The steps of a loop cost much and show little, unless they know their position.
    return cost.readsPositions && total <= allowanceForPositions;
  }

  private offerLengths(
    name: string,
    plan: InputPlanned,
    lengths: readonly number[],
    targetLength: number | undefined,
    offer: (trial: Trial) => Measured | undefined,
  ): boolean {
    const { net, survey } = this.schedule;
    const { weights } = this.basis;
    const run = (inputs: Trial["inputs"]): Measured => survey.run({ name, inputs, weights });
    for (const other of replanInputs(net, plan, lengths, targetLength, run)) {
      if (offer({ name, inputs: seededInputs(net, other), weights, fragile: true })) return true;
    }
    return false;
  }

  /** Draws other inputs and weights while some condition has gone only one way. */
  private addDraws(): void {
    const { schedule, basis, outcome } = this;
    const { net } = schedule;
    const { plan, inputsFor, weightsFor } = basis;
    if (!plan || !inputsFor) return;
    let round = 0;
    const goesOn = (cost = outcome.cost.total): boolean =>
      schedule.unmet.some(({ inSearch }) => !inSearch) &&
      schedule.pays(cost, "further draws of inputs");
    const draw = (change: (typeof signalChanges)[number], weights = basis.weights): void => {
      const inputs = withSignal(net, inputsFor(++round), change);
      schedule.offerForReach({
        name: `draw ${round}`,
        inputs,
        weights,
        fragile: true,
        extreme: true,
      });
    };
    if (goesOn()) draw((value) => value);
    const forReach = (trial: Trial): Measured | undefined => schedule.offerForReach(trial);
    if (goesOn()) this.offerLengths("short", plan, [2, 3, 1], undefined, forReach);
    // A window or a limit may be wider than the first sequences are long.
    const [lengths = [1]] = plan.lengths.values();
    const longer = [longerBy * Math.max(...lengths)];
    if (goesOn(outcome.cost.scaled(1 / plan.batchSize, () => longerBy)))
      this.offerLengths("longer", plan, longer, 5 * longerBy, forReach);
    for (const change of hasSignal(net, basis.inputs) ? signalChanges : [])
      if (goesOn()) draw(change);
    for (const gain of weightsFor && net.variables.size > 0 && !isLarge(net) ? [1, 4, 1, 4] : [])
      if (goesOn()) draw((value) => gain * value, weightsFor?.(round));
  }
}
