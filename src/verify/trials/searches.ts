// The searches of a verification: without targets, as `migrate run --search` makes them.
import { reachable } from "../../legacy/graph/node";
import { loop } from "../../legacy/layers/loop/operation";
import { externData } from "../../legacy/run/core-operations";
import type { Goal } from "./reach";
import { seededInputs } from "./seeded-inputs";
import type { Basis } from "./basis";
import { isLarge, replanInputs } from "./input-plans";
import { paddedSequences, trialAlone } from "./padding";
import { searchTrialName } from "./recorded-trials";
import type { Schedule } from "./schedule";
import { Steering } from "./steering";
import type { Measured } from "./survey";
import type { Outcome, Trial } from "./trial";
import { cheats, targetFreeOutputs, withoutTargets } from "./variations";

const mostRounds = 7;

export class Searches {
  private readonly steering?: Steering;
  private readonly gauge: { lag: number; spread: number };
  private amount: number;

  constructor(
    private readonly schedule: Schedule,
    private readonly basis: Basis,
    scored: Outcome | undefined,
  ) {
    const { net } = schedule;
    this.steering = basis.weightsFor && Steering.of(net);
    const { lag, spread } = (this.gauge = this.steering?.gauge(scored) ?? { lag: 0, spread: 0 });
    // Each step of a large net is dear, so its first search is one that ends soon.
    this.amount = isLarge(net) ? lag + 2 * spread : lag - 0.75 * spread;
  }

  /** The search that every net with a choice gets. */
  first(): Trial {
    return this.trial(searchTrialName, 0);
  }

  /** The same search on other inputs, where these are free to choose. */
  redrawn(trial: Trial, round: number): Trial | undefined {
    return this.basis.plan && { ...trial, inputs: this.trial(trial.name, 100 * round).inputs };
  }

  /** Adds the outputs that a model returns beside its beams. */
  completed(trial: Trial, outcome: Measured): Measured {
    const { net, survey } = this.schedule;
    const paths = targetFreeOutputs(net);
    const beside = paths.length > 0 ? survey.attempt({ ...trial, search: false }) : undefined;
    const layers = [...(beside?.layers ?? [])].filter(([path]) => paths.includes(path));
    return { ...outcome, layers: new Map(layers) };
  }

  add(first: Measured): void {
    const { outcomes } = this.schedule;
    this.explore(first);
    for (const [trial, outcome] of outcomes)
      if (trial.search) outcomes.set(trial, this.completed(trial, outcome));
  }

  /** Searches on until hypotheses have both ended early and met the limit, and each condition went both ways. */
  private explore(first: Measured): void {
    const { schedule, steering, basis } = this;
    const bounds = { low: -Infinity, high: Infinity };
    let last = first;
    if (cheats(schedule.net) && basis.inputs.has(schedule.net.search?.target ?? "")) {
      schedule.offer({ ...this.first(), name: "search with targets", inputs: basis.inputs });
    }
    for (let round = 1; round <= mostRounds && (steering || basis.plan); round++) {
      const goals = schedule.unmet.filter(({ inSearch }) => inSearch);
      if (goals.length === 0) return;
      const direction = goals.map((goal) => steering?.directionFor(goal)).find(Boolean) ?? 0;
      const limit = goals.find(({ way }) => way === "step limit");
      const cost = last.cost.total * (limit ? last.cost.growthToLimit : 1);
      this.steer(direction, round, bounds);
      const trial = this.trial(`${searchTrialName} ${round + 1}`, round);
      if (limit && !schedule.affords(cost) && this.meetsLowLimit(limit, trial, cost)) return;
      if (!schedule.pays(cost, limit ? "a search up to the step limit" : "further searches"))
        return;
      last = schedule.offerForReach(trial) ?? last;
    }
  }

  /** Where the step limit follows the length of the input, a very short one reaches it cheaply. */
  private meetsLowLimit(goal: Goal, trial: Trial, usualCost: number): boolean {
    const { schedule, basis, steering, gauge } = this;
    const { net, survey } = schedule;
    const limit = goal.node.is(loop) ? goal.node.facts.searching?.maxSteps : undefined;
    const follows = limit && [...reachable([limit])].some((node) => node.is(externData));
    const axes = [...trial.inputs.values()].flatMap((array) => array.axes);
    const longest = Math.max(1, ...axes.flatMap(({ lengths }) => lengths ?? []));
    if (!follows || !basis.plan || !schedule.affords(usualCost / longest)) return false;
    const weights = steering?.steered(basis.weights, gauge.lag - gauge.spread) ?? basis.weights;
    const run = (inputs: Trial["inputs"]): Outcome =>
      survey.run({ name: trial.name, inputs, weights });
    const [plan] = replanInputs(net, { ...basis.plan, attempt: 0 }, [1], undefined, run);
    const inputs = withoutTargets(net, seededInputs(net, plan));
    return Boolean(schedule.offerForReach({ ...trial, inputs, weights })?.reach.goals.get(goal));
  }

  /** Bisects between the amounts that were too small and too large; with no direction, tries both in turn. */
  private steer(direction: number, round: number, bounds: { low: number; high: number }): void {
    const { lag, spread } = this.gauge;
    if (direction === 0) {
      this.amount = lag + (-1) ** round * Math.ceil(round / 2) * spread;
      return;
    }
    bounds[direction > 0 ? "low" : "high"] = this.amount;
    const middle = (bounds.low + bounds.high) / 2;
    const stride = Math.max(spread, 0.5) * 2 ** (round - 1);
    this.amount = Number.isFinite(middle) ? middle : this.amount + direction * stride;
  }

  private trial(name: string, round: number): Trial {
    const { basis, steering } = this;
    const { net } = this.schedule;
    const weights = steering?.steered(basis.weights, this.amount) ?? basis.weights;
    const drawn = round > 0 ? basis.inputsFor?.(round) : undefined;
    const untargeted = withoutTargets(net, drawn ?? basis.inputs);
    // A decoder that reads nothing else has its batch from the targets.
    const inputs = untargeted.size > 0 ? untargeted : (drawn ?? basis.inputs);
    const batch = { name, inputs, weights, search: true, fragile: true };
    const [shortest] = basis.plan && isLarge(net) ? paddedSequences(batch) : [];
    return shortest === undefined ? batch : trialAlone(batch, shortest, name);
  }
}
