import type { Net } from "../legacy/net";
import { InputError } from "../support/problems";
import type { Problem } from "../support/problems";
import { applySteps } from "../weights/steps";
import type { WeightMap } from "../weights/weight-map";
import type { WeightSource } from "../weights/weight-source";
import { chooseBasis } from "./basis";
import type { Basis, BasisOptions } from "./basis";
import { atLayer, departureOf, differenceOf } from "./blame";
import { defaultTolerance, mismatch, toCheck } from "./checks";
import type { Check, Pairing } from "./checks";
import { flawOf, isLarge } from "./input-plans";
import { Locator } from "./locate";
import type { NewSide } from "./new-side";
import { OldSide } from "./old-side";
import { outcomeChecks } from "./outcome-checks";
import { mostPaddedSequence, paddingWarnings, trialAlone } from "./padding";
import { sourceFaults } from "./parameter-sources";
import { recordedTrials } from "./recorded-trials";
import type { RefereeOptions } from "./referee";
import { readRecording } from "./recording";
import { dropoutChecks, parameterGradientChecks, settingChecks } from "./training-checks";
import type { Outcome, Trial, Weights } from "./trial";
import type { Difference, LayerReport, Verdict } from "./verdict";
import { recordingWitness, returnnWitness } from "./witness";
import type { Witness } from "./witness";

export interface VerificationOptions extends BasisOptions {
  readonly reference?: string;
  /** Set to run RETURNN too. */
  readonly referee?: RefereeOptions;
  /** A safetensors file for the model to take, in place of converting the weights here. */
  readonly weights?: string;
  readonly gradients?: boolean;
  readonly tolerance?: number;
  /** Looks for every layer in the model, even if the outputs are equal. */
  readonly watchLayers?: boolean;
  /** Says which functions of the config the old graph lacks, if it does not run. */
  readonly explainUnwritten?: () => Promise<readonly Problem[]>;
  readonly onProgress?: (activity: string, fraction?: number) => void;
}

export type Findings = Omit<Verdict, "net" | "model" | "device" | "seconds">;

/** An inner layer must match more closely than an output, since a fault may grow on its way there. */
const locatingShare = 0.2;

/** Runs the old graph, frees it, runs the model, and compares: only one holds weights at a time. */
export class Verification {
  private readonly checks: Check[] = [];
  private readonly problems: Problem[] = [];
  private readonly warnings: Problem[] = [];
  private readonly oldOutcomes = new Map<Trial, Outcome>();
  private trials: Trial[] = [];
  private witness?: Witness;
  private basisInWords = "";
  private tolerance: number;
  private firstDifference?: Difference;
  private locator?: Locator;
  private modelWeights?: Weights;

  constructor(
    private readonly net: Net,
    private readonly model: NewSide,
    private readonly map: WeightMap,
    private readonly options: VerificationOptions,
  ) {
    this.tolerance = options.tolerance ?? defaultTolerance;
  }

  async run(): Promise<Findings> {
    try {
      if (this.checkSources() && (await this.runOldSide())) this.runModel();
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
      tolerance: this.tolerance,
    };
  }

  /** Returns whether every parameter has values. */
  private checkSources(): boolean {
    const faults = sourceFaults(this.net, this.map, this.model.parameterShapes());
    for (const { parameter, message, hint } of faults) {
      const fault = mismatch(() => (faults.length > 1 && hint ? `${message}. ${hint}` : message));
      this.checks.push(toCheck("parameter", parameter, fault, this.sides()));
    }
    const [{ layer, position, message, hint } = {} as Partial<Difference>] = faults;
    if (message) this.firstDifference = atLayer(this.net, { layer, position, message, hint });
    return !faults.some((fault) => fault.blocking);
  }

  private async basis(old: OldSide): Promise<Basis> {
    const { net, options } = this;
    const file = options.reference;
    if (file === undefined) return chooseBasis(net, old, options);
    const stored = readRecording(file);
    this.tolerance = options.tolerance ?? stored.tolerance ?? defaultTolerance;
    const recording = { ...stored, tolerance: this.tolerance };
    this.witness = recordingWitness(net, recording, file);
    const trials = recordedTrials(net, recording, file);
    return { trials, description: "the recording's weights and inputs", warnings: [] };
  }

