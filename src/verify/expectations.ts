// The first half of a verification: all that the model will be held against.
import { DeviceError } from "../backend";
import type { Net } from "../legacy/net";
import { InputError, quote } from "../support/problems";
import type { Problem } from "../support/problems";
import type { ParameterMap } from "./sides/parameter-sources";
import { chooseBasis } from "./trials/basis";
import type { Basis, BasisOptions } from "./trials/basis";
import { defaultTolerance, isInfiniteReport } from "./checks/checks";
import { flawOf, isLarge } from "./trials/input-plans";
import { OldSide } from "./sides/old-side";
import { mostPaddedSequence, paddingWarnings, trialAlone } from "./trials/padding";
import { recordedTrials } from "./trials/recorded-trials";
import { readRecording } from "./referee/recording";
import type { RefereeOptions } from "./referee";
import type { Outcome, Trial } from "./trials/trial";
import { recordingWitness, returnnWitness } from "./referee/witness";
import type { Witness } from "./referee/witness";

export interface ExpectationOptions extends BasisOptions {
  readonly reference?: string;
  /** Set to run RETURNN too. */
  readonly referee?: RefereeOptions;
  readonly gradients?: boolean;
  readonly tolerance?: number;
  /** Says which functions of the config the old graph lacks, if it does not run. */
  readonly explainUnwritten?: () => Promise<readonly Problem[]>;
  readonly onProgress?: (activity: string, fraction?: number) => void;
}

export class Expectations {
  /** Those in which the model has something to be held against. */
  trials: Trial[] = [];
  /** Of the old graph. */
  readonly outcomes = new Map<Trial, Outcome>();
  readonly problems: Problem[] = [];
  readonly warnings: Problem[] = [];
  basis?: Basis;
  witness?: Witness;
  tolerance: number;
  private failure?: InputError;

  constructor(
    private readonly net: Net,
    private readonly options: ExpectationOptions,
  ) {
    this.tolerance = options.tolerance ?? defaultTolerance;
  }

  get description(): string | undefined {
    const judges = [
      this.witness?.description,
      this.outcomes.size > 0 && "the old graph as this tool runs it",
    ];
    if (!judges.some(Boolean)) return undefined;
    return `${judges.filter(Boolean).join(" and ")}, on ${this.basis?.description}`;
  }

  /** False if the witness has other variables than the net, so that they cannot share weights. */
  private get fitsWitness(): boolean {
    return this.witness?.structure.every((check) => check.passed) ?? true;
  }

  async gather(map: ParameterMap): Promise<void> {
    const { net, options } = this;
    if (this.basis) return;
    const old = new OldSide(net);
    try {
      options.onProgress?.("running the old graph");
      this.basis =
        options.reference === undefined
          ? await chooseBasis(net, old, options)
          : this.recorded(options.reference);
      this.warnings.push(...this.basis.warnings);
      if (this.fitsWitness) this.runOldGraph(old, this.basis);
    } finally {
      old.dispose();
    }
    if (options.referee) {
      options.onProgress?.("running RETURNN");
      this.witness = await returnnWitness(
        net,
        map,
        [...this.trials],
        options.referee,
        this.tolerance,
      );
    }
    if (this.failure) await this.explain(this.failure);
    this.trials = this.trials.filter(
      (trial) => this.fitsWitness && (this.witness || this.outcomes.has(trial)),
    );
  }

  private recorded(file: string): Basis {
    const stored = readRecording(file);
    this.tolerance = this.options.tolerance ?? stored.tolerance ?? defaultTolerance;
    const recording = { ...stored, tolerance: this.tolerance };
    this.witness = recordingWitness(this.net, recording, file);
    const trials = recordedTrials(this.net, recording, file);
    const message = "the recording has no search, so the search is not checked.";
    const warnings = this.net.search && !recording.search ? [{ position: { file }, message }] : [];
    return { trials, description: "the recording's weights and inputs", warnings };
  }

  private runOldGraph(old: OldSide, { trials, firstOutcome }: Basis): void {
    const main = trials.find((trial) => !trial.search);
    trials.forEach((given, index) => {
      this.options.onProgress?.("running the old graph", index / trials.length);
      const trial =
        given === main && this.options.gradients ? { ...given, gradients: true } : given;
      try {
        const outcome = (index === 0 && !trial.gradients && firstOutcome) || old.run(trial);
        // Faint signals are an addition, and may not suit the net.
        if (trial.fragile && !trial.search && flawOf(this.net, outcome)) return;
        this.trials.push(trial);
        this.refuseFlawed(outcome);
        this.outcomes.set(trial, outcome);
        if (given !== main) return;
        this.warnOfInfinities(outcome);
        this.runAlone(old, given, outcome);
      } catch (error) {
        if (!(error instanceof InputError)) throw error;
        if (!this.trials.includes(trial)) this.trials.push(trial);
        this.failure ??= error;
      }
    });
  }

  /** With a recording, its own values tell more of what went wrong. */
  private refuseFlawed(outcome: Outcome): void {
    const flawed = this.options.reference === undefined && flawOf(this.net, outcome);
    if (!flawed) return;
    throw new InputError({
      position: this.net.layers.find(({ path }) => path === flawed.layer)?.position,
      layer: flawed.layer,
      message: `the old graph gives ${flawed.flaw} here, so there is nothing to compare with.`,
      hint: "Verify on weights and inputs that suit the net, with --checkpoint and --input.",
    });
  }

  private warnOfInfinities({ losses }: Outcome): void {
    for (const [layer, loss] of losses) {
      const message = "its loss of scale 0 is infinite, so only its sign was compared.";
      if (isInfiniteReport(loss)) this.warnings.push({ layer, message });
    }
  }

  /** One sequence without its batch shows whether padding matters, and is a trial of its own. */
  private runAlone(old: OldSide, trial: Trial, padded: Outcome): void {
    const { net } = this;
    const sequence = mostPaddedSequence(trial);
    if (sequence === undefined || (this.witness && isLarge(net))) return;
    const alone = trialAlone(trial, sequence, "alone");
    let outcome: Outcome;
    try {
      outcome = old.run(alone);
    } catch (error) {
      if (error instanceof DeviceError) throw error;
      // Some nets cannot take the shortest sequence unless it is padded.
      return;
    }
    if (flawOf(net, outcome)) return;
    this.warnings.push(...paddingWarnings(net, padded, outcome, sequence, this.tolerance));
    if (this.witness || isLarge(net)) return;
    this.trials.push(alone);
    this.outcomes.set(alone, outcome);
  }

  /** RETURNN has the config's functions, so a model can be held against it without the old graph. */
  private async explain(failure: InputError): Promise<void> {
    const unwritten = (await this.options.explainUnwritten?.()) ?? [];
    if (unwritten.length === 0) this.problems.push(...failure.problems);
    else if (!this.witness) this.problems.push(...unwritten);
    else {
      const layers = unwritten.flatMap(({ layer }) => (layer === undefined ? [] : quote(layer)));
      const message = `the old graph lacks the function of ${layers.join(", ")}, so only the model's outputs, losses and search were checked, and no inner layer.`;
      this.warnings.push({ message });
    }
  }
}
