// RETURNN as a witness: runs the trials in it, and judges both sides by them.
import { searchOnlyVariables } from "../../legacy";
import type { Net } from "../../legacy/net";
import { type Problem, quote } from "../../support/problems";
import type { Check, Pairing } from "../checks/checks";
import { inventoryChecks } from "../checks/inventory-checks";
import { objectiveChecks } from "../checks/objective-checks";
import { variableChecks } from "../checks/recording-checks";
import { returnnChecks } from "../checks/returnn-checks";
import { isGradientMiss, roundedGradients } from "../checks/rounded-gradients";
import { stepObjectiveChecks, variableStatisticChecks } from "../checks/step-checks";
import { parameterGradientChecks, variableGradientChecks } from "../checks/training-checks";
import { OldSide } from "../sides/old-side";
import type { ParameterMap } from "../sides/parameter-sources";
import { flawOf } from "../trials/flaws";
import { isWithinRounding, layerDrift, shaken } from "../trials/rounding";
import type { Outcome, Trial } from "../trials/trial";
import { type RefereeOptions, type ReturnnRun, runReturnn } from ".";
import { objectiveOf, RefusedError, type ReturnnOutcome } from "./referee";
import { isSaturated, restingOnPathSums } from "./path-sums";
import { patternedDraws } from "./pattern";
import type { Witness } from "./witness";

type Actual = "old graph" | "model";

const outOfRange = /indices\[.*?\] = .*? (is not in \[.*?\)|does not index into .*?\])/;

export class LiveWitness {
  private readonly warnings: Problem[] = [];

  constructor(
    private readonly net: Net,
    private readonly map: ParameterMap,
    private readonly trials: readonly Trial[],
    private readonly tolerance: number,
    /** The old graph's outcome of each trial, as far as it ran. */
    private readonly old: ReadonlyMap<Trial, Outcome>,
  ) {}

  /** Nets that ran on a GPU may rely on its not checking indices, as with a blank in an embedding. */
  private async runTrials(options: RefereeOptions): Promise<ReturnnRun> {
    const { net, trials } = this;
    try {
      return await runReturnn(net, trials, options, (trial, expected) => {
        const own = this.old.get(trial);
        if (!own) return true;
        const checks = returnnChecks(net, trial, expected, own, this.sides(trial, "old graph"));
        const gradients = this.objectiveChecks(trial, expected, own, "old graph").filter(
          isGradientMiss,
        );
        return gradients.length > 0 || checks.some((check) => this.isInnerMiss(check));
      });
    } catch (error) {
      const [cause] = (error instanceof RefusedError && outOfRange.exec(error.message)) || [];
      if (!cause || options.gpuIndices) throw error;
      this.warnings.push({
        message: `on a CPU, RETURNN stops at an index out of range (${cause}). It was run as on a GPU, where such an index reads zeros and writes nothing.`,
      });
      return this.runTrials({ ...options, gpuIndices: true });
    }
  }

  async run(options: RefereeOptions): Promise<Witness> {
    const { net, trials, warnings } = this;
    const run = await this.runTrials(options);
    const outcomes = new Map<Trial, ReturnnOutcome>();
    trials.forEach((trial, index) => {
      const outcome = run.outcomes.at(index);
      const obstacle = outcome && !this.old.has(trial) && this.obstacle(trial, outcome, run);
      if (obstacle) this.unjudged(trial, obstacle);
      else if (outcome) outcomes.set(trial, outcome);
    });
    for (const [trial, { problems }] of run.refused) this.unjudged(trial, problems[0]);
    const failure = [...outcomes.values()].find((one) => one.objectiveFailure)?.objectiveFailure;
    if (failure)
      warnings.push({
        message: `RETURNN cannot compute this net's objective, so that was not compared: ${failure}`,
      });
    if (run.hasPlainLoops)
      warnings.push({
        message:
          "RETURNN builds this net's losses only with optimize_move_layers_out = False, so it was run that way.",
      });
    for (const problem of run.lossRefusal?.problems ?? [])
      warnings.push({
        ...problem,
        message: `no loss was compared with RETURNN: ${problem.message}`,
      });
    return {
      description: run.version,
      structure: this.structureChecks(run),
      warnings,
      checks: (trial, outcome, actual) => {
        const expected = outcomes.get(trial);
        if (!expected) return [];
        const checks = returnnChecks(net, trial, expected, outcome, this.sides(trial, actual));
        return [
          ...this.withoutRoundingErrors(
            this.withoutPathSums(checks, trial, expected),
            trial,
            expected,
            run,
          ),
          ...this.withoutRoundedGradients(
            this.objectiveChecks(trial, expected, outcome, actual),
            trial,
            expected,
            run,
          ),
        ];
      },
    };
  }

  /** Without the parts that RETURNN could not build, each of which has a warning. */
  private structureChecks(run: ReturnnRun): Check[] {
    const { net } = this;
    const unbuilt = run.searchRefusal ? searchOnlyVariables(net) : new Set<string>();
    for (const name of Object.keys(run.variables)) unbuilt.delete(name);
    return [
      ...variableChecks(net, run.variables, "RETURNN").filter(({ name }) => !unbuilt.has(name)),
      ...run.loading,
      ...inventoryChecks(net, run.inventory, "RETURNN").filter(
        ({ subject }) => !run.lossRefusal || subject === "output",
      ),
    ];
  }

