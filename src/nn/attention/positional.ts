import { tf } from "../../backend";
import { type Dim, singleStepDim, SpatialDim } from "../core/dim";
import { Module } from "../core/module";
import { type Initial, Parameter } from "../core/parameter";
import { composite, primitive, wrap } from "../core/primitive";
import { LayerState } from "../core/state";
import type { Tensor } from "../core/tensor";
import { constant, dimValue, length, rangeOverDim } from "../sources/creation";
import { clip } from "../math/elementwise";
import { gather } from "../sequence/gather";
import { Glorot } from "../init";
import type { StepOptions } from "../sequence/frames";

export interface SinusoidOptions {
  readonly dim: Dim;
  /** With false, the wavelengths stop one step short of the longest, as in RETURNN's frontend. */
  readonly endpoint?: boolean;
}

/** The angle by which each wave advances from one position to the next. */
export function waveRates(size: number, endpoint: boolean): Float32Array {
  const waves = Math.floor(size / 2);
  const decay = Math.fround(Math.log(10000) / Math.max(1, endpoint ? waves - 1 : waves));
  return new Float32Array(waves).map((_, wave) => Math.exp(Math.fround(-wave * decay)));
}

/** Sines, then cosines, of `positions` at wavelengths from 2π to 10000 · 2π. */
export function sinusoids(positions: Tensor, { dim, endpoint = true }: SinusoidOptions): Tensor {
  return primitive("sinusoids", [positions], { dim, endpoint }, (x) => {
    const { size } = dim;
    const rates = waveRates(size, endpoint);
    const waves = rates.length;
    const steps = x.hostValues();
    const values = new Float32Array(steps.length * size);
    for (let row = 0; row < steps.length; row++) {
      for (let wave = 0; wave < waves; wave++) {
        const angle = Math.fround(steps[row] * rates[wave]);
        values[row * size + wave] = Math.sin(angle);
        values[row * size + waves + wave] = Math.cos(angle);
      }
    }
    return wrap(tf.tensor(values, [...x.shape, size], "float32"), [...x.dims, dim]);
  });
}

/** The sinusoids of each frame's position, on a sequence or a step. The state counts the frames. */
export function positionalEncoding(
  dim: Dim,
  { axis, state, offset = 0 }: StepOptions & { readonly offset?: Tensor | number },
): [Tensor, LayerState] {
  return composite("positionalEncoding", [], () => {
    const start = state?.position ?? constant(0, [], { dtype: "int32" });
    const positions = axis === singleStepDim ? start : rangeOverDim(axis).add(start);
    const position = start.add(length(axis));
    return [sinusoids(positions.add(offset), { dim }), new LayerState({ position })];
  });
}

/** The queries and keys between which `RelativePositionalEncoding` measures distances. */
export interface RelativeAxes {
  /** The time dim, or `nn.singleStepDim` for one frame. */
  readonly queryAxis: Dim;
  readonly keyAxis: Dim;
  /** The key position of the first query. By default the last query is at the last key. */
  readonly queryOffset?: Tensor | number;
}

/** Each key's position minus each query's. */
export function relativePositions({ queryAxis, keyAxis, queryOffset }: RelativeAxes): Tensor {
  const offset = queryOffset ?? dimValue(keyAxis).sub(dimValue(queryAxis));
  const keys = rangeOverDim(keyAxis).sub(offset);
  return queryAxis === singleStepDim ? keys : keys.sub(rangeOverDim(queryAxis));
}

/** How far a `RelativePositionalEncoding` tells distances apart, and whether it is learnt. */
export interface RelativeEncodingOptions {
  /** Larger distances count as this one. */
  readonly clipping?: number;
  /** Sinusoids instead of a learned table. */
  readonly fixed?: boolean;
  readonly weightInit?: Initial;
}

/**
 * A vector for each distance between a query and a key. Pass it to a self-attention's `forward` as
 * `keyShift`.
 */
export class RelativePositionalEncoding extends Module {
  /** Over `[2 * clipping + 1, outDim]`. */
  weight: Parameter | undefined;
  readonly clipping: number;
  readonly distanceDim: Dim;

  constructor(
    readonly outDim: Dim,
    { clipping = 16, fixed = false, weightInit = Glorot() }: RelativeEncodingOptions = {},
  ) {
    super();
    this.clipping = clipping;
    this.distanceDim = SpatialDim("distance", 2 * clipping + 1);
    if (!fixed) this.weight = new Parameter([this.distanceDim, outDim], { initial: weightInit });
  }

  forward(axes: RelativeAxes): Tensor {
    const { clipping, distanceDim, outDim } = this;
    const table = this.weight ?? sinusoids(rangeOverDim(distanceDim), { dim: outDim });
    const distances = clip(relativePositions(axes), { min: -clipping, max: clipping });
    return gather(table, { axis: distanceDim, indices: distances.add(clipping) });
  }
}
