import type { Position, Problem } from "../support/problems";
import type { Check } from "./checks/checks";

/** Where the two sides first part. */
export interface Difference {
  /** The old layer's path. Absent if no layer is to blame, as when a parameter has no source. */
  readonly layer?: string;
  /** For a layer in a loop, counted from 0. */
  readonly step?: number;
  /** In the net, or in the map file. */
  readonly position?: Position;
  /** Where the model makes the tensor that is most like the layer. */
  readonly modelPosition?: Position;
  readonly message: string;
  readonly hint?: string;
}

export interface LayerReport {
  readonly path: string;
  readonly className: string;
  /** The paths of the layers that it reads. */
  readonly reads: readonly string[];
  /** Whether the model makes a tensor that equals it. Absent if its tensors were not watched. */
  readonly matched?: boolean;
  /** Against that tensor, or the one most like it. */
  readonly error?: number;
}

/** How much a verdict covers, and what it rests on. */
export interface Coverage {
  /** The names of the trials in which the model was compared. */
  readonly trials: readonly string[];
  /** What the net can do, but did in no trial. */
  readonly unreached: readonly Problem[];
  /** The trials that `thorough` would add. */
  readonly leftOutForCost: readonly string[];
  /** False without a recording or RETURNN: both sides then rest on this tool's reading of the net. */
  readonly readingChecked: boolean;
  /** The model runs these with the old graph's own code. */
  readonly wrappedLayers: number;
  /** What a model of this kind cannot show, each with the reason. Absent if there is nothing. */
  readonly notChecked?: readonly string[];
}

/** The result of verifying one net. */
export interface Verdict {
  readonly net: string;
  /** Absent if the net was migrated in memory. */
  readonly model?: string;
  /** `unverified`: the comparison could not be made, or not all of it. `problems` says why. */
  readonly status: "equal" | "different" | "unverified";
  /** What the model was compared with, and on which weights and inputs. */
  readonly comparedWith?: string;
  readonly coverage?: Coverage;
  readonly device?: {
    readonly backend: string;
    readonly gpu: boolean;
    readonly whyNoGpu?: string;
    /** The name of the WebGPU adapter. */
    readonly adapter?: string;
  };
  readonly tolerance?: number;
  readonly firstDifference?: Difference;
  readonly checks: readonly Check[];
  readonly layers: readonly LayerReport[];
  readonly problems: readonly Problem[];
  readonly warnings: readonly Problem[];
  readonly seconds: number;
}

/** The texts that the HTML report shows side by side. */
export interface Listing {
  /** Each layer's dict, by path. */
  readonly dicts: readonly (readonly [path: string, text: string])[];
  readonly code: string;
}

export type ListedVerdict = Verdict & { readonly listing?: Listing };

export function exitStatusOf(verdicts: readonly Verdict[]): 0 | 1 | 2 {
  if (verdicts.some(({ status }) => status === "unverified")) return 2;
  return verdicts.some(({ status }) => status === "different") ? 1 : 0;
}

export function unverified(
  net: string,
  model: string | undefined,
  problems: readonly Problem[],
): Verdict {
  return {
    net,
    model,
    status: "unverified",
    checks: [],
    layers: [],
    problems,
    warnings: [],
    seconds: 0,
  };
}
