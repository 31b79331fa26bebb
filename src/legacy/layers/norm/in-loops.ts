// A batch norm in a loop depends on whether RETURNN runs it step by step or on all steps at once.
import type { Problem } from "../../../support/problems";
import type { Variable } from "../../graph/variable";
import type { BatchNormFacts } from "./batch-and-layer";

/** Until `param_version` 2, the variables have an axis of size 1 for each other axis, so for the steps too. */
export function addAxisForSteps({ mean, variance, gamma, beta, x }: BatchNormFacts): void {
  for (const variable of [mean, variance, gamma, beta]) {
    if (variable?.shape.length === x.data.dims.length && variable.shape.length > 1)
      variable.shape = [1, ...variable.shape];
  }
}

/** Says so if, outside training too, one step's result depends on the statistics of other steps. */
export function stepStatisticsProblem(facts: BatchNormFacts): Problem | undefined {
  const usesBatchAlone = facts.alwaysUsesBatch && facts.runningShare === 0;
  if (facts.alwaysUsesBatch && facts.runningShare !== 1 && facts.spansSteps) {
    return {
      message:
        'with "force_sample", RETURNN normalises by the statistics of all steps of its loop at once, which is not supported',
      hint: "Move the batch norm before or behind the loop.",
    };
  }
  if (!facts.alwaysUpdates || usesBatchAlone) return undefined;
  return {
    message:
      "its batch norm updates the running statistics outside training too, which is not supported in a loop: RETURNN's result depends on which layers it moves out",
    hint: 'Set "update_sample_only_in_training" to True, or move the batch norm out of the loop.',
  };
}

/** The running statistics that each step of a loop moves. */
export const movedEachStep = new WeakSet<Variable>();

/** For a batch norm that stays in its loop. Gives the notice for it. */
export function markStepUpdates({ mean, variance }: BatchNormFacts): Problem {
  movedEachStep.add(mean).add(variance);
  return {
    message:
      "in training, RETURNN's steps do not move this batch norm's running statistics one after the other, and can drive the variance below zero",
    hint: "The model moves them step by step, so they are not compared with RETURNN's.",
  };
}
