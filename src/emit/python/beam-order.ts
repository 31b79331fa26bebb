/**
 * A choice reorders the hypotheses. nn makes older tensors follow by themselves; in Python the code
 * must say so, wherever a value from before a choice meets one from after it.
 */
import type { Variable } from "../../program/program";
import type { ModuleClass } from "../../program/shaped";
import { calledName, type Code, isOneOf, uses } from "../../program/walk";
import { type Catalog, codeOfRoutines, partsOf } from "./catalog";

const carriesTensors = ({ type }: Variable): boolean =>
  ["tensor", "state", "record"].includes(type);

export class BeamOrder {
  /** After how many choices each value was made. Values that no search touches have no entry. */
  private readonly ages = new Map<Variable, number>();
  private choices = 0;
  private startOfStep = 0;
  /** Values whose own beam is asked for, and which therefore must stay as they are. */
  readonly kept: ReadonlySet<Variable>;

  constructor(
    private readonly catalog: Catalog,
    code: readonly Code[],
  ) {
    const asking = code
      .flatMap(partsOf)
      .filter((part) => isOneOf(calledName(part), "untraced", "beamScores", "beamSources"));
    this.kept = new Set(asking.flatMap(uses));
  }

  /** These may have the latest beam. */
  enter(variables: readonly Variable[]): void {
    for (const each of variables.filter(carriesTensors)) this.ages.set(each, this.choices);
  }

  /** The older values that the code mixes with a newer one, each with that one. */
  stale(code: Code): (readonly [older: Variable, newer: Variable])[] {
    const aged = [...new Set(uses(code))].filter((used) => this.ages.has(used));
    const latest = Math.max(...aged.map((used) => this.ages.get(used)!));
    const newer = aged.findLast((used) => this.ages.get(used) === latest)!;
    const older = aged.filter((used) => this.ages.get(used)! < latest);
    for (const each of older) if (!this.kept.has(each)) this.ages.set(each, latest);
    return older.map((each) => [each, newer]);
  }

  /** Notes what the code has made. */
  made(code: Code, targets: readonly Variable[]): void {
    const ages = uses(code).flatMap((used) => this.ages.get(used) ?? []);
    const names = partsOf(code).map(calledName);
    if (this.chooses(code)) ages.push(++this.choices);
    else if (names.includes("previousLabel")) ages.push(this.startOfStep);
    if (ages.length === 0 || names.at(-1) === "decide") return;
    for (const each of targets.filter(carriesTensors)) this.ages.set(each, Math.max(...ages));
  }

  beginLoop(state: readonly Variable[]): void {
    this.startOfStep = this.choices;
    this.enter(state);
  }

  /** Whether it makes a choice, itself or in a module that it calls. */
  chooses(code: Code): boolean {
    return partsOf(code).some((part) => {
      if (isOneOf(calledName(part), "choice", "forceChoice")) return true;
      if (part.kind !== "call" || part.callee.kind !== "property") return false;
      if (part.callee.name !== "forward") return false;
      const classes = this.catalog
        .originsOf(part.callee.owner)
        .map((made) => this.catalog.classOf(made));
      return classes.some((each) => each && this.classChooses(each));
    });
  }

  private classChooses(moduleClass: ModuleClass): boolean {
    const known =
      choosing.get(moduleClass) ?? codeOfRoutines(moduleClass).some((code) => this.chooses(code));
    choosing.set(moduleClass, known);
    return known;
  }
}

const choosing = new WeakMap<ModuleClass, boolean>();
