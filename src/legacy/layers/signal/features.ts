// Layers that work on spectra.
import { binCount, cosineMatrix, melMatrix, type MelScale } from "../../../backend/signal-matrices";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import { timeOf } from "../alignment/segmental";
import { applyMerge } from "../axes/reshape";
import { safeLog } from "../math/elementwise";
import { conformed } from "../math/matching";
import { Term } from "../math/term";
import { asComplex, isComplex, pairDimOf, pairsOf } from "./complex";
import { staticValues } from "./fourier";

export const melFilterbank = operation<MelScale & { x: Node; axis: Dim; outDim: Dim }>(
  "melFilterbank",
  { x: "always" },
  (run, { x, axis, outDim, ...scale }) =>
    run.get(x).dot(staticValues(melMatrix(outDim.fixedSize, scale), [axis, outDim]), [axis]),
);

export const dct = operation<{ x: Node; axis: Dim; type: 1 | 2 | 3 | 4; orthonormal: boolean }>(
  "dct",
  { x: "always" },
  (run, { x, axis, type, orthonormal }) => {
    const size = axis.fixedSize;
    const matrix = staticValues(cosineMatrix(size, type, orthonormal), [axis, axis]);
    return run.get(x).project(axis, matrix.tensor, axis);
  },
);

const melFilterbankLayer = layerClass({
  name: "mel_filterbank",
  becomes: "`nn.melFilterbank`",
  options: {
    ...inputOptions,
    sampling_rate: option.number.or(16000),
    fft_size: option.size.or(1024),
    nr_of_filters: option.size.or(80),
    f_min: option.number.or(0),
    f_max: option.number.optional,
  },
  build(layer, options) {
    const x = layer.input();
    const { sampling_rate: samplingRate, fft_size: fftSize, f_min: minFrequency } = options;
    const axis = layer.feature(x);
    if (axis.size !== binCount(fftSize)) {
      layer.scope.resolver.externData.learnSize(axis, binCount(fftSize));
      const message = `its input has ${axis.size} bins, and not ${binCount(fftSize)}`;
      layer.fail(message, 'Give it the "fft_size" of the transform.', "fft_size");
    }
    const outDim = layer.newDim("feature", options.nr_of_filters);
    const maxFrequency = options.f_max || samplingRate / 2;
    const facts = { x, axis, outDim, samplingRate, fftSize, minFrequency, maxFrequency };
    return layer.add(melFilterbank, facts, x.data.replacing(axis, outDim).batchMajor);
  },
});

const dctLayer = layerClass({
  name: "dct",
  becomes: "`nn.dct`",
  options: {
    ...inputOptions,
    type: option.size.or(2),
    norm: option.oneOf("ortho").optional,
    n: option.refused("RETURNN does not implement it"),
  },
  build(layer, { type, norm }) {
    const x = layer.input();
    const axis = layer.feature(x);
    if (type > 4) layer.refuse("type", "It is 1, 2, 3 or 4.");
    if (type === 1 && (norm || axis.size === 1)) {
      layer.refuse("type", 'It takes no "norm", and at least two features.');
    }
    const facts = { x, axis, type: type as 1 | 2 | 3 | 4, orthonormal: norm !== undefined };
    return layer.add(dct, facts, x.data.batchMajor.moving(axis, -1));
  },
});

/** Features that are real and imaginary parts in turn, as pairs. */
function paired(layer: LayerBuilder, x: Node): [pairs: Term, bins: Dim] {
  const feature = layer.feature(x);
  if (feature.fixedSize % 2) {
    layer.fail(`its input ${x.data} has an odd size`, "Give it two features for each bin.", "from");
  }
  const bins = layer.newDim("feature", feature.fixedSize / 2, "bins");
  const pairs = new Term(layer, x).split(feature, [bins, pairDimOf(layer)]);
  return [new Term(layer, pairs.as(pairs.data.batchMajor.with({ feature: bins }))), bins];
}

const alternatingRealToComplex = layerClass({
  name: "alternating_real_to_complex",
  becomes: "`nn.splitDims` into pairs",
  options: inputOptions,
  build: (layer) => asComplex(layer, paired(layer, layer.input())[0].node),
});

