// What the old graph and the model are held against, beside each other.
import type { Net } from "../../legacy/net";
import type { Problem } from "../../support/problems";
import type { Check } from "../checks/checks";
import { recordingChecks, structureChecks } from "../checks/recording-checks";
import type { ParameterMap } from "../sides/parameter-sources";
import type { Outcome, Trial } from "../trials/trial";
import type { RefereeOptions } from ".";
import type { Recording } from "./recording";

export interface Witness {
  readonly description: string;
  /** Of the variables' names and shapes, and of which outputs and losses there are. */
  readonly structure: readonly Check[];
  /** Of what it could not judge. Complete once the checks are made. */
  readonly warnings?: readonly Problem[];
  checks(trial: Trial, outcome: Outcome, actual: "old graph" | "model"): Check[];
}

export function recordingWitness(net: Net, recording: Recording, file: string): Witness {
  return {
    description: `the recording ${file}`,
    structure: structureChecks(net, recording),
    checks: (trial, outcome, actual) => recordingChecks(net, recording, trial, outcome, actual),
  };
}

/** `old` has the old graph's outcome of each trial, as far as it ran. */
export async function returnnWitness(
  net: Net,
  map: ParameterMap,
  trials: readonly Trial[],
  options: RefereeOptions,
  tolerance: number,
  old: ReadonlyMap<Trial, Outcome>,
): Promise<Witness> {
  const { LiveWitness } = await import("./live-witness.js");
  return new LiveWitness(net, map, trials, tolerance, old).run(options);
}
