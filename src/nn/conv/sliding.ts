import * as kernels from "../../backend";
import { NnError } from "../core/context";
import { asDims, type Dim, SpatialDim } from "../core/dim";
import { product } from "../core/host";
import { aligned, otherDims, reshaped, sizesOf } from "../core/layout";
import { Module } from "../core/module";
import { standIn } from "../core/new-dims";
import { Parameter } from "../core/parameter";
import { composite, primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { Glorot } from "../init";
import { asInputDim, makeBias, type WeightOptions } from "../linear/projection";
import { maximum } from "../math/elementwise";
import { maskPadding } from "../sequence/masking";
import { ones } from "../sources/creation";

/** One number for all axes, or one for each. */
export type PerAxis = number | readonly number[];
type Margins = readonly [before: number, after: number];
/**
 * How a convolution or pooling pads: not at all (`"valid"`), so as to keep the length, or by given
 * amounts. With strides, TensorFlow centres `"same"` on the padded size of the batch; nn does so
 * only with `maskPadding: false`.
 */
export type Padding = "same" | "sameStatic" | "valid" | number | readonly (number | Margins)[];

export type Axes = Dim | readonly Dim[];
/** A tensor, followed by the dim that each of the axes has become. */
export type WithDims<A extends Axes> = A extends readonly [Dim, Dim, Dim]
  ? [Tensor, Dim, Dim, Dim]
  : A extends readonly [Dim, Dim]
    ? [Tensor, Dim, Dim]
    : A extends Dim | readonly [Dim]
      ? [Tensor, Dim]
      : [Tensor, ...Dim[]];

export interface AxisOptions<A extends Axes> {
  readonly axis: A;
  /** Names for the resulting dims. */
  readonly outDim?: Axes;
}

interface SlidingOptions {
  readonly padding?: Padding;
  readonly strides?: PerAxis;
  readonly dilation?: PerAxis;
  /** With false, windows at the end of a shorter sequence see the batch's padding. */
  readonly maskPadding?: boolean;
}

interface Windows {
  readonly axis: readonly Dim[];
  readonly outDims: readonly Dim[];
  readonly strides: number[];
  readonly dilations: number[];
  readonly padding: Margins[];
}

function perAxis<T>(value: T | readonly T[], count: number, what: string): T[] {
  if (!Array.isArray(value)) return new Array<T>(count).fill(value as T);
  if (value.length === count) return [...value];
  throw new NnError(`${what} has ${value.length} entries for ${count} axes`);
}

function layOut(
  x: Tensor,
  size: PerAxis,
  options: SlidingOptions & Pick<ConvOptions, "padToPower"> & AxisOptions<Axes>,
): Windows {
  const { padding: given = "valid", maskPadding: masks = true } = options;
  const axis = asDims(options.axis);
  const strides = perAxis(options.strides ?? 1, axis.length, "strides");
  const dilations = perAxis(options.dilation ?? 1, axis.length, "dilation");
  const sizes = perAxis(size, axis.length, "the window size");
  const kinds = perAxis<string | number | Margins>(given, axis.length, "padding");
  const padding: Margins[] = [];
  const outDims = axis.map((dim, index) => {
    const [kind, stride] = [kinds[index], strides[index]];
    const reach = (sizes[index] - 1) * dilations[index];
    const name = options.outDim && asDims(options.outDim)[index];
    const frames = x.size(dim);
    if (kind === "same" || kind === "sameStatic") {
      const lacking = (length: number): number => reach - ((length + stride - 1) % stride);
      const power = dim.isStatic ? undefined : options.padToPower;
      const total = Math.max(0, lacking(power ? kernels.nextPower(frames, power) : frames));
      // TensorFlow centres on the padded size, so that its result depends on the batch.
      const isCentred = dim.isStatic || (kind === "same" && !masks);
      const before = Math.floor((isCentred ? total : Math.max(0, reach + 1 - stride)) / 2);
      padding.push([before, Math.max(0, lacking(frames) - before)]);
      return standIn(name, dim.ceilDiv(stride));
    }
    if (typeof kind === "string" && kind !== "valid")
      throw new NnError(`unknown padding "${kind}"`);
    const amount = typeof kind === "string" ? 0 : kind;
    const [before, after] = typeof amount === "number" ? [amount, amount] : amount;
    padding.push([before, after]);
    return standIn(name, dim.add(before + after - reach).ceilDiv(stride));
  });
  return { axis, outDims, strides, dilations, padding };
}

/** Runs a kernel over [everything else, ...axis, channels]. */
function slide(
  x: Tensor,
  { axis, outDims }: Pick<Windows, "axis" | "outDims">,
  [inChannels, outChannels]: readonly [readonly Dim[], readonly Dim[]],
  kernel: (raw: kernels.tf.Tensor) => kernels.tf.Tensor,
): Tensor {
  const rest = otherDims(x, [...axis, ...inChannels]);
  const shape = [product(sizesOf(rest)), ...sizesOf(axis), product(sizesOf(inChannels))];
  const raw = kernel(reshaped(aligned(x, [...rest, ...axis, ...inChannels]), shape));
  const dims = [...rest, ...outDims, ...outChannels];
  return wrap(reshaped(raw, sizesOf(dims)), dims);
}

function withDims<A extends Axes>(y: Tensor, dims: readonly Dim[]): WithDims<A> {
  return [y, ...dims] as WithDims<A>;
}

function makeFilter(
  size: PerAxis,
  channels: readonly [Dim, Dim],
  options: WeightOptions,
): Parameter {
  const taps = [size].flat().map((taps, index) => SpatialDim(`filter${index}`, taps));
  const dims = [...taps, asInputDim(...channels), channels[1]];
  const { weight = new Parameter(dims, { initial: options.weightInit ?? Glorot() }) } = options;
  if (weight.shape.join() !== sizesOf(dims).join()) {
    throw new NnError(`the shared ${weight} does not have the shape [${sizesOf(dims).join(", ")}]`);
  }
  return weight;
}

/** For a `Conv`. By default the padding is `"valid"`, and strides, dilation and groups are 1. */
export interface ConvOptions extends SlidingOptions, WeightOptions {
  /** One entry for each axis. */
  readonly filterSize: PerAxis;
  readonly groups?: number;
  /** With `maskPadding: false`, "same" pads as if the batch were as long as the next power of this. */
  readonly padToPower?: number;
}

/** A convolution over one to three axes. Its `weight` is over `[...filter, in / groups, out]`. */
export class Conv extends Module {
  /** Over `[...filterSize, inDim / groups, outDim]`. */
  weight: Parameter;
  bias: Parameter | undefined;
  readonly options: ConvOptions;

  constructor(
    readonly inDim: Dim,
    readonly outDim: Dim,
    options: ConvOptions,
  ) {
    super();
    this.options = options;
    const { filterSize, groups = 1 } = options;
    if (outDim.size % groups !== 0) throw new NnError(`${outDim} cannot form ${groups} groups`);
    this.weight = makeFilter(filterSize, [inDim.div(groups), outDim], options);
    this.bias = makeBias(outDim, options);
  }

  forward<const A extends Axes>(x: Tensor, options: AxisOptions<A>): WithDims<A> {
    const { inDim, outDim, weight, bias } = this;
    const { filterSize, groups, maskPadding: masks = true } = this.options;
    return composite("Conv", [x], () => {
      const windows = layOut(x, [filterSize].flat(), { ...this.options, ...options });
      const source = masks ? maskPadding(x, { axis: windows.axis }) : x;
      const settings = { ...this.options, ...windows, mode: this.options.padding, inDim, outDim };
      const y = primitive("conv", [source, weight], settings, (input, filter) =>
        slide(input, windows, [[inDim], [outDim]], (raw) =>
          kernels.conv(raw, filter.raw, { ...windows, groups }),
        ),
      );
      return withDims<A>(bias ? y.add(bias) : y, windows.outDims);
    });
  }
}

/** For a `TransposedConv`. The padding is `"same"` by default. */
export interface TransposedConvOptions extends WeightOptions {
  readonly filterSize: PerAxis;
  /** By default the filter size. */
  readonly strides?: PerAxis;
  readonly padding?: "same" | "valid";
  /** Chooses among the output lengths that a strided convolution maps to the input's. */
  readonly outputPadding?: number | readonly (number | undefined)[];
  /** Frames to drop at both ends. */
  readonly removePadding?: PerAxis;
  readonly maskPadding?: boolean;
}

/** A transposed convolution, which upsamples. Its `weight` is over `[...filter, out, in]`. */
export class TransposedConv extends Module {
  /** Over `[...filterSize, outDim, inDim]`. */
  weight: Parameter;
  bias: Parameter | undefined;

  constructor(
    readonly inDim: Dim,
    readonly outDim: Dim,
    readonly options: TransposedConvOptions,
  ) {
    super();
    this.weight = makeFilter(options.filterSize, [outDim, inDim], options);
    this.bias = makeBias(outDim, options);
  }

  forward<const A extends Axes>(x: Tensor, options: AxisOptions<A>): WithDims<A> {
    const { inDim, outDim, weight, bias } = this;
    const { filterSize, padding = "same", maskPadding: masks = true } = this.options;
    const axis = asDims(options.axis);
    const sizes = perAxis([filterSize].flat(), axis.length, "filterSize");
    const strides = perAxis(this.options.strides ?? sizes, axis.length, "strides");
    const extra = perAxis(this.options.outputPadding, axis.length, "outputPadding");
    const removed = perAxis(this.options.removePadding ?? 0, axis.length, "removePadding");
    return composite("TransposedConv", [x], () => {
      const starts: number[] = [];
      const outDims = axis.map((dim, index) => {
        const [overlap, outputPadding] = [sizes[index] - strides[index], extra[index]];
        let growth = padding === "same" ? 0 : Math.max(0, overlap);
        if (outputPadding !== undefined) {
          const margin = padding === "same" ? Math.floor(sizes[index] / 2) : 0;
          growth = overlap - 2 * margin + outputPadding;
        }
        const grown = dim.mul(strides[index]).add(growth - 2 * removed[index]);
        // Several sizes shrink to the same one, so a dim that has its lengths may choose among them.
        const wanted = options.outDim && asDims(options.outDim)[index];
        const surplus = wanted?.isCurrent ? wanted.size - grown.size : 0;
        const chooses = wanted && surplus !== 0 && Math.abs(surplus) < strides[index];
        const cut = padding === "same" ? overlap - growth - (chooses ? surplus : 0) : 0;
        starts.push(Math.floor(Math.max(0, cut) / 2) + removed[index]);
        return chooses ? wanted : standIn(wanted, grown);
      });
      const source = masks ? maskPadding(x, { axis }) : x;
      const settings = { ...this.options, axis, outDims, strides, inDim, outDim };
      const y = primitive("transposedConv", [source, weight], settings, (input, filter) =>
        slide(input, { axis, outDims }, [[inDim], [outDim]], (raw) =>
          outDims.reduce(
            (full, dim, index) => cutOrExtend(full, index + 1, starts[index], dim.size),
            kernels.transposedConv(raw, filter.raw, { strides }),
          ),
        ),
      );
      return withDims<A>(bias ? y.add(bias) : y, outDims);
    });
  }
}

function cutOrExtend(
  raw: kernels.tf.Tensor,
  axis: number,
  start: number,
  size: number,
): kernels.tf.Tensor {
  const missing = Math.max(0, start + size - raw.shape[axis]);
  const padding = raw.shape.map((_, at): Margins => [0, at === axis ? missing : 0]);
  return kernels.slice(kernels.pad(raw, padding), axis, start, start + size);
}

/** For `pool`. The padding is `"valid"` by default. */
export interface PoolOptions<A extends Axes> extends SlidingOptions, AxisOptions<A> {
  readonly mode: "max" | "avg";
  /** Also the default stride. */
  readonly size: PerAxis;
}

/**
 * Max or average pooling over one to three axes. It returns the result, followed by the new dim of
 * each axis.
 */
export function pool<const A extends Axes>(x: Tensor, options: PoolOptions<A>): WithDims<A> {
  const { mode, size, padding = "valid", maskPadding: masks = true } = options;
  return composite("pool", [x], () => {
    const windows = layOut(x, size, { ...options, strides: options.strides ?? size });
    const { axis, outDims } = windows;
    // As in RETURNN, these kinds of padding are zeros that count; the others are left out.
    const padsZeros = padding === "sameStatic" || (mode === "avg" && typeof padding !== "string");
    const sizes = perAxis(size, axis.length, "size");
    const settings = { ...windows, mode, size: sizes, paddingMode: padding, maskPadding: masks };
    const apply = (source: Tensor): Tensor =>
      primitive("pool", [source], settings, (input) => {
        const channels = otherDims(input, axis).filter((dim) => dim.kind === "feature");
        return slide(input, windows, [channels, channels], (raw) =>
          padsZeros
            ? kernels.pool(kernels.pad(raw, [[0, 0], ...windows.padding, [0, 0]]), {
                ...settings,
                padding: undefined,
              })
            : kernels.pool(raw, settings),
        );
      });
    const seesPadding = masks && padding !== "valid" && axis.some((dim) => !dim.isStatic);
    if (!seesPadding) return withDims<A>(apply(x), outDims);
    let y = apply(maskPadding(x, { axis, value: mode === "max" && !padsZeros ? -Infinity : 0 }));
    if (mode === "avg" && !padsZeros) y = y.div(maximum(apply(maskPadding(ones(axis))), 1e-20));
    return withDims<A>(maskPadding(y, { axis: outDims }), outDims);
  });
}