  private sides({ name }: Trial, actual: Actual): Pairing {
    return { expected: "RETURNN", actual, trial: name, tolerance: this.tolerance };
  }

  /** Where the old graph has no result, only RETURNN can tell whether the trial suits the net. */
  private obstacle(
    trial: Trial,
    outcome: ReturnnOutcome,
    { jittered }: ReturnnRun,
  ): Problem | undefined {
    const flawed = flawOf(this.net, outcome);
    if (flawed) return { layer: flawed.layer, message: `RETURNN gives ${flawed.flaw}.` };
    const again = jittered.get(trial);
    const checks =
      again && returnnChecks(this.net, trial, outcome, again, this.sides(trial, "model"));
    const unstable = checks?.find(({ passed }) => !passed);
    const message = "RETURNN's own result is random here, or decided by rounding.";
    return unstable || outcome.drew ? { layer: unstable?.name, message } : undefined;
  }

  private unjudged({ name }: Trial, cause: Problem): void {
    const message = `the trial ${quote(name)} had no referee: ${cause.message}`;
    this.warnings.push({ ...cause, message });
  }

  /** A layer that is no output, and whose values are off by a finite amount. */
  private isInnerMiss({ subject, name, passed, error }: Check): boolean {
    if (passed || subject !== "layer" || error === undefined) return false;
    return !this.net.outputs.some(({ path }) => path === name);
  }

  /** The model is still held against the old graph there, and against RETURNN on usual inputs. */
  private withoutPathSums(checks: Check[], trial: Trial, expected: Outcome): Check[] {
    // Faint signals come out of a normalisation as large ones.
    const underflows = ({ subject, name }: Check): boolean =>
      subject === "loss" &&
      expected.losses.get(name)?.sum === Infinity &&
      (Boolean(trial.fragile) || isSaturated(name, expected));
    const failed = checks.filter((check) => !check.passed && (trial.extreme || underflows(check)));
    const inexact = failed.length > 0 ? restingOnPathSums(this.net, failed) : [];
    if (inexact.some(({ actual }) => actual === "old graph")) {
      const names = [...new Set(inexact.map(({ name }) => quote(name)))].join(", ");
      const message = `RETURNN has other values for ${names}. Its sums over alignments are inexact on such inputs, so these were set aside.`;
      this.warnings.push({ message: `in the trial ${quote(trial.name)}, ${message}` });
    }
    return checks.filter((check) => !inexact.includes(check));
  }

  private withoutRoundingErrors(
    checks: Check[],
    trial: Trial,
    expected: Outcome,
    { jittered }: ReturnnRun,
  ): Check[] {
    const again = jittered.get(trial);
    const misses = checks.filter((check) => this.isInnerMiss(check));
    if (!again || misses.length === 0) return checks;
    const own = this.old.get(trial);
    const ownAgain =
      own && !trial.training && OldSide.runOnce(this.net, shaken(trial), patternedDraws);
    const noisy = misses.filter(
      ({ name, error }) =>
        isWithinRounding(error, layerDrift(name, expected, again)) ||
        (ownAgain && isWithinRounding(error, layerDrift(name, ownAgain, own))),
    );
    if (noisy.length === 0) return checks;
    const layers = noisy.map(({ name }) => quote(name)).join(", ");
    this.warnings.push({
      message: `in the trial ${quote(trial.name)}, the inner layers ${layers} were set aside: a rounding error changes their values as much.`,
    });
    return checks.filter((check) => !noisy.includes(check));
  }

  /** Such as that of a bias before a batch norm, which is zero in theory. The model is still held against the old graph. */
  private withoutRoundedGradients(
    checks: Check[],
    trial: Trial,
    expected: Outcome,
    { jittered }: ReturnnRun,
  ): Check[] {
    const again = jittered.get(trial);
    if (!again) return checks;
    const sides = this.sides(trial, "old graph");
    const noisy = roundedGradients(checks, this.map, [expected, again], sides);
    const names = noisy
      .filter(({ actual }) => actual === "old graph")
      .map(({ name }) => quote(name));
    if (names.length > 0)
      this.warnings.push({
        message: `RETURNN's gradients for ${names.join(", ")} were set aside: a rounding error changes them as much as they differ.`,
      });
    return checks.filter((check) => !noisy.includes(check));
  }

  private objectiveChecks(
    trial: Trial,
    expected: ReturnnOutcome,
    outcome: Outcome,
    actual: Actual,
  ): Check[] {
    const { net, map } = this;
    const sides = this.sides(trial, actual);
    const objective = actual === "old graph" && trial === this.trials[0] && objectiveOf(expected);
    const checks = objective ? objectiveChecks(net, objective, trial.weights, outcome, sides) : [];
    if (trial.training && actual === "old graph")
      checks.push(...variableStatisticChecks(net, trial.weights, expected, outcome, sides));
    // With no loss to train on, both sides differentiate a summary of the outputs, and RETURNN nothing.
    const trains = [...expected.losses.values()].some(({ scale }) => scale !== 0);
    if (!expected.gradients || !outcome.gradients || !trains) return checks;
    if (trial.training && expected.objective === undefined) return checks;
    if (trial.training)
      checks.push(...stepObjectiveChecks(expected, outcome, this.old.get(trial) ?? outcome, sides));
    return checks.concat(
      actual === "model"
        ? parameterGradientChecks(net, map, expected.gradients, outcome.gradients, sides)
        : variableGradientChecks(expected.gradients, outcome.gradients, sides),
    );
  }
}