  /** Returns whether there is anything to hold the model against. */
  private async runOldSide(): Promise<boolean> {
    const { net, options } = this;
    const old = new OldSide(net);
    let failure: InputError | undefined;
    try {
      options.onProgress?.("running the old graph");
      const { trials, description, warnings, firstOutcome } = await this.basis(old);
      this.basisInWords = description;
      this.warnings.push(...warnings);
      if (!this.addStructure()) return false;
      const main = trials.findLast((trial) => !trial.search);
      this.trials = trials.map((trial) =>
        trial === main && options.gradients ? { ...trial, gradients: true } : trial,
      );
      for (const [index, trial] of [...this.trials.entries()]) {
        options.onProgress?.("running the old graph", index / trials.length);
        try {
          const known = index === 0 && !trial.gradients ? firstOutcome : undefined;
          this.keepOldOutcome(trial, known ?? old.run(trial));
          if (trial.name === main?.name) this.runAlone(old, trial);
        } catch (error) {
          if (!(error instanceof InputError)) throw error;
          failure ??= error;
        }
      }
    } finally {
      old.dispose();
    }
    if (options.referee) {
      options.onProgress?.("running RETURNN");
      this.witness = await returnnWitness(
        net,
        this.map,
        this.trials,
        options.referee,
        this.tolerance,
      );
      if (!this.addStructure()) return false;
    }
    if (failure) await this.explain(failure);
    for (const [trial, outcome] of this.oldOutcomes) {
      this.checks.push(...(this.witness?.checks(trial, outcome, "old graph") ?? []));
    }
    return this.oldOutcomes.size > 0 || this.witness !== undefined;
  }

  private addStructure(): boolean {
    const structure = this.witness?.structure ?? [];
    this.checks.push(...structure);
    return structure.every((check) => check.passed);
  }

  private keepOldOutcome(trial: Trial, outcome: Outcome): void {
    const flawed = flawOf(this.net, outcome);
    // A recording's own values tell more of what went wrong.
    if (flawed && this.options.reference === undefined) {
      const { position, layer } = atLayer(this.net, { layer: flawed.layer, message: "" });
      const message = `the old graph gives ${flawed.flaw} here, so there is nothing to compare with.`;
      const hint = "Verify on weights and inputs that suit the net, with --checkpoint and --input.";
      throw new InputError({ position, layer, message, hint });
    }
    this.oldOutcomes.set(trial, outcome);
  }

  /** One sequence without its batch shows whether padding matters, and is a trial of its own. */
  private runAlone(old: OldSide, trial: Trial): void {
    const { net } = this;
    const [sequence, padded] = [mostPaddedSequence(trial), this.oldOutcomes.get(trial)];
    if (sequence === undefined || !padded) return;
    const alone = { ...trialAlone(trial, sequence, "alone"), gradients: false };
    let outcome: Outcome;
    try {
      outcome = old.run(alone);
    } catch (error) {
      // Some nets cannot take the shortest sequence unless it is padded.
      if (error instanceof InputError) return;
      throw error;
    }
    if (flawOf(net, outcome)) return;
    this.warnings.push(...paddingWarnings(net, padded, outcome, sequence, this.tolerance));
    if (this.witness || isLarge(net)) return;
    this.trials.push(alone);
    this.oldOutcomes.set(alone, outcome);
  }

  /** RETURNN has the config's functions, so a model can be held against it without the old graph. */
  private async explain(failure: InputError): Promise<void> {
    const unwritten = (await this.options.explainUnwritten?.()) ?? [];
    if (unwritten.length === 0) this.problems.push(...failure.problems);
    else if (!this.witness) this.problems.push(...unwritten);
    else {
      const layers = unwritten.flatMap(({ layer }) =>
        layer === undefined ? [] : JSON.stringify(layer),
      );
      const message = `the old graph lacks the function of ${layers.join(", ")}, so no inner layer was checked: only the model's outputs, losses and search.`;
      this.warnings.push({ message });
    }
  }

