import type { Net } from "../legacy/net";
import { formatProblem, InputError, quote } from "../support/problems";
import type { Problem } from "../support/problems";
import type { ParameterMap } from "./sides/parameter-sources";
import { atLayer, departureOf, differenceOf, layerReports } from "./locate/blame";
import { mismatch, toCheck } from "./checks/checks";
import type { Check, Pairing, Side } from "./checks/checks";
import { isDecidedByRounding } from "./trials/conditioning";
import { Expectations } from "./expectations";
import type { ExpectationOptions } from "./expectations";
import { Locator } from "./locate/locate";
import { describeLacks, lackIn } from "./sides/abilities";
import { ModelWeights } from "./sides/model-weights";
import type { Ability, ModelOutcome, Runner } from "./sides/runner";
import { coverageOf } from "./coverage";
import { weightChecks, weightsFileChecks } from "./checks/weight-checks";
import { outcomeChecks } from "./checks/outcome-checks";
import { sourceFaults } from "./sides/parameter-sources";
import { withoutRoundedGradients } from "./checks/rounded-gradients";
import { trainingChecks } from "./checks/training-checks";
import type { Trial } from "./trials/trial";
import type { Difference, Verdict } from "./verdict";
import { isMarkedNew } from "../weights/weight-map";

export interface VerificationOptions extends ExpectationOptions {
  /** A safetensors file for the model to take, in place of converting the weights here. */
  readonly weights?: string;
  /** Looks for every layer in the model, even if the outputs are equal. */
  readonly watchLayers?: boolean;
}

export type Findings = Omit<Verdict, "net" | "model" | "device" | "seconds">;

/** An inner layer must match more closely than an output, since a fault may grow on its way there. */
const locatingShare = 0.2;
const mostOtherSearches = 3;
const newShown = 6;

/** Runs the old graph, frees it, runs the model, and compares: only one holds weights at a time. */
export class Verification {
  private checks: Check[] = [];
  private readonly problems: Problem[] = [];
  private readonly warnings: Problem[] = [];
  private firstDifference?: Difference;
  private locator?: Locator;
  private readonly weights: ModelWeights;
  private readonly lacksMet = new Set<Ability>();
  private readonly notRun = new Set<string>();
  private readonly compared = new Set<Trial>();

  constructor(
    private readonly net: Net,
    private readonly model: Runner,
    private readonly map: ParameterMap,
    private readonly options: VerificationOptions,
    /** They do not depend on the model, so that several models of one net can share them. */
    private readonly expected = new Expectations(net, options),
  ) {
    this.weights = new ModelWeights(net, model, map, options.weights);
  }

  async run(): Promise<Findings> {
    try {
      this.refuseImpossible();
      if (this.checkSources()) await this.compare();
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.problems.push(...error.problems);
    }
    return this.findings();
  }

  private sides(trial?: Trial): Pairing {
    return {
      expected: "old graph",
      actual: "model",
      trial: trial?.name,
      tolerance: this.expected.tolerance,
    };
  }

  private get failed(): Check[] {
    return this.checks.filter((check) => !check.passed);
  }

  private refuseImpossible(): void {
    const { model, options } = this;
    const refuse = (flag: string, reason?: string): void => {
      if (reason)
        throw new InputError({ message: `${flag} does not go with this model: ${reason}.` });
    };
    if (options.gradients) refuse("--gradients", model.lacks.training);
    if (options.weights !== undefined) refuse("--weights", model.lacks.weights);
  }

  /** Returns whether every parameter has values. */
  private checkSources(): boolean {
    if (this.model.lacks.weights) return true;
    const faults = sourceFaults(this.net, this.map, this.model.parameterShapes());
    for (const { parameter, difference } of faults) {
      const { message, hint } = difference;
      const fault = mismatch(() => (hint ? `${message}\n  ${hint}` : message));
      this.checks.push(toCheck("parameter", parameter, fault, this.sides()));
      this.firstDifference ??= atLayer(this.net, difference);
    }
    const added = [...this.model.parameterShapes().keys()].filter((name) =>
      isMarkedNew(this.map, name),
    );
    if (added.length > 0) {
      const names =
        added.slice(0, newShown).map(quote).join(", ") +
        (added.length > newShown ? " and others" : "");
      this.warnings.push({
        message: `the map file marks ${names} as new, so the old net has nothing to compare them with.`,
        hint: "They ran with their initial values, or with those of --weights.",
      });
    }
    return !faults.some((fault) => fault.blocking);
  }

