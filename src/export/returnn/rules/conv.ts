// Convolution and pooling.
import * as nn from "../../../nn";
import type { Options } from "../layers";
import { unless } from "../parameters";
import type { Writer } from "../writer";
import { inDimFor, rule, type Rule } from "./rule";

type Dim = nn.Dim;

interface Windows {
  axis: Dim[];
  outDims: Dim[];
  strides: number[];
  dilations: number[];
  padding: [before: number, after: number][];
}

export interface ConvSettings extends Windows {
  filterSize: number | number[];
  mode?: unknown;
  maskPadding?: boolean;
  groups?: number;
  padToPower?: number;
  inDim: Dim;
  outDim: Dim;
}

function perAxis(values: readonly number[], usual: readonly number[] | 1): number[] | undefined {
  return values.every((value, at) => value === (usual === 1 ? 1 : usual[at]))
    ? undefined
    : [...values];
}

/** RETURNN's "same" where it means the same; otherwise the frames are added beforehand. */
function padded(
  x: nn.Tensor,
  windows: Windows & { sizes: number[]; mode: unknown; isCentred: boolean; value: number },
): [nn.Tensor, Options] {
  const { axis, strides, dilations, sizes, mode, isCentred, value, outDims } = windows;
  const isSame = mode === "same" || mode === "sameStatic";
  const isAlike = axis.every((dim, at) => dim.isStatic || strides[at] === 1 || isCentred);
  const dims = [...axis];
  if (!isSame || !isAlike) {
    axis.forEach((dim, at) => {
      const [left, given] = windows.padding[at];
      // What a dynamic dim needs on the right depends on its length, and is at most this.
      const right = isSame && !dim.isStatic ? (sizes[at] - 1) * dilations[at] - left : given;
      [x, dims[at]] = nn.pad(x, { axis: dim, left, right, value, maskPadding: false });
    });
  }
  const padding = isSame && isAlike ? "same" : "valid";
  const outputs = { out_spatial_dims: outDims, dilation_rate: perAxis(dilations, 1) };
  return [x, { padding, in_spatial_dims: dims, ...outputs }];
}

/** All options of a conv layer but those of its weights. */
export function convOptions(writer: Writer, source: nn.Tensor, settings: ConvSettings): Options {
  const { filterSize, mode, maskPadding = true, groups = 1, inDim, outDim, strides } = settings;
  const sizes = [filterSize].flat();
  const isCentred = mode === "same" && !maskPadding;
  const [x, windows] = padded(source, { ...settings, sizes, mode, isCentred, value: 0 });
  const from = writer.layerOf(x);
  return {
    from,
    in_dim: inDimFor(from, inDim),
    out_dim: outDim,
    filter_size: sizes,
    strides: perAxis(strides, 1),
    groups: unless(groups, 1),
    pad_seq_len_to_power: isCentred ? settings.padToPower : undefined,
    ...windows,
  };
}

interface PoolSettings extends Windows {
  mode: "max" | "avg";
  size: number[];
  paddingMode: unknown;
  maskPadding?: boolean;
}

interface TransposedSettings {
  axis: Dim[];
  outDims: Dim[];
  strides: number[];
  filterSize: number | number[];
  padding?: string;
  outputPadding?: number | (number | undefined)[];
  removePadding?: number | number[];
  inDim: Dim;
  outDim: Dim;
}

const channelDim = nn.FeatureDim("channel", 1);

export const convRules: Record<string, Rule> = {
  conv: rule<ConvSettings>(({ writer, inputs, from, options }) => {
    const settings = { ...convOptions(writer, inputs[0], options), with_bias: false };
    return writer.add("conv", { ...settings, filter: from[1] }, { feature: options.outDim });
  }),

  transposedConv: rule<TransposedSettings>(({ writer, from, options }) => {
    const { outputPadding, inDim, outDim } = options;
    const settings = {
      from: from[0],
      in_dim: inDimFor(from[0], inDim),
      out_dim: outDim,
      filter_size: [options.filterSize].flat(),
      strides: options.strides,
      padding: options.padding ?? "same",
      output_padding: Array.isArray(outputPadding)
        ? outputPadding.map((n) => n ?? null)
        : outputPadding,
      remove_padding: options.removePadding,
      in_spatial_dims: options.axis,
      out_spatial_dims: options.outDims,
      with_bias: false,
      filter: from[1],
    };
    return writer.add("transposed_conv", settings, { feature: outDim });
  }),

  pool: rule<PoolSettings>(({ writer, inputs: [source], options, outputs: [y] }) => {
    const { mode, size, strides, axis, outDims, paddingMode, maskPadding = true } = options;
    const isIdle = [...size, ...strides, ...options.padding.flat().map((n) => n + 1)].every(
      (n) => n === 1,
    );
    if (isIdle) {
      return axis.reduce((x, from, at) => nn.replaceDim(x, { from, to: outDims[at] }), source);
    }
    const channels = source.dims.findLast(
      (dim) => dim.isStatic && !axis.some((own) => own.equals(dim)),
    );
    const withChannels = channels ? source : nn.expandDim(source, { dim: channelDim });
    const padsZeros = paddingMode === "sameStatic";
    const [x, windows] = padded(withChannels, {
      ...options,
      sizes: size,
      mode: paddingMode,
      isCentred: paddingMode === "same" && !maskPadding,
      value: mode === "max" && !padsZeros ? -Infinity : 0,
    });
    if (padsZeros && windows.padding === "same") windows.padding = "same_static";
    const from = writer.layerOf(x);
    const feature = channels ?? channelDim;
    const settings = { mode, pool_size: size, strides: perAxis(strides, size), ...windows };
    const layer = writer.add(
      "pool",
      { from, in_dim: inDimFor(from, feature), ...settings },
      { feature },
    );
    if (channels) return layer;
    return nn.squeeze(writer.blank({ dims: [...y.dims, channelDim] }, layer), { axis: channelDim });
  }),
};
