import { numberSetting } from "../../../read/config-keys";
import { DimTag, type Value } from "../../../read/values";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { Variable } from "../../graph/variable";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option, type OptionValues } from "../../resolve/options";
import { splitDims } from "../axes/reshape";
import { expanded, viewed } from "../axes/views";
import { activate } from "../math/elementwise";
import { namedDim, offsetDim } from "../sequence/lengths";
import { convFilter, transposedConvFilter } from "./given-filter";
import {
  conv,
  pool,
  type Slide,
  type SlidingFacts,
  slidLength,
  stretchedLength,
  transposedConv,
} from "./sliding";

const slidingOptions = {
  ...inputOptions,
  in_spatial_dims: option.axes.list.optional,
  out_spatial_dims: option.dim.list.optional,
  use_time_mask: option.flag.or(false),
};

const filterOptions = {
  ...slidingOptions,
  filter_size: option.any.list,
  activation: option.text.optional,
  forward_weights_init: option.initializer.optional,
  bias_init: option.initializer.optional,
  filter: option.layer.optional,
  bias: option.layer.optional,
};

interface Geometry {
  readonly sizes: readonly Value[];
  readonly strides: readonly number[];
  readonly dilations: readonly number[];
  readonly padding: Value;
}

interface Arranged {
  readonly x: Node;
  readonly inDim: Dim;
  readonly spatial: readonly Dim[];
}

function arrange(
  layer: LayerBuilder,
  input: Node,
  written: readonly Value[] | undefined,
): Arranged {
  const named = written?.map((spelling) => layer.axis(input, spelling, "in_spatial_dims"));
  const hasChannels = input.data.feature && !named?.includes(input.data.feature);
  const x = hasChannels || layer.options.in_dim ? input : withUnit(layer, input, "feature");
  const inDim = layer.feature(x);
  return { x, inDim, spatial: named ?? x.data.dims.filter((dim) => !dim.isBatch && dim !== inDim) };
}

function withUnit(layer: LayerBuilder, x: Node, kind: "feature" | "spatial", index = 0): Node {
  const unit = layer.newDim(kind, 1, kind === "feature" ? "inChannel" : "unit", `unit${index}`);
  const data = x.data.inserting(unit);
  return expanded(layer, x, kind === "feature" ? data.with({ feature: unit }) : data);
}

/** Reads the filter's geometry, and makes the dims that come out. */
function slidesOf(
  layer: LayerBuilder,
  spatial: readonly Dim[],
  { sizes, strides, dilations, padding }: Geometry,
  outTags: readonly DimTag[] | undefined,
  lengthAfter: (
    slide: Omit<Slide, "from" | "to">,
    length: number,
    index: number,
  ) => number = slidLength,
): Slide[] {
  if (sizes.length !== spatial.length) {
    const message = `its filter has ${sizes.length} axes, but its input has ${spatial.length} spatial ones: [${spatial.join(", ")}]`;
    layer.fail(message, "Give one size for each, or set in_spatial_dims.");
  }
  return spatial.map((from, index) => {
    const written = sizes[index];
    const size = written instanceof DimTag ? layer.sizeOf(layer.dim(written)) : Number(written);
    const each = (values: readonly number[]): number => values[values.length > 1 ? index : 0];
    const [stride, dilation] = [each(strides), each(dilations)];
    if (![size, stride, dilation].every((count) => Number.isInteger(count) && count > 0)) {
      layer.fail("its sizes and strides must be whole numbers above 0, one for each axis");
    }
    const own = Array.isArray(padding) ? padding[index] : padding;
    const slide = { size, stride, dilation, padding: readPadding(layer, own, from, size, stride) };
    // Lengths change linearly over whole strides, so a few of them tell two slides apart.
    const samples = Array.from({ length: stride + 1 }, (_, rest) => 1000 * stride + rest);
    const lengths = samples.map((length) => lengthAfter(slide, length, index));
    const outSize = from.size === null ? null : lengthAfter(slide, from.size, index);
    if (outSize === 0) layer.fail(`its filter of size ${size} does not fit the axis ${from}`);
    const change =
      slide.padding === "same" ? 0 : slide.padding[0] + slide.padding[1] - (size - 1) * dilation;
    const operands = [from, Dim.constant(change), Dim.constant(stride)];
    const isPlain = outSize !== null && lengthAfter === slidLength;
    const make = (): Dim =>
      new Dim("spatial", `${layer.name}:conv:s${index}`, outSize, {
        owner: layer.path,
        role: from.isDynamic ? "time" : "width",
        derivation: isPlain ? { operation: "slide", operands } : undefined,
      });
    const isOffset = from.isDynamic && stride === 1 && lengthAfter === slidLength;
    const keeps = lengths.every((length, sample) => length === samples[sample]);
    const natural = keeps
      ? from
      : isOffset
        ? offsetDim(from, change)
        : from.derived(`${lengths} ${isPlain && change}`, make);
    const isOpen = outTags?.[index].size === null && outSize !== null;
    const to = !outTags
      ? natural
      : isOpen
        ? namedDim(layer, natural, outTags[index])
        : layer.dim(outTags[index]);
    return { ...slide, from, to };
  });
}

