// TensorFlow.js's optimisers keep their state by position in the list of gradients. So each
// parameter is given a position for good.
import type { tf } from "../../backend";
import { NnError } from "../core/context";
import type { Parameter } from "../core/parameter";

/** What nn needs of a TensorFlow.js optimiser, such as `tf.train.adam()`. */
export type Optimizer = Pick<tf.Optimizer, "applyGradients">;

/** The fields of an optimiser that hold its state, by the names that they have in a file. */
export interface OptimizerLayout {
  readonly kind: string;
  /** Lists with one variable for each position. */
  readonly slots: Readonly<Record<string, string>>;
  /** Variables that all parameters share. */
  readonly scalars?: Readonly<Record<string, string>>;
}

/** By class name, since `instanceof` holds between any two of them. */
const layouts = new Map<unknown, OptimizerLayout>(
  Object.entries<OptimizerLayout>({
    Adam: {
      kind: "adam",
      slots: { m: "accumulatedFirstMoment", v: "accumulatedSecondMoment" },
      scalars: { beta1Power: "accBeta1", beta2Power: "accBeta2" },
    },
    Adamax: {
      kind: "adamax",
      slots: { m: "accumulatedFirstMoment", v: "accumulatedWeightedInfNorm" },
      scalars: { beta1Power: "accBeta1", iteration: "iteration" },
    },
    Adadelta: {
      kind: "adadelta",
      slots: { squares: "accumulatedGrads", updates: "accumulatedUpdates" },
    },
    Adagrad: { kind: "adagrad", slots: { squares: "accumulatedGrads" } },
    RMSProp: {
      kind: "rmsprop",
      slots: {
        squares: "accumulatedMeanSquares",
        momentum: "accumulatedMoments",
        mean: "accumulatedMeanGrads",
      },
    },
    Momentum: { kind: "momentum", slots: { momentum: "accumulations" } },
    SGD: { kind: "sgd", slots: {} },
  }),
);

function findLayout(optimizer: Optimizer): OptimizerLayout | undefined {
  return layouts.get((optimizer as Partial<tf.Optimizer>).getClassName?.());
}

export function layoutOf(optimizer: Optimizer, caller: string): OptimizerLayout {
  const layout = findLayout(optimizer);
  if (layout) return layout;
  throw new NnError(`${caller} takes only the optimisers of nn.optimizers`);
}

type Named = readonly [name: string, parameter: Parameter];

const owners = new WeakMap<Optimizer, Named[]>();

/** Whose state lies at each position. */
export function ownersIn(optimizer: Optimizer): Named[] {
  if (!owners.has(optimizer)) owners.set(optimizer, []);
  return owners.get(optimizer) as Named[];
}

/** Where the optimiser has state for each parameter: its own, or else that of its name and shape. */
export function positionsIn(
  optimizer: Optimizer,
  parameters: readonly Named[],
): (number | undefined)[] {
  const present = new Set(parameters.map(([, parameter]) => parameter));
  const label = ([name, { shape }]: Named): string => `${name} ${shape.join()}`;
  const known = new Map<Parameter | string, number>();
  ownersIn(optimizer).forEach((owner, at) =>
    known.set(present.has(owner[1]) ? owner[1] : label(owner), at),
  );
  return parameters.map((named) => known.get(named[1]) ?? known.get(label(named)));
}

/** One step. A parameter with no gradient keeps its values and its state. */
export function applyGradients(
  optimizer: Optimizer,
  parameters: readonly Named[],
  gradients: ReadonlyMap<Parameter, tf.Tensor>,
): void {
  const entryOf = (parameter: Parameter): { name: string; tensor: tf.Tensor } => {
    const tensor = gradients.get(parameter);
    return { name: tensor ? parameter.variable.name : "", tensor: tensor as tf.Tensor };
  };
  // An optimiser of the user's own need not skip an entry that has no gradient.
  if (!findLayout(optimizer)) return optimizer.applyGradients([...gradients.keys()].map(entryOf));
  const list = ownersIn(optimizer);
  positionsIn(optimizer, parameters).forEach((position, index) => {
    const named = parameters[index];
    if (gradients.has(named[1])) list[position ?? list.length] = named;
  });
  optimizer.applyGradients(list.map(([, parameter]) => entryOf(parameter)));
}

/** The optimiser's current learning rate. */
export function learningRate(optimizer: Optimizer): number {
  layoutOf(optimizer, "learningRate");
  return Reflect.get(optimizer, "learningRate") as number;
}

/** Sets the learning rate from the next step on. The optimiser keeps its state. */
export function setLearningRate(optimizer: Optimizer, rate: number): void {
  layoutOf(optimizer, "setLearningRate");
  if (!(rate >= 0 && rate < Infinity))
    throw new NnError(`the learning rate ${rate} is not a number from 0 on`);
  if ("setLearningRate" in optimizer) (optimizer as tf.SGDOptimizer).setLearningRate(rate);
  else Reflect.set(optimizer, "learningRate", rate);
}
