// Short-time Fourier transforms.
import { tf } from "../../../backend";
import {
  analysisMatrix,
  binCount,
  type Framing,
  synthesisMatrix,
  type WindowKind,
} from "../../../backend/signal-matrices";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option, type OptionValues } from "../../resolve/options";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { timeOf } from "../alignment/segmental";
import { concat } from "../axes/copy";
import { expanded, squeezed } from "../axes/views";
import { Term } from "../math/term";
import { scattered } from "../sequence/frames";
import { namedDim, offsetDim, withNewDim } from "../sequence/lengths";
import { pad } from "../sequence/padding";
import { maskPadding } from "../sequence/ranges";
import { asComplex, pairDimOf, pairsOf } from "./complex";

export interface TransformFacts extends Framing {
  readonly x: Node;
  readonly axis: Dim;
  readonly binsDim: Dim;
  readonly pairDim: Dim;
  readonly outDim: Dim;
}

/** Only whole frames count, so no frame of a sequence sees padding. */
export const stft = operation<TransformFacts & { window: WindowKind }>(
  "stft",
  { x: "always" },
  (run, facts) => {
    const { axis, frameSize, frameShift, binsDim, pairDim, outDim } = facts;
    const x = run.get(facts.x);
    const count = (length: number): number =>
      Math.max(0, Math.floor((length - frameSize) / frameShift) + 1);
    run.setLengths(outDim, run.lengths(axis).map(count), count(x.size(axis)));
    const frame = new Dim("spatial", "frame", frameSize);
    const frames = x.gather(axis, run.positions(outDim).mul(frameShift).add(run.positions(frame)));
    const basis = staticValues(analysisMatrix(facts, facts.window), [frame, binsDim, pairDim]);
    return frames.dot(basis, [frame]);
  },
);

export const istft = operation<TransformFacts & { masked: boolean }>(
  "istft",
  { x: "always" },
  (run, facts) => {
    const { axis, frameSize, frameShift, binsDim, pairDim, outDim } = facts;
    const x = run.masked(run.get(facts.x), facts.masked ? [axis] : [], 0);
    const count = (length: number): number => (length - 1) * frameShift + frameSize;
    run.setLengths(outDim, run.lengths(axis).map(count), count(x.size(axis)));
    const frame = new Dim("spatial", "frame", frameSize);
    const basis = staticValues(synthesisMatrix(facts), [binsDim, pairDim, frame]);
    const positions = run.positions(axis).mul(frameShift).add(run.positions(frame));
    const frames = x.dot(basis, [binsDim, pairDim]);
    return scattered(frames, positions, [axis, frame], outDim, run.size(outDim));
  },
);

export function staticValues(values: Float32Array, dims: readonly Dim[]): Tagged {
  const shape = dims.map((dim) => dim.fixedSize);
  return new Tagged(tf.tensor(values, shape), dims);
}

/** Pairs over `[batch, frames, ...rest, bins, pair]`. */
function analyze(
  layer: LayerBuilder,
  facts: Omit<TransformFacts, "pairDim"> & { window: WindowKind },
): Node {
  const { x, axis, outDim, binsDim } = facts;
  const pairDim = pairDimOf(layer);
  const dims = [...x.data.batchMajor.replacing(axis, outDim).dims, binsDim, pairDim];
  return layer.add(stft, { ...facts, pairDim }, new Data({ dims, time: outDim, feature: binsDim }));
}

function framesDim(layer: LayerBuilder, axis: Dim, { frameSize, frameShift }: Framing): Dim {
  const count = axis.size && Math.max(0, Math.floor((axis.size - frameSize) / frameShift) + 1);
  return axis.derived(`frames ${frameSize} ${frameShift}`, () =>
    layer.newDim("spatial", count, "time", `frames-${frameSize}`),
  );
}

const transformOptions = {
  ...inputOptions,
  frame_shift: option.size,
  frame_size: option.size,
  fft_size: option.size.optional,
  in_spatial_dims: option.axes.list.optional,
  out_spatial_dims: option.dim.list.optional,
  use_time_mask: option.flag.or(false),
};

function readTransform(
  layer: LayerBuilder,
  x: Node,
  options: OptionValues<typeof transformOptions>,
): Framing & { axis: Dim } {
  const { frame_size: frameSize, frame_shift: frameShift, in_spatial_dims: named } = options;
  const axis = named ? layer.axis(x, named, "in_spatial_dims") : timeOf(layer, x);
  return { axis, frameSize, frameShift, fftSize: options.fft_size ?? frameSize };
}

const stftLayer = layerClass({
  name: "stft",
  becomes: "`nn.stft`",
  options: transformOptions,
  build(layer, options) {
    const input = layer.input();
    const transform = readTransform(layer, input, options);
    const { feature } = input.data;
    const channels = feature && feature !== transform.axis ? [feature] : [];
    for (const dim of channels.filter(({ size }) => size !== 1)) {
      layer.scope.resolver.externData.learnSize(dim, 1);
      layer.fail(`its input ${input.data} has several channels`, 'Use "multichannel_stft_layer".');
    }
    const signal = squeezed(layer, input, channels);
    const x =
      options.use_time_mask && transform.axis.isDynamic
        ? layer.add(maskPadding, { x: signal, axis: transform.axis, value: 0 }, signal.data)
        : signal;
    const bins = layer.newDim("feature", binCount(transform.fftSize), "bins");
    const binsDim = namedDim(layer, bins, layer.options.out_dim);
    const natural = framesDim(layer, transform.axis, transform);
    const pairs = withNewDim(layer, natural, options.out_spatial_dims?.[0], (outDim) =>
      analyze(layer, { ...transform, x, binsDim, outDim, window: "hann" }),
    );
    return asComplex(layer, pairs);
  },
});