  private async compare(): Promise<void> {
    const { expected, options } = this;
    await expected.gather(this.map);
    const { trials, outcomes, witness } = expected;
    this.checks.push(...(witness?.structure ?? []));
    for (const trial of trials) {
      const outcome = outcomes.get(trial);
      if (outcome && witness)
        this.checks = this.checks.concat(witness.checks(trial, outcome, "old graph"));
    }
    await this.checkWeightsFile();
    for (const [index, trial] of trials.entries()) {
      options.onProgress?.("running the model", index / trials.length);
      await this.runModel(trial);
    }
    for (const trial of trials.filter(({ fragile }) => fragile))
      await this.setAsideIfDecidedByRounding(trial);
    this.checkOwnWeights();
    await this.locate();
  }

  private async checkWeightsFile(): Promise<void> {
    const { net, map, options } = this;
    const { basis, tolerance } = this.expected;
    if (options.weights === undefined || !basis) return;
    await this.weights.give(basis.weights);
    this.addWeightChecks(weightsFileChecks(net, map, basis.weights, options.weights, tolerance));
  }

  /** The trials gave the model their weights, so those in its file are compared apart. */
  private checkOwnWeights(): void {
    const { net, map, model, options } = this;
    const { basis, tolerance } = this.expected;
    const own = model.lacks.weights ? [] : (model.ownWeights?.() ?? []);
    if (own.length === 0 || !basis) return;
    if ((options.checkpoint ?? options.reference) === undefined)
      this.notRun.add("the weights in the model's file: --checkpoint compares them");
    else this.addWeightChecks(weightChecks(net, map, basis.weights, own, tolerance));
  }

  private addWeightChecks(checks: readonly Check[]): void {
    const failed = checks.find(({ passed }) => !passed);
    this.checks.push(...checks);
    this.firstDifference ??= failed && differenceOf(this.net, this.map, failed);
  }

  /** A model that has run before, and throws where the old graph does not, differs from it. */
  private async outcomeOfModel(trial: Trial): Promise<ModelOutcome | undefined> {
    try {
      return await this.model.run(this.net, this.expected.forModel(trial), this.map);
    } catch (error) {
      const searches = trial.search && this.model.searches && this.compared.size > 0;
      if (!(error instanceof InputError) || !(trial.optional || searches)) throw error;
      const threw = mismatch(() => error.problems.map(formatProblem).join("\n"));
      const name = this.net.outputs.find(({ path }) => path === "output") ?? this.net.outputs[0];
      this.checks.push(toCheck("run", name.path, threw, this.sides(trial)));
      return undefined;
    }
  }

  private async runModel(trial: Trial): Promise<void> {
    const { net, map, model, checks } = this;
    const lack = lackIn(trial, model, this.expected.basis?.weights);
    if (lack) return void this.lacksMet.add(lack);
    await this.weights.give(trial.weights);
    const [old, sides] = [this.expected.outcomes.get(trial), this.sides(trial)];
    const actual = await this.outcomeOfModel(trial);
    if (!actual) return;
    this.compared.add(trial);
    const settings = actual.gradients ? await model.parameterSettings() : new Map();
    const training = trainingChecks(net, map, settings, [old, actual], sides);
    const results = [
      ...(old ? outcomeChecks(net, old, actual, sides) : []),
      ...(this.expected.witness?.checks(trial, actual, "model") ?? []),
    ];
    checks.push(...training.causes);
    const isLacking = ({ subject }: Check): boolean =>
      subject === "loss"
        ? Boolean(model.lacks.losses)
        : subject === "output" && Boolean(actual.withoutOutputs);
    for (const check of results.filter((each) => !isLacking(each))) {
      const reason = check.subject === "output" && actual.leftOut?.get(check.name);
      if (reason) this.notRun.add(`the output ${quote(check.name)}: ${reason}`);
      else checks.push(check);
    }
    if (actual.notRun) this.notRun.add(actual.notRun);
    if (actual.withoutOutputs) this.lacksMet.add("scoredOutputs");
    const effects = old
      ? withoutRoundedGradients(net, map, [trial, old], training.effects, sides)
      : { checks: training.effects, warnings: [] };
    checks.push(...effects.checks);
    this.warnings.push(...training.warnings, ...effects.warnings);
  }

