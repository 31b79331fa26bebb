import { Dim, FeatureDim, SpatialDim } from "../core/dim";
import { Module } from "../core/module";
import { type Initial, Parameter } from "../core/parameter";
import { composite } from "../core/primitive";
import type { LayerState } from "../core/state";
import type { Tensor } from "../core/tensor";
import { dimValue, rangeOverDim } from "../sources/creation";
import { dropout } from "../random/dropout";
import { where } from "../math/elementwise";
import { gather } from "../sequence/gather";
import { extendHistory } from "../loop/history";
import { Glorot } from "../init";
import { Linear } from "../linear/projection";
import {
  type RelativePositionalEncoding,
  relativePositions,
  type SinusoidOptions,
  sinusoids,
} from "./positional";
import { dot, softmax } from "../math/reduce";
import type { StepOptions } from "../sequence/frames";
import { mergeDims, replaceDim, split, splitDims } from "../axes/shape";
import { maskPadding } from "../sequence/masking";

/**
 * For `dotAttention`. By default the energies are divided by the square root of the size of
 * `keyDim`.
 */
export interface DotAttentionOptions {
  /** The dim over which queries and keys are compared. */
  readonly keyDim: Dim;
  /** The dim of the keys and values that is attended over. */
  readonly axis: Dim;
  /** By default one over the square root of `keyDim`. */
  readonly scale?: number;
  /** Added to the scaled energies. */
  readonly bias?: Tensor;
  /** False where a key must not be seen. */
  readonly mask?: Tensor;
  /** The energy of keys that are masked or past the end; by default minus infinity. */
  readonly maskValue?: number;
  readonly dropout?: number;
  /** The dims over which the dropout mask varies; by default all. */
  readonly dropoutAxis?: Dim | readonly Dim[];
  /** Whether each step of a loop has its own dropout mask; by default as in `nn.dropout`. */
  readonly dropoutPerStep?: boolean;
}

/**
 * Scaled dot-product attention: the values, weighted by the softmax of query times keys. Padded
 * keys get no weight.
 */
export function dotAttention(
  query: Tensor,
  keys: Tensor,
  values: Tensor,
  options: DotAttentionOptions,
): Tensor {
  const { keyDim, axis, scale = keyDim.size ** -0.5, bias, mask, maskValue } = options;
  return composite("dotAttention", [query, keys, values], () => {
    let energy = dot(query.mul(scale), keys, { reduce: keyDim });
    if (bias) energy = energy.add(bias);
    if (mask) energy = where(mask, energy, maskValue ?? -Infinity);
    const isFilled = maskValue !== undefined;
    if (isFilled) energy = maskPadding(energy, { axis, value: maskValue });
    const noise = {
      rate: options.dropout ?? 0,
      axis: options.dropoutAxis,
      perStep: options.dropoutPerStep,
    };
    const weights = dropout(softmax(energy, { axis, maskPadding: !isFilled }), noise);
    return dot(weights, values, { reduce: axis, maskPadding: false });
  });
}

/** The heads and sizes of a self-attention. With `outDim`, a projection follows it. */
export interface SelfAttentionOptions {
  readonly numHeads: number | Dim;
  /** Of all heads together; by default the input dim. */
  readonly keyDim?: Dim;
  readonly valueDim?: Dim;
  /** Adds a projection `proj` to this dim. Without it, the output has `valueDim`. */
  readonly outDim?: Dim;
  readonly bias?: boolean;
  readonly attentionDropout?: number;
  /** Drops the same keys for all sequences, heads and queries, as RETURNN's frontend does. */
  readonly broadcastDropout?: boolean;
  /** The energy of the frames that must not be seen; by default minus infinity. */
  readonly maskValue?: number;
  readonly weightInit?: Initial;
}

/** Relative positions for one call of a self-attention, as RETURNN's `key_shift`. */
export interface KeyShiftOptions {
  /** Adds a vector for each distance to the keys. Its size is that of one head's key. */
  readonly keyShift?: RelativePositionalEncoding;
}

interface ForgetOptions {
  /** The state that is returned holds only the frames of this call. */
  readonly forget?: boolean;
}

interface Attended extends KeyShiftOptions {
  readonly queryAxis: Dim;
  readonly keyAxis: Dim;
  readonly mask?: Tensor;
}

abstract class MultiHeadAttention extends Module {
  /** Its outputs lie head by head: query, key, value. */
  qkv: Linear;
  proj: Linear | undefined;
  readonly headsDim: Dim;
  readonly headKeyDim: Dim;
  readonly headValueDim: Dim;
  readonly valueDim: Dim;
  readonly attentionDropout: number;
  readonly broadcastDropout: boolean;
  readonly maskValue: number | undefined;

  constructor(inDim: Dim, options: SelfAttentionOptions) {
    super();
    const { numHeads, keyDim = inDim, valueDim = inDim, outDim, bias, weightInit } = options;
    this.headsDim = numHeads instanceof Dim ? numHeads : SpatialDim("heads", numHeads);
    this.headKeyDim = FeatureDim("head-key", keyDim.div(this.headsDim).size);
    this.headValueDim = FeatureDim("head-value", valueDim.div(this.headsDim).size);
    this.valueDim = valueDim;
    this.attentionDropout = options.attentionDropout ?? 0;
    this.broadcastDropout = options.broadcastDropout ?? false;
    this.maskValue = options.maskValue;
    const qkvDim = FeatureDim("qkv", 2 * keyDim.size + valueDim.size);
    this.qkv = new Linear(inDim, qkvDim, { bias, weightInit });
    if (outDim) this.proj = new Linear(valueDim, outDim, { bias, weightInit });
  }

