// The first half of a verification: all that the model will be held against.
import { reserve } from "../backend";
import type { Draws } from "../backend/draws";
import type { Net } from "../legacy/net";
import { InputError, quote } from "../support/problems";
import type { Problem } from "../support/problems";
import type { ParameterMap } from "./sides/parameter-sources";
import { chooseBasis } from "./trials/basis";
import type { Basis, BasisOptions } from "./trials/basis";
import { defaultTolerance, isInfiniteReport } from "./checks/checks";
import { flawOf } from "./trials/flaws";
import { FurtherTrials } from "./trials/further-trials";
import { OldSide } from "./sides/old-side";
import { parameterCount, seededWeights } from "./trials/seeded-weights";
import { forwardDraws } from "./trials/seeded-draws";
import { Schedule } from "./trials/schedule";
import { Searches } from "./trials/searches";
import { type Measured, Survey } from "./trials/survey";
import { recordedTrials } from "./trials/recorded-trials";
import { canFollow, patternedDraws, patternedTrial } from "./referee/pattern";
import { readRecording } from "./referee/recording";
import type { RefereeOptions } from "./referee";
import { trainingObstacle, trainingTrial } from "./trials/training-trial";
import type { Outcome, Trial } from "./trials/trial";
import { recordingWitness, returnnWitness } from "./referee/witness";
import type { Witness } from "./referee/witness";

export interface ExpectationOptions extends BasisOptions {
  readonly reference?: string;
  /** Set to run RETURNN too. */
  readonly referee?: RefereeOptions;
  readonly gradients?: boolean;
  /** Spends a hundred times as much on the trials that are left out for cost. */
  readonly thorough?: boolean;
  readonly tolerance?: number;
  /** Says which functions of the config the old graph lacks, if it does not run. */
  readonly explainUnwritten?: () => Promise<readonly Problem[]>;
  readonly onProgress?: (activity: string, fraction?: number) => void;
}

/** Four bytes, and a share for the values that are computed from it. */
const reservedPerParameter = 4.5;

export class Expectations {
  /** Those in which the model has something to be held against. */
  trials: Trial[] = [];
  readonly schedule: Schedule;
  readonly problems: Problem[] = [];
  readonly warnings: Problem[] = [];
  basis?: Basis;
  searches?: Searches;
  witness?: Witness;
  tolerance: number;
  private failure?: InputError;
  /** For what is random outside training too. */
  private readonly draws?: Draws;

  constructor(
    private readonly net: Net,
    private readonly options: ExpectationOptions,
  ) {
    this.tolerance = options.tolerance ?? defaultTolerance;
    // A recording's random numbers cannot be had.
    const live = options.referee ? patternedDraws : forwardDraws;
    this.draws = options.reference === undefined ? live : undefined;
    const old = new OldSide(net, this.draws);
    this.schedule = new Schedule(net, new Survey(net, old), options.thorough);
  }

  /** Of the old graph. */
  get outcomes(): Map<Trial, Measured> {
    return this.schedule.outcomes;
  }

  /** The trial with the random numbers that the old graph had in it. */
  forModel(trial: Trial): Trial {
    return { ...trial, forwardDraws: this.draws };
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
    return !this.witness?.structure.some(
      ({ subject, passed }) => subject === "variable" && !passed,
    );
  }

  async gather(map: ParameterMap): Promise<void> {
    const { net, options } = this;
    if (this.basis) return;
    const { survey } = this.schedule;
    try {
      options.onProgress?.("running the old graph");
      reserve(reservedPerParameter * parameterCount(net.variables.values()));
      this.basis =
        options.reference === undefined
          ? await chooseBasis(net, survey, options)
          : this.recorded(options.reference);
      this.warnings.push(...this.basis.warnings);
      if (this.fitsWitness) this.runOldGraph(this.basis);
    } finally {
      survey.old.dispose();
    }
    if (options.referee) {
      options.onProgress?.("running RETURNN");
      this.witness = await returnnWitness(
        net,
        map,
        this.trials.filter(canFollow),
        { ...options.referee, loaded: this.basis.loaded },
        this.tolerance,
        this.outcomes,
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
    const { inputs = new Map(), weights = seededWeights(this.net, 1) } = trials.at(0) ?? {};
    const description = "the recording's weights and inputs";
    return { source: "recorded", trials, inputs, weights, description, warnings };
  }

  private runOldGraph(basis: Basis): void {
    const { net, schedule, options } = this;
    const main = basis.trials.find((trial) => !trial.search);
    let scored: Measured | undefined;
    for (const given of basis.trials) {
      const trial =
        given === main && options.gradients && options.referee
          ? { ...given, gradients: true }
          : given;
      const outcome = this.runRequired(trial, trial === main ? basis.firstOutcome : undefined);
      if (given === main) scored = outcome;
    }
    if (net.search && basis.source !== "recorded") {
      options.onProgress?.("searching in the old graph");
      const searches = (this.searches = new Searches(schedule, basis, scored));
      const first = this.runRequired(searches.first());
      if (first) searches.add(first);
    }
    if (main && scored) {
      options.onProgress?.("running the old graph on further inputs");
      this.warnOfInfinities(scored);
      const further = new FurtherTrials(schedule, basis, main, scored);
      further.add(this.tolerance);
      this.warnings.push(...further.warnings);
      if (options.gradients) {
        options.onProgress?.("training the old graph");
        this.warnings.push(...[trainingObstacle(net) ?? []].flat());
        this.train(trainingTrial(net, main));
      }
    }
    this.trials = [...new Set([...this.trials, ...this.outcomes.keys()])];
  }

  /** RETURNN cannot follow random numbers that depend on the step, so it gets a trial of its own. */
  private train(trial: Trial): void {
    const outcome = this.runRequired(trial);
    if (!this.options.referee || !outcome || canFollow(trial)) return;
    const patterned = patternedTrial(this.net, trial, outcome);
    if ("message" in patterned) this.warnings.push(patterned);
    else this.runRequired(patterned);
  }

  /** A witness can judge the model in this trial even if the old graph fails in it. */
  private runRequired(trial: Trial, known?: Measured): Measured | undefined {
    this.trials.push(trial);
    try {
      const outcome = known ?? this.schedule.survey.run(trial);
      this.refuseFlawed(outcome);
      this.outcomes.set(trial, outcome);
      return outcome;
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.failure ??= error;
      return undefined;
    }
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
