import { reduce, tf, unary } from "../../backend";
import { freeSpentGradients } from "../../backend/gradients";
import { context, NnError } from "../core/context";
import { requireBackend } from "../core/device";
import { interceptable } from "../core/intercept";
import { fill } from "../core/layout";
import type { Module } from "../core/module";
import type { Parameter } from "../core/parameter";
import { primitive, wrap } from "../core/primitive";
import { scope } from "../core/scope";
import type { Tensor } from "../core/tensor";
import { collectLosses, type Loss } from "../losses/collection";
import { constant } from "../sources/creation";
import { checkClipping, clipped, type Clipping } from "./clipping";
import { applyGradients, type Optimizer } from "./optimizer-slots";

/** Runs `compute` with dropout, masking and batch statistics switched on. */
export function training<T>(compute: () => T): T {
  const before = context.isTraining;
  context.isTraining = true;
  try {
    return compute();
  } finally {
    context.isTraining = before;
  }
}

let stepCount = 0;

/** How many training steps have been taken, as a scalar. */
export function globalStep(): Tensor {
  return primitive("globalStep", [], {}, () => constant(stepCount, [], { dtype: "int32" }));
}

/** Sets the number of training steps taken so far, as when resuming a training. */
export function setGlobalStep(step: number): void {
  stepCount = step;
}

/** `isTraining` as a scalar. */
export function trainFlag(): Tensor {
  return primitive("trainFlag", [], {}, () => constant(context.isTraining));
}

/** Whether the code runs within `training` or `trainStep`. */
export function isTraining(): boolean {
  return interceptable("isTraining", [], () => context.isTraining);
}

/** The scaled losses plus each parameter's `weightDecay` times its sum of squares. */
export function totalLoss(
  model: Pick<Module, "parameters">,
  losses: ReadonlyMap<string, Loss>,
): Tensor {
  return scope(() => {
    let total = constant(0);
    for (const { sum, normalized, scale, useNormalizedLoss } of losses.values()) {
      if (scale !== 0) total = total.add((useNormalizedLoss ? normalized : sum).mul(scale));
    }
    for (const parameter of model.parameters()) {
      if (parameter.weightDecay === 0) continue;
      const squares = unary("square", parameter.learnedPart());
      const sum = wrap(reduce("sum", squares, [...squares.shape.keys()]), []);
      total = total.add(sum.mul(parameter.weightDecay));
    }
    return total;
  });
}

/** The total loss of one step of training, and each marked loss by name. */
export interface StepResult {
  readonly total: number;
  readonly losses: Map<string, Loss>;
}

function differentiate(
  model: Module,
  forward: () => unknown,
): StepResult & { gradients: [string, Parameter, tf.Tensor][] } {
  requireBackend();
  const trainable = model.namedParameters().filter(([, parameter]) => parameter.trainable);
  if (trainable.length === 0) throw new NnError("the model has no trainable parameter");
  const variables = trainable.map(([, parameter]) => parameter.variable);
  let losses = new Map<string, Loss>();
  const objective = (): tf.Tensor => {
    ({ losses } = collectLosses(() => void forward()));
    if (losses.size === 0) throw new NnError("nothing was marked as a loss; were targets given?");
    const { raw } = totalLoss(model, losses);
    freeSpentGradients();
    return raw;
  };
  const { value, grads } = tf.engine().gradients(objective, variables, undefined, true);
  return {
    total: value.dataSync()[0],
    losses,
    gradients: trainable.map(([name, parameter], index) => [
      name,
      parameter,
      grads[index] ?? fill(parameter.shape, 0),
    ]),
  };
}

/** The total loss of `forward`, and its gradient by parameter name. Leaves the train flag alone. */
export function gradients(
  model: Module,
  forward: () => unknown,
): StepResult & { readonly gradients: Map<string, Tensor> } {
  return scope(() => {
    const { gradients, ...result } = differentiate(model, forward);
    const entries = gradients.map(([name, { dims }, raw]) => [name, wrap(raw, dims)] as const);
    return { ...result, gradients: new Map(entries) };
  });
}

/** Runs `forward` in training mode, clips the gradients, and lets the optimiser take one step. */
export function trainStep(
  model: Module,
  optimizer: Optimizer,
  forward: () => unknown,
  clipping: Clipping = {},
): StepResult {
  checkClipping(clipping);
  return scope(() => {
    const { gradients, ...result } = training(() => differentiate(model, forward));
    const limited = clipped(
      gradients.map(([, , tensor]) => tensor),
      clipping,
    );
    const byParameter = new Map(gradients.map(([, parameter], at) => [parameter, limited[at]]));
    applyGradients(optimizer, model.namedParameters(), byParameter);
    stepCount++;
    return result;
  });
}

/** TensorFlow.js's optimisers, so that training needs no second import. */
export const optimizers: typeof tf.train = tf.train;
