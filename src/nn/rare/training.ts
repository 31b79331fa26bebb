// The state of training, as tensors.
import { context } from "../core/context";
import { primitive } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { constant } from "../creation";

let stepCount = 0;

/** `isTraining` as a scalar. */
export function trainFlag(): Tensor {
  return primitive("trainFlag", [], {}, () => constant(context.isTraining));
}

/** What `setGlobalTrainStep` was last given, as a scalar; at first 0. */
export function globalTrainStep(): Tensor {
  return primitive("globalTrainStep", [], {}, () => constant(stepCount, [], { dtype: "int32" }));
}

export function setGlobalTrainStep(step: number): void {
  stepCount = step;
}