const istftLayer = layerClass({
  name: "istft",
  becomes: "`nn.istft`",
  options: transformOptions,
  build(layer, options) {
    const input = layer.input();
    const transform = readTransform(layer, input, options);
    const { axis, frameSize, frameShift, fftSize } = transform;
    const binsDim = layer.feature(input);
    if (binsDim.size !== binCount(fftSize)) {
      const message = `its input has ${binsDim.size} bins, and not ${binCount(fftSize)}`;
      layer.fail(message, 'Give it the "fft_size" of the transform.', "fft_size");
    }
    if (frameShift >= frameSize) layer.refuse("frame_shift", "The frames must overlap.");
    const size = axis.size && (axis.size - 1) * frameShift + frameSize;
    const natural = layer.newDim("spatial", size, "time", "samples");
    const [x, pairDim, masked] = [pairsOf(layer, input), pairDimOf(layer), options.use_time_mask];
    const signal = withNewDim(layer, natural, options.out_spatial_dims?.[0], (outDim) => {
      const data = input.data.without(binsDim).replacing(axis, outDim).batchMajor;
      return layer.add(istft, { ...transform, x, binsDim, pairDim, outDim, masked }, data);
    });
    const channel = namedDim(layer, layer.newDim("feature", 1, "channel"), layer.options.out_dim);
    const data = signal.data.with({ dims: [...signal.data.dims, channel], feature: channel });
    return expanded(layer, signal, data);
  },
});

const multichannelOptions = {
  ...inputOptions,
  frame_shift: option.size,
  window: option.oneOf("hanning", "blackman", "none", "ones").or("hanning"),
  use_rfft: option.refused("RETURNN has only the real transform", true),
  nr_of_channels: option.size.or(1),
  pad_last_frame: option.flag.or(false),
};

const windowKinds = { hanning: "hann", blackman: "blackman", none: "none", ones: "none" } as const;

function lengthened(layer: LayerBuilder, x: Node, right: number, value: number): Node {
  if (right === 0) return x;
  const axis = timeOf(layer, x);
  const outDim = offsetDim(axis, right);
  const facts = {
    x,
    axis,
    left: 0,
    right,
    value,
    mode: "constant",
    masked: false,
    outDim,
  } as const;
  return layer.add(pad, facts, x.data.replacing(axis, outDim));
}

/** The bins of each channel side by side, for one resolution after the other. */
function analyzeChannels(
  layer: LayerBuilder,
  options: OptionValues<typeof multichannelOptions>,
  frameSizes: readonly number[],
  fftSizes: readonly number[],
): Node {
  const input = layer.input();
  const channels = layer.feature(input);
  if (channels.size !== options.nr_of_channels) {
    layer.scope.resolver.externData.learnSize(channels, options.nr_of_channels);
    layer.refuse("nr_of_channels", `Its input has ${channels.size}.`);
  }
  const { frame_shift: frameShift, pad_last_frame: padsEnd } = options;
  let time: Dim | undefined;
  const parts = frameSizes.map((frameSize, index) => {
    // RETURNN fills longer frames up with a faint signal, so that there are as many of them.
    const filled = lengthened(layer, input, frameSize - frameSizes[0], 1e-7);
    const x = lengthened(layer, filled, padsEnd ? frameShift - 1 : 0, 0);
    const [axis, framing] = [timeOf(layer, x), { frameSize, frameShift, fftSize: fftSizes[index] }];
    const binsDim = layer.newDim("feature", binCount(framing.fftSize), "bins", `bins-${index}`);
    const [outDim, window] = [framesDim(layer, axis, framing), windowKinds[options.window]];
    time ??= outDim;
    const pairs = analyze(layer, { ...framing, x, axis, binsDim, outDim, window });
    const dim = Dim.product([channels, binsDim]);
    const merged = new Term(layer, pairs).renamed(outDim, time).merge([channels, binsDim], dim);
    return { x: merged.node, dim };
  });
  const outDim = Dim.sum(parts.map(({ dim }) => dim));
  const dims = [Dim.batch, time as Dim, outDim, pairDimOf(layer)];
  const data = new Data({ dims, time, feature: outDim });
  const [{ x: first }, second] = parts;
  const pairs = second ? layer.add(concat, { parts, outDim }, data) : expanded(layer, first, data);
  return asComplex(layer, pairs);
}

const multichannelStft = layerClass({
  name: "multichannel_stft_layer",
  becomes: "`nn.stft`",
  options: { ...multichannelOptions, frame_size: option.size, fft_size: option.size },
  build: (layer, options) =>
    analyzeChannels(layer, options, [options.frame_size], [options.fft_size]),
});

const multiresolutionStft = layerClass({
  name: "multichannel_multiresolution_stft_layer",
  becomes: "`nn.stft` for each resolution, the shortest frames first",
  options: { ...multichannelOptions, frame_sizes: option.size.list, fft_sizes: option.size.list },
  build(layer, options) {
    const { frame_sizes: sizes, fft_sizes: fftSizes } = options;
    if (sizes.length === 0 || sizes.length !== fftSizes.length) {
      layer.refuse("fft_sizes", "It needs one entry for each frame size.");
    }
    if (Math.min(...sizes) < sizes[0]) layer.refuse("frame_sizes", "The least must come first.");
    return analyzeChannels(layer, options, sizes, fftSizes);
  },
});

export const fourierLayers = [stftLayer, istftLayer, multichannelStft, multiresolutionStft];