const complexToAlternatingReal = layerClass({
  name: "complex_to_alternating_real",
  becomes: "`nn.mergeDims` of the pairs",
  options: inputOptions,
  build(layer) {
    const x = layer.input();
    const dims = [layer.feature(x), pairDimOf(layer)];
    const merged = new Term(layer, pairsOf(layer, x)).merge(dims, Dim.product(dims));
    return merged.as(merged.data.batchMajor);
  },
});

const complexLinearProjection = layerClass({
  name: "complex_linear_projection",
  becomes: "the log magnitude of a complex `nn.dot`",
  options: {
    ...inputOptions,
    nr_of_filters: option.size,
    clp_weights_init: option.initializer.or("glorot_uniform"),
  },
  build(layer, options) {
    const [x, bins] = paired(layer, layer.input());
    const pair = pairDimOf(layer);
    const dims = [pair, bins, layer.newDim("feature", options.nr_of_filters)];
    const variable = layer.variable("clp_kernel", dims, { init: options.clp_weights_init });
    const kernel = Term.parameter(layer, variable, dims);
    const [[a, b], [c, d]] = [x, kernel].map((term) => [0, 1].map((at) => term.gather(pair, at)));
    const real = a.dot(c, [bins]).sub(b.dot(d, [bins]));
    const imaginary = b.dot(c, [bins]).add(a.dot(d, [bins]));
    return safeLog(layer, real.unary("square").add(imaginary.unary("square")).unary("sqrt").node);
  },
});

const signalMasking = layerClass({
  name: "signal_masking",
  becomes: "`signal.mul(mask)`, for a real mask",
  defaultSources: [],
  options: { signal: option.layer, mask: option.layer },
  build(layer, options) {
    const signal = layer.read(options.signal, "signal");
    const mask = new Term(layer, conformed(layer, layer.read(options.mask, "mask"), signal.data));
    const x = new Term(layer, isComplex(signal) ? pairsOf(layer, signal) : signal);
    const masked = x.mul(mask).as(x.data.batchMajor);
    return isComplex(signal) ? asComplex(layer, masked) : masked;
  },
});

const noiseEstimator = layerClass({
  name: "first_t_frames_noise_estimator",
  becomes: "the mean of the first frames, repeated over time",
  options: { ...inputOptions, nr_of_frames: option.integer },
  build(layer, { nr_of_frames: count }) {
    const x = new Term(layer, layer.input());
    const time = timeOf(layer, x.node);
    if (count === -1) return x.reduce("mean", [time], false).as(x.data.batchMajor);
    if (count < 1) layer.refuse("nr_of_frames", "It is above 0, or -1 for all frames.");
    const isEarly = x.positions(time).binary("less", count);
    const sum = x.where(isEarly, 0).reduce("sum", [time], false);
    return sum.div(isEarly.cast("float32").reduce("sum", [time], false)).as(x.data.batchMajor);
  },
});

const tileFeatures = layerClass({
  name: "tile_features",
  becomes: "`nn.expandDim` and `nn.mergeDims`",
  options: { ...inputOptions, repetitions: option.size.or(1) },
  build(layer, { repetitions }) {
    const x = new Term(layer, layer.input());
    const dims = [layer.newDim("spatial", repetitions, "copies"), layer.feature(x.node)];
    const copies = new Term(layer, x.as(x.data.inserting(dims[0], -1)));
    const outDim = Dim.product(dims);
    return copies.merge(dims, outDim).as(x.data.replacing(dims[1], outDim).batchMajor);
  },
});

const splitChannels = layerClass({
  name: "split_concatenated_multichannel",
  becomes: "`nn.splitDims`, with the channels merged into the batch",
  options: { ...inputOptions, nr_of_channels: option.size },
  build(layer, { nr_of_channels: count }) {
    const x = new Term(layer, layer.input(0));
    const feature = layer.feature(x.node);
    if (feature.fixedSize % count) layer.refuse("nr_of_channels", `It must divide ${feature}.`);
    const channels = layer.newDim("spatial", count, "channels");
    const split = x.split(feature, [channels, layer.newDim("feature", feature.fixedSize / count)]);
    return applyMerge(layer, split.node, [Dim.batch, channels]);
  },
});

export const signalLayers = [
  melFilterbankLayer,
  dctLayer,
  alternatingRealToComplex,
  complexToAlternatingReal,
  complexLinearProjection,
  signalMasking,
  noiseEstimator,
  tileFeatures,
  splitChannels,
];