function readPadding(
  layer: LayerBuilder,
  written: Value,
  axis: Dim,
  size: number,
  stride: number,
): Slide["padding"] {
  if (typeof written === "number") return [written, written];
  const word = String(written).toLowerCase();
  if (word === "same" || word === "valid") return word === "same" ? word : [0, 0];
  if (word !== "same_static")
    layer.refuse("padding", 'It is "same", "valid", "same_static" or numbers.');
  const total = size - 1 - (axis.size === null ? 0 : (axis.size + stride - 1) % stride);
  const before = Math.floor((axis.size === null ? size - stride : total) / 2);
  return [before, total - before];
}

function slidData(
  { x, inDim, outDim, slides }: Omit<SlidingFacts, "masked">,
  channelsFirst = false,
): Data {
  const rest = x.data.without(inDim, ...slides.map(({ from }) => from)).batchMajor.dims;
  const time = slides.find(({ from }) => from === x.data.time)?.to ?? x.data.time;
  const spatial = slides.map(({ to }) => to);
  const dims = channelsFirst ? [...rest, outDim, ...spatial] : [...rest, ...spatial, outDim];
  return new Data({ dims, time, feature: outDim });
}

/** Only on a GPU, and there also if the input has them before its spatial axes. */
function putsChannelsFirst(
  layer: LayerBuilder,
  { x, inDim, slides }: Omit<SlidingFacts, "masked">,
  written: boolean | undefined,
): boolean {
  if (layer.scope.resolver.options.trainedOn !== "gpu") return false;
  const { dims } = x.data;
  const areFirst = slides.every(({ from }) => dims.indexOf(from) > dims.indexOf(inDim));
  return (written ?? layer.behaviorVersion >= 9) || areFirst;
}

/** The layer's own filter and bias, or those that other layers supply. */
function weightsOf(
  layer: LayerBuilder,
  options: OptionValues<typeof filterOptions>,
  name: string,
  shape: readonly (Dim | number)[],
  fanIn: number,
  withBias: boolean,
  outDim: Dim,
  givenFilter: (reference: string) => Variable,
): { filter: Variable; bias?: Variable } {
  const filter = options.filter
    ? givenFilter(options.filter)
    : layer.variable(name, shape, { init: options.forward_weights_init, fanIn });
  if (options.bias) return { filter, bias: layer.variableOf(options.bias, "bias", [outDim]) };
  return {
    filter,
    bias: withBias ? layer.variable("bias", [outDim], { init: options.bias_init }) : undefined,
  };
}

const convOptions = {
  ...filterOptions,
  filter_perm: option.refused("RETURNN finds the axes of the filter by their dims"),
  padding: option.any,
  strides: option.size.list.or([1]),
  dilation_rate: option.size.list.or([1]),
  groups: option.size.or(1),
  with_bias: option.flag.optional,
  input_expand_dims: option.integer.or(0),
  input_add_feature_dim: option.flag.or(false),
  input_split_feature_dim: option.size.optional,
  auto_use_channel_first: option.flag.optional,
  pad_seq_len_to_power: option.number.optional,
};

/** The old ways to give a convolution more spatial axes. */
function reshapedInput(layer: LayerBuilder, options: OptionValues<typeof convOptions>): Node {
  let x = layer.input();
  for (let index = 0; index < options.input_expand_dims; index++)
    x = withUnit(layer, x, "spatial", index);
  if (options.input_split_feature_dim) {
    const axis = layer.feature(x);
    const channels = layer.newDim("feature", options.input_split_feature_dim, "inChannels");
    if (axis.fixedSize % channels.fixedSize)
      layer.refuse("input_split_feature_dim", `It must divide ${axis.size}.`);
    const parts = [axis.dividedBy(channels), channels];
    const dims = x.data.dims.flatMap((dim) => (dim === axis ? parts : dim));
    x = layer.add(
      splitDims,
      { x, axis, parts, padValue: 0 },
      x.data.with({ dims, feature: channels }),
    );
  }
  return options.input_add_feature_dim ? withUnit(layer, x, "feature") : x;
}

/** The padding to a power is cut off again. It shows only where it moves the windows. */
function powerOf(layer: LayerBuilder, slide: Slide, own: number | undefined): number | undefined {
  if (own !== undefined && own <= 1) layer.refuse("pad_seq_len_to_power", "It must be above 1.");
  const { settings } = layer.scope.resolver.config;
  const power = own ?? numberSetting(settings, "conv_pad_seq_len_to_power", 1);
  return slide.from.isDynamic && slide.padding === "same" && slide.stride > 1 ? power : undefined;
}