  protected splitHeads(x: Tensor): [query: Tensor, keys: Tensor, values: Tensor] {
    const outDims = [this.headKeyDim, this.headKeyDim, this.headValueDim] as const;
    const axis = outDims.reduce((sum, dim) => sum.add(dim));
    const dims = [this.headsDim, axis];
    return split(splitDims(this.qkv.forward(x), { axis: this.qkv.outDim, dims }), {
      axis,
      outDims,
    });
  }

  protected attend(
    query: Tensor,
    keys: Tensor,
    values: Tensor,
    over: Attended,
    bias?: Tensor,
  ): Tensor {
    const { headKeyDim: keyDim, attentionDropout: dropout, maskValue } = this;
    const { keyShift, keyAxis: axis, mask } = over;
    if (keyShift) {
      const shifts = replaceDim(keyShift.forward(over), { from: keyShift.outDim, to: keyDim });
      bias = dot(query.mul(keyDim.size ** -0.5), shifts, { reduce: keyDim });
    }
    const heads = dotAttention(query, keys, values, {
      keyDim,
      axis,
      bias,
      mask,
      maskValue,
      dropout,
      ...(this.broadcastDropout && { dropoutAxis: axis, dropoutPerStep: false }),
    });
    const dims = [this.headsDim, this.headValueDim];
    const [y] = mergeDims(heads, { dims, outDim: this.valueDim });
    return this.proj?.forward(y) ?? y;
  }
}

function asKeys(tensors: Tensor[], axis: Dim): [Tensor[], Dim] {
  const keyAxis = SpatialDim(`${axis.name}:keys`, axis.isStatic ? axis.size : undefined);
  return [tensors.map((x) => replaceDim(x, { from: axis, to: keyAxis })), keyAxis];
}

/** Multi-head self-attention, in which each frame attends to its whole sequence. */
export class SelfAttention extends MultiHeadAttention {
  forward(x: Tensor, { axis, keyShift }: KeyShiftOptions & { readonly axis: Dim }): Tensor {
    const [query, ...memory] = this.splitHeads(x);
    const [[keys, values], keyAxis] = asKeys(memory, axis);
    return this.attend(query, keys, values, { queryAxis: axis, keyAxis, keyShift });
  }
}

/** Each frame attends to itself and those before it. The state holds their keys and values. */
export class CausalSelfAttention extends MultiHeadAttention {
  forward(x: Tensor, options: StepOptions & KeyShiftOptions & ForgetOptions): [Tensor, LayerState] {
    const { axis, keyShift, forget } = options;
    const [query, keys, values] = this.splitHeads(x);
    const { frames, axis: keyAxis, valid: mask, state } = extendHistory({ keys, values }, options);
    const y = this.attend(query, frames.keys, frames.values, {
      queryAxis: axis,
      keyAxis,
      mask,
      keyShift,
    });
    return [y, forget ? extendHistory({ keys, values }, { axis }).state : state];
  }
}

/** Self-attention that compares queries with contents and distances apart, as in Transformer-XL. */
export class RelPosSelfAttention extends MultiHeadAttention {
  /** Projects the sinusoids of a distance, key minus query, to the heads' keys. */
  positions: Linear;
  contentBias: Parameter;
  positionBias: Parameter;
  readonly endpoint: boolean | undefined;

  constructor(inDim: Dim, options: SelfAttentionOptions & Pick<SinusoidOptions, "endpoint">) {
    super(inDim, options);
    this.endpoint = options.endpoint;
    const { weightInit = Glorot() } = options;
    const dims = [this.headsDim, this.headKeyDim];
    this.positions = new Linear(inDim, dims[0].mul(dims[1]), { bias: false, weightInit });
    this.contentBias = new Parameter(dims, { initial: weightInit });
    this.positionBias = new Parameter(dims, { initial: weightInit });
  }

  forward(x: Tensor, { axis }: { readonly axis: Dim }): Tensor {
    const { headsDim, headKeyDim, positions, endpoint } = this;
    const [query, ...memory] = this.splitHeads(x);
    const [[keys, values], keyAxis] = asKeys(memory, axis);
    const over = { queryAxis: axis, keyAxis };

    const farthest = dimValue(axis).sub(1);
    const distanceDim = axis.mul(2).sub(1);
    const waves = sinusoids(rangeOverDim(distanceDim).sub(farthest), {
      dim: positions.inDim,
      endpoint,
    });
    const dims = [headsDim, headKeyDim];
    const byDistance = splitDims(positions.forward(waves), { axis: positions.outDim, dims });
    const scaled = query.add(this.positionBias).mul(headKeyDim.size ** -0.5);
    const energies = dot(scaled, byDistance, { reduce: headKeyDim });
    const indices = relativePositions(over).add(farthest);
    const bias = gather(energies, { axis: distanceDim, indices });
    return this.attend(query.add(this.contentBias), keys, values, over, bias);
  }
}
