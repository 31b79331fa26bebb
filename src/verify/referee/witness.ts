// What the old graph and the model are held against, beside each other.
import type { Net } from "../../legacy/net";
import type { ParameterMap } from "../sides/parameter-sources";
import type { Check, Pairing } from "../checks/checks";
import type { RefereeOptions } from ".";
import { outcomeChecks } from "../checks/outcome-checks";
import type { Recording } from "./recording";
import { recordingChecks, structureChecks, variableChecks } from "../checks/recording-checks";
import { parameterGradientChecks, variableGradientChecks } from "../checks/training-checks";
import type { Outcome, Trial } from "../trials/trial";

export interface Witness {
  readonly description: string;
  /** Of the variables' names and shapes. */
  readonly structure: readonly Check[];
  checks(trial: Trial, outcome: Outcome, actual: "old graph" | "model"): Check[];
}

export function recordingWitness(net: Net, recording: Recording, file: string): Witness {
  return {
    description: `the recording ${file}`,
    structure: structureChecks(net, recording),
    checks: (trial, outcome, actual) => recordingChecks(net, recording, trial, outcome, actual),
  };
}

export async function returnnWitness(
  net: Net,
  map: ParameterMap,
  trials: readonly Trial[],
  options: RefereeOptions,
  tolerance: number,
): Promise<Witness> {
  const { runReturnn } = await import("./index.js");
  const { variables, outcomes, version } = await runReturnn(net, trials, options);
  return {
    description: version,
    structure: variableChecks(net, variables, "RETURNN"),
    checks(trial, outcome, actual) {
      const expected = outcomes[trials.indexOf(trial)] as Outcome | undefined;
      if (!expected) return [];
      const sides: Pairing = { expected: "RETURNN", actual, trial: trial.name, tolerance };
      const checks = outcomeChecks(net, expected, outcome, sides);
      if (!expected.gradients || !outcome.gradients || expected.losses.size === 0) return checks;
      return checks.concat(
        actual === "model"
          ? parameterGradientChecks(net, map, expected.gradients, outcome.gradients, sides)
          : variableGradientChecks(expected.gradients, outcome.gradients, sides),
      );
    },
  };
}
