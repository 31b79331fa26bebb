// What a verification needs of a model, whatever language it is in and wherever it runs.
import type { Net } from "../../legacy/net";
import type { Position, Problem } from "../../support/problems";
import type { LabelledArray } from "../checks/arrays";
import type { Start } from "../checks/initial-checks";
import type { Outcome, Trial } from "../trials/trial";
import type { Verdict } from "../verdict";
import type { ParameterMap } from "./parameter-sources";

type Eventually<T> = T | Promise<T>;

export interface ModelOutcome extends Outcome {
  /** For each loss, whether training minimises the normalised value. */
  readonly normalizedLosses: ReadonlyMap<string, boolean>;
  /** Set if the model cannot give its outputs in a trial of this kind. */
  readonly withoutOutputs?: boolean;
  /** The outputs that the model was made without on purpose, each with the reason. */
  readonly leftOut?: ReadonlyMap<string, string>;
  /** A part of the model that no trial runs, and why. */
  readonly notRun?: string;
}

/** A parameter as a file holds it. */
export interface OwnWeight {
  readonly name: string;
  readonly shape: readonly number[];
  read(): Float32Array;
}

/** What only training reads of a parameter. One that is absent is not compared. */
export interface ParameterSettings {
  readonly shape: readonly number[];
  readonly trainable: boolean;
  readonly weightDecay: number;
  readonly noise?: number;
  readonly dropout?: number;
  readonly start?: () => Start;
}

/** A parameter's values. It may fill and return the array that it is lent. */
export type ValuesOf = (name: string, lent: Float32Array) => Float32Array;

/** Where in the model's source a tensor was made. */
export type Origin = () => Position | undefined;

/** `weights` is taking other weights than those in its own file; `streams` is carrying state between batches. */
export type Ability =
  "weights" | "scoredOutputs" | "losses" | "search" | "streams" | "training" | "innerTensors";

/** A fault of the model, or of its file, is thrown as an `InputError`. */
export interface Runner {
  /** For each thing that it cannot do, why. It is not asked for those, and the verdict names them. */
  readonly lacks: Readonly<Partial<Record<Ability, string>>>;
  /** Absent if it runs on the old graph's back end. */
  readonly device?: Verdict["device"];
  readonly notices: readonly Problem[];
  /** Whether the model offers a search. If not, `run` refuses such a trial. */
  readonly searches: boolean;
  /** How many layers it runs with the old graph's own code. */
  readonly wrappedLayers: number;

  parameterShapes(): ReadonlyMap<string, readonly number[]>;
  parameterSettings(): Eventually<ReadonlyMap<string, ParameterSettings>>;
  /** Of a model whose file has trained weights: those in the parts of it that have run. */
  ownWeights?(): readonly OwnWeight[];
  /** Gives all parameters values, but for those that `keeps` names, which have their first values. */
  assign(valuesOf: ValuesOf, keeps?: (name: string) => boolean): Eventually<void>;
  /** Gives these parameters other values, and leaves the rest as they are. */
  reassign(names: readonly string[], valuesOf: ValuesOf): Eventually<void>;
  /** Training needs the `map`, to draw for each parameter what the old graph draws for its variable. */
  run(net: Net, trial: Trial, map: ParameterMap): Eventually<ModelOutcome>;
  /** Shows each tensor that the model computes, in order. */
  watch(
    net: Net,
    trial: Trial,
    show: (array: LabelledArray, origin?: Origin) => void,
  ): Eventually<void>;
  /** Frees the weights. `assign` comes before the next run. */
  dispose(): Eventually<void>;
  /** Ends whatever `dispose` leaves, such as a process. */
  close?(): Eventually<void>;
}