const convLayer = layerClass({
  name: "conv",
  becomes: "`nn.Conv`",
  options: convOptions,
  build(layer, options) {
    const { filter_size: sizes, strides, dilation_rate: dilations, padding, groups } = options;
    const { x, inDim, spatial } = arrange(
      layer,
      reshapedInput(layer, options),
      options.in_spatial_dims,
    );
    const slides = slidesOf(
      layer,
      spatial,
      { sizes, strides, dilations, padding },
      options.out_spatial_dims,
    ).map((slide) => ({ ...slide, power: powerOf(layer, slide, options.pad_seq_len_to_power) }));
    const outDim = layer.outDim();
    if (inDim.fixedSize % groups || outDim.fixedSize % groups) {
      layer.refuse("groups", `It must divide both ${inDim.size} and ${outDim.size}.`);
    }
    if (groups > 1 && groups === outDim.size) layer.scope.frame.equalDims.push([inDim, outDim]);
    const extents = slides.map(({ size }) => size);
    const shape = [...extents, groups === 1 ? inDim : inDim.fixedSize / groups, outDim];
    const fanIn = extents.reduce((product, size) => product * size, inDim.fixedSize / groups);
    const withBias = options.with_bias ?? layer.behaviorVersion >= 10;
    const weights = weightsOf(layer, options, "W", shape, fanIn, withBias, outDim, (reference) =>
      convFilter(layer, reference, sizes, shape),
    );
    const facts = { x, inDim, outDim, slides, masked: options.use_time_mask, groups, ...weights };
    const data = slidData(facts, putsChannelsFirst(layer, facts, options.auto_use_channel_first));
    return activate(layer, layer.add(conv, facts, data), options.activation);
  },
});

const poolLayer = layerClass({
  name: "pool",
  becomes: "`nn.pool`",
  options: {
    ...slidingOptions,
    mode: option.oneOf("max", "avg"),
    pool_size: option.any.list,
    padding: option.any.or("valid"),
    strides: option.size.list.optional,
    dilation_rate: option.size.list.or([1]),
    use_channel_first: option.flag.optional,
  },
  build(layer, options) {
    const { mode, pool_size: sizes, dilation_rate: dilations, padding } = options;
    const { x, inDim, spatial } = arrange(layer, layer.input(), options.in_spatial_dims);
    const strides = options.strides ?? sizes.map(Number);
    const slides = slidesOf(
      layer,
      spatial,
      { sizes, strides, dilations, padding },
      options.out_spatial_dims,
    );
    const isStatic = String(padding).toLowerCase() === "same_static";
    if (isStatic && dilations.some((dilation) => dilation > 1))
      layer.refuse("dilation_rate", 'RETURNN pads too little for it with "same_static".');
    const masked = options.use_time_mask;
    const padsZeros = isStatic || (mode === "avg" && typeof padding !== "string");
    const facts = { x, inDim, outDim: inDim, slides, masked, mode, padsZeros };
    const isIdle = slides.every(({ from, to, size }) => from === to && size === 1);
    const data = slidData(facts, putsChannelsFirst(layer, facts, options.use_channel_first));
    return isIdle ? viewed(layer, x, data) : layer.add(pool, facts, data);
  },
});

const transposedConvLayer = layerClass({
  name: "transposed_conv",
  becomes: "`nn.TransposedConv`",
  options: {
    ...filterOptions,
    filter_perm: option.any.optional,
    padding: option.oneOf("same", "valid").or("same"),
    strides: option.size.list.optional,
    remove_padding: option.integer.list.or([0]),
    output_padding: option.any.list.or([null]),
    with_bias: option.onByDefault,
  },
  build(layer, options) {
    const { filter_size: sizes, padding } = options;
    const { x, inDim, spatial } = arrange(layer, layer.input(), options.in_spatial_dims);
    const each = <T>(values: readonly T[]): T[] =>
      spatial.map((_, index) => values[index] ?? values[0]);
    const removePadding = each(options.remove_padding);
    const outputPadding = each(options.output_padding).map((extra) =>
      extra === null ? undefined : Number(extra),
    );
    const strides = options.strides ?? sizes.map(Number);
    const slides = slidesOf(
      layer,
      spatial,
      { sizes, strides, dilations: [1], padding },
      options.out_spatial_dims,
      (slide, length, index) =>
        stretchedLength(slide, outputPadding[index], length) - 2 * removePadding[index],
    );
    const outDim = layer.outDim();
    const shape = [
      ...slides.map(({ size }) => size),
      ...(slides.length === 1 ? [1] : []),
      outDim,
      inDim,
    ];
    const name = "W_native_transposed_conv";
    const weights = weightsOf(
      layer,
      options,
      name,
      shape,
      inDim.fixedSize,
      options.with_bias,
      outDim,
      (reference) => transposedConvFilter(layer, reference, options.filter_perm, shape),
    );
    const facts = {
      x,
      inDim,
      outDim,
      slides,
      masked: options.use_time_mask,
      sizedBy: slides.map(
        ({ to }) =>
          options.out_spatial_dims && layer.scope.resolver.holderOf(to, layer.scope.frame),
      ),
      removePadding,
      outputPadding,
      ...weights,
    };
    return activate(layer, layer.add(transposedConv, facts, slidData(facts)), options.activation);
  },
});

export const convLayers = [convLayer, poolLayer, transposedConvLayer];