  /** A difference means nothing where the old graph also differs from itself. A search is then redone. */
  private async setAsideIfDecidedByRounding(trial: Trial, round = 1): Promise<void> {
    const { net, expected, failed } = this;
    const outcome = expected.outcomes.get(trial);
    const isFragile = ({ trial: name, subject }: Check): boolean =>
      subject !== "run" && expected.trials.some((other) => other.fragile && other.name === name);
    const isOwn = (check: Check): boolean => check.trial === trial.name;
    if (!outcome || !failed.some(isOwn) || !failed.every(isFragile)) return;
    const onlyTiesDiffer = failed.filter(isOwn).every((check) => check.onlyTiesDiffer);
    // A recording cannot be drawn again.
    if (this.options.reference !== undefined && !trial.optional && !onlyTiesDiffer) return;
    await this.weights.free();
    const { schedule, searches, tolerance } = expected;
    const { survey } = schedule;
    const redraws = trial.search && !onlyTiesDiffer && round <= mostOtherSearches;
    const other = redraws ? searches?.redrawn(trial, round) : undefined;
    const error = Math.max(...failed.filter(isOwn).map((check) => check.error ?? Infinity));
    const hasOtherKernels =
      this.model.device !== undefined ||
      failed.filter(isOwn).every((check) => check.expected === "RETURNN");
    try {
      if (!isDecidedByRounding(net, survey.old, trial, outcome, tolerance, error, hasOtherKernels))
        return;
      if (other && searches)
        expected.outcomes.set(other, searches.completed(other, survey.run(other)));
    } finally {
      survey.old.dispose();
    }
    if (!onlyTiesDiffer) this.compared.delete(trial);
    this.checks = this.checks.filter((check) => !isOwn(check));
    const cause = "a rounding error in the weights changes the old graph's own result.";
    const message = `the trial ${quote(trial.name)} was set aside: ${cause}`;
    if (onlyTiesDiffer) {
      const scoresAlone = { passed: true, message: undefined, error: undefined };
      this.checks.push(...failed.filter(isOwn).map((check) => ({ ...check, ...scoresAlone })));
      this.warnings.push({ message: `hypotheses that tie were compared by score alone: ${cause}` });
    } else if (!trial.search || (trial.optional && !other)) this.warnings.push({ message });
    else if (!other) this.problems.push({ message, hint: "Verify on other inputs." });
    else {
      this.warnings.push({ message, hint: "Model and old graph searched again on other inputs." });
      await this.runModel(other);
      await this.setAsideIfDecidedByRounding(other, round + 1);
    }
  }

  private async locate(): Promise<void> {
    const { net, options, failed, expected } = this;
    const own = failed.filter(
      (check) => check.expected === "old graph" && check.subject === "output",
    );
    const scored = [...expected.outcomes].filter(
      ([trial]) => !trial.search && !trial.training && expected.trials.includes(trial),
    );
    const failing = scored.find(([{ name }]) => own.some(({ trial }) => trial === name));
    const [trial, outcome] = failing ?? (options.watchLayers ? scored.at(0) : undefined) ?? [];
    if (!trial || !outcome) return;
    if (this.model.lacks.innerTensors) return void this.lacksMet.add("innerTensors");
    options.onProgress?.("looking for the old layers in the model");
    const locator = (this.locator = new Locator(net, outcome, expected.tolerance * locatingShare));
    await this.weights.give(trial.weights);
    await this.model.watch(net, expected.forModel(trial), (tensor, origin) =>
      locator.offer(tensor, origin),
    );
    // Where the old graph itself departs from RETURNN, that comes first.
    if (failed.some(({ actual }) => actual === "old graph")) return;
    this.firstDifference ??= departureOf(net, locator, own, this.sides(trial));
  }

  private findings(): Findings {
    const { net, checks, expected, locator } = this;
    const [failed] = this.failed;
    const problems = [...expected.problems, ...this.problems];
    const compares = (side: Side, byWitness: boolean): boolean =>
      checks.some(
        ({ actual, expected, count }) =>
          actual === side && count > 0 && (expected !== "old graph") === byWitness,
      );
    // With a witness, agreeing with the old graph counts only if that was held against the witness.
    const isIndirect =
      !compares("model", true) && compares("old graph", true) && compares("model", false);
    if (isIndirect) {
      const message = `${expected.witness?.description} has no output or loss, so the model was held against the old graph alone.`;
      this.warnings.push({ message });
    } else if (!failed && !compares("model", Boolean(expected.witness)) && problems.length === 0) {
      const message = "nothing was compared: no output, loss or search gave a value.";
      problems.push({ position: { file: net.config.file }, message });
    }
    const limits = {
      wrappedLayers: this.model.wrappedLayers,
      notChecked: [...describeLacks(net, this.model, this.lacksMet), ...this.notRun],
    };
    return {
      status: failed ? "different" : problems.length > 0 ? "unverified" : "equal",
      comparedWith: expected.description,
      coverage: expected.basis && coverageOf(net, limits, expected, [...this.compared]),
      tolerance: expected.tolerance,
      firstDifference: this.firstDifference ?? (failed && differenceOf(net, this.map, failed)),
      problems,
      warnings: [...expected.warnings, ...(expected.witness?.warnings ?? []), ...this.warnings],
      checks,
      layers: locator ? layerReports(net, locator) : [],
    };
  }
}
