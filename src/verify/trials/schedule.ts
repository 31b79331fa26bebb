import type { Net } from "../../legacy/net";
import { type Goal, unmetGoals } from "./reach";
import type { Measured, Survey } from "./survey";
import type { Trial } from "./trial";

/** For the trials that can be left out, in the units of `Cost`: about a second of each side on wasm. */
const usualBudget = 4e9;
const thoroughBudget = 100 * usualBudget;

/** The trials that were chosen so far, with what the old graph gave, and what is left to spend. */
export class Schedule {
  readonly outcomes = new Map<Trial, Measured>();
  /** In words, the trials that the budget did not allow. */
  readonly leftOut = new Set<string>();
  /** In words, the inputs on which the old graph fails or gives NaN. */
  readonly unsuitable = new Set<string>();
  private budget: number;

  constructor(
    readonly net: Net,
    readonly survey: Survey,
    readonly isThorough = false,
  ) {
    this.budget = isThorough ? thoroughBudget : usualBudget;
  }

  get unmet(): Goal[] {
    return unmetGoals([...this.outcomes.values()].map(({ reach }) => reach));
  }

  affords(cost: number): boolean {
    return cost <= this.budget;
  }

  /** Takes the cost from the budget, or else notes what is left out. */
  pays(cost: number, what: string): boolean {
    const affords = this.affords(cost);
    if (affords) this.budget -= cost;
    else this.leftOut.add(what);
    return affords;
  }

  /** Runs a trial that may not suit the net, and keeps it if it does and is `wanted`. */
  offer(given: Trial, wanted?: (outcome: Measured) => boolean): Measured | undefined {
    const trial = { ...given, optional: true };
    const outcome = this.survey.attempt(trial);
    if (outcome && (wanted?.(outcome) ?? true)) this.outcomes.set(trial, outcome);
    return outcome;
  }

  /** Keeps a trial only if it goes a way that none has gone. */
  offerForReach(trial: Trial): Measured | undefined {
    const { unmet } = this;
    return this.offer(trial, ({ reach }) => unmet.some((goal) => reach.goals.get(goal)));
  }
}