  private giveWeights(weights: Weights): void {
    const { net, map, model, options } = this;
    if (weights === this.modelWeights) return;
    this.modelWeights = weights;
    if (options.weights !== undefined) return model.loadWeights(options.weights);
    model.assign((name) => {
      const { variable, steps } = map.parameters.get(name) as WeightSource;
      const shape = [...(net.variables.get(variable)?.shape ?? [])];
      const values = weights({ name: variable, shape });
      return applySteps({ dtype: "float32", shape, values }, steps).values as Float32Array;
    });
  }

  private runModel(): void {
    const { net, map, model, options, checks } = this;
    const trials = this.trials.filter((trial) => this.witness || this.oldOutcomes.has(trial));
    for (const [index, trial] of trials.entries()) {
      options.onProgress?.("running the model", index / trials.length);
      this.giveWeights(trial.weights);
      const [expected, sides] = [this.oldOutcomes.get(trial), this.sides(trial)];
      const actual = model.run(net, trial);
      if (expected) checks.push(...outcomeChecks(net, expected, actual, sides));
      checks.push(...(this.witness?.checks(trial, actual, "model") ?? []));
      if (!expected?.gradients || !actual.gradients) continue;
      checks.push(
        ...settingChecks(
          net,
          map,
          model.parameterSettings(),
          actual.normalizedLosses,
          this.sides(),
        ),
        ...dropoutChecks(net, expected.dropouts ?? [], actual.dropouts ?? [], this.sides()),
        ...parameterGradientChecks(net, map, expected.gradients, actual.gradients, sides),
      );
    }
    this.locate();
  }

  private locate(): void {
    const { net, options } = this;
    const failed = this.checks.filter((check) => !check.passed);
    const own = failed.filter(
      ({ expected, subject }) => expected === "old graph" && subject === "output",
    );
    const scored = [...this.oldOutcomes].filter(([trial]) => !trial.search);
    const failing = scored.find(([{ name }]) => own.some(({ trial }) => trial === name));
    const [trial, outcome] =
      failing ?? (options.watchLayers || failed.length > 0 ? scored.at(0) : undefined) ?? [];
    if (!trial || !outcome) return;
    options.onProgress?.("looking for the old layers in the model");
    const locator = (this.locator = new Locator(net, outcome, this.tolerance * locatingShare));
    this.giveWeights(trial.weights);
    this.model.watch(trial, (tensor) => locator.offer(tensor));
    // Where the old graph itself departs from RETURNN, that comes first.
    if (failed.some(({ actual }) => actual === "old graph")) return;
    this.firstDifference ??= departureOf(net, locator, own, this.sides(trial));
  }

  private layerReports(): LayerReport[] {
    const errors = this.locator?.errors();
    if (!errors) return [];
    const layers = this.net.layers.filter(({ synthetic }) => !synthetic);
    const paths = new Set(layers.map(({ path }) => path));
    return layers.map(({ path, className, dependencies }) => {
      const read = dependencies.map((dependency) => dependency.path.replace(/(^|\/)prev:/, "$1"));
      const reads = [...new Set(read)].filter((other) => paths.has(other) && other !== path);
      return { path, className, reads, ...errors.get(path) };
    });
  }

  private findings(): Findings {
    const { net, checks, problems, warnings, tolerance, witness } = this;
    const failed = checks.find((check) => !check.passed);
    const isCompared = checks.some(
      ({ actual, count, subject }) => actual === "model" && count > 0 && subject !== "setting",
    );
    if (!failed && !isCompared && problems.length === 0) {
      problems.push({
        position: { file: net.config.file },
        message: "nothing was compared: no output, loss or search gave a value.",
      });
    }
    const judges = [
      witness?.description,
      this.oldOutcomes.size > 0 && "the old graph as this tool runs it",
    ].filter(Boolean);
    return {
      status: failed ? "different" : problems.length > 0 ? "unverified" : "equal",
      comparedWith:
        judges.length > 0 ? `${judges.join(" and ")}, on ${this.basisInWords}` : undefined,
      firstDifference: this.firstDifference ?? (failed && differenceOf(net, this.map, failed)),
      layers: this.layerReports(),
      ...{ tolerance, checks, problems, warnings },
    };
  }
}
