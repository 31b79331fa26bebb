import { replaceDim, split } from "../axes/shape";
import { NnError } from "../core/context";
import { type Dim, FeatureDim } from "../core/dim";
import { Module } from "../core/module";
import { type Initial, Parameter } from "../core/parameter";
import { composite } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { Glorot } from "../init";
import { sigmoid } from "../math/elementwise";
import { dot } from "../math/reduce";
import { gather } from "../sequence/gather";

/** What modules with a weight and a bias have in common. */
export interface WeightOptions {
  /** An existing parameter to share. Its dims may stand in any order. */
  readonly weight?: Parameter;
  /** False for none, or an existing parameter to share. */
  readonly bias?: boolean | Parameter;
  readonly weightInit?: Initial;
  readonly biasInit?: Initial;
}

/** The input dim of a matrix, which wins if the output dim is the same. */
export function asInputDim(inDim: Dim, outDim: Dim): Dim {
  return inDim.equals(outDim) ? inDim.copy({ matchPriority: 1 }) : inDim;
}

export function makeMatrix(inDim: Dim, outDim: Dim, initial: Initial = Glorot()): Parameter {
  return new Parameter([asInputDim(inDim, outDim), outDim], { initial });
}

export function makeBias(
  dim: Dim,
  { bias = true, biasInit }: WeightOptions,
): Parameter | undefined {
  if (typeof bias !== "boolean") return bias.verifyOutShape([dim]);
  return bias ? new Parameter([dim], { initial: biasInit }) : undefined;
}

/** `x` times a matrix. Labels stand for one-hot vectors, so they pick rows. */
export function project(x: Tensor, weight: Tensor, inDim: Dim, outDim: Dim): Tensor {
  if (!inDim.equals(outDim) && x.has(outDim)) {
    throw new NnError(`${x} already has the output dim ${outDim}`);
  }
  if (x.dtype === "float32" || (x.has(inDim) && !x.sparseDim)) {
    return dot(x, weight, { reduce: inDim });
  }
  if (x.sparseDim && x.sparseDim.size !== inDim.size) {
    throw new NnError(`${x} does not hold labels of ${inDim}`);
  }
  return gather(weight, { axis: inDim, indices: x });
}

export interface LinearOptions extends WeightOptions {
  /** Multiplies by the transpose of a shared square `weight`, where `inDim` is also `outDim`. */
  readonly transposed?: boolean;
}

function projectTransposed(x: Tensor, weight: Tensor, dim: Dim): Tensor {
  const rows = FeatureDim("rows", dim.size as number);
  const y = project(x, replaceDim(weight, { from: dim, to: rows }), dim, rows);
  return replaceDim(y, { from: rows, to: dim });
}

/**
 * `x · weight + bias`, from `inDim` to `outDim`. Labels as input stand for one-hot vectors, and so
 * pick rows of the weight.
 */
export class Linear extends Module {
  /** Over `[inDim, outDim]`. */
  weight: Parameter;
  bias: Parameter | undefined;
  readonly transposed: boolean;

  constructor(
    readonly inDim: Dim,
    readonly outDim: Dim,
    options: LinearOptions = {},
  ) {
    super();
    this.transposed = options.transposed ?? false;
    if (this.transposed && !inDim.equals(outDim))
      throw new NnError(
        `${inDim} and ${outDim} tell the weight's axes apart; leave out "transposed"`,
      );
    this.weight =
      options.weight?.verifyOutShape([inDim, outDim]) ??
      makeMatrix(inDim, outDim, options.weightInit);
    this.bias = makeBias(outDim, options);
  }

  forward(x: Tensor): Tensor {
    return composite("Linear", [x], () => {
      const y = this.transposed
        ? projectTransposed(x, this.weight, this.inDim)
        : project(x, this.weight, this.inDim, this.outDim);
      return this.bias ? y.add(this.bias) : y;
    });
  }
}

/** A `Linear` for labels, by default without a bias. */
export class Embedding extends Linear {
  constructor(inDim: Dim, outDim: Dim, options: LinearOptions = {}) {
    super(inDim, outDim, { ...options, bias: options.bias ?? false });
  }
}

/** A function that acts on each value of a tensor, such as `relu`. */
export type Activation = (x: Tensor) => Tensor;

/** For `gating`. By default it halves the feature dim, and the values get no activation. */
export interface GatingOptions {
  readonly axis?: Dim;
  readonly activation?: Activation;
  readonly gateActivation?: Activation;
  readonly outDim?: Dim;
}

/** A gated linear unit: the first half of the features times the sigmoid of the second. */
export function gating(x: Tensor, options: GatingOptions = {}): Tensor {
  return composite("gating", [x], () => {
    const { axis = x.featureDim, outDim = axis.div(2), activation } = options;
    const [values, gates] = split(x, { axis, outDims: [outDim, outDim] });
    return (activation?.(values) ?? values).mul((options.gateActivation ?? sigmoid)(gates));
  });
}
