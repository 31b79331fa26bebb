// Tensors from nothing, and what is random.
import * as nn from "../../../nn";
import { isDynamic } from "../../trace";
import {
  masksByDraws,
  specAugmentByDraws,
  type SpecAugmentSettings,
} from "../../trace/spec-augment";
import type { Layer, Options } from "../layers";
import { unless } from "../parameters";
import type { Writer } from "../writer";
import { scalar } from "./math";
import { inDimFor, oneOrMany, rule, type Rule } from "./rule";

/** Dims of a loop's growing history. RETURNN may run all steps at once, each with its own size. */
export const growingDims = new WeakSet<nn.Dim>();

function shaped(writer: Writer, dims: readonly nn.Dim[]): Options {
  const sources = writer.sizeSources(dims.filter((dim) => dim !== nn.batchDim));
  return { shape: [...dims], shape_deps: sources.length > 0 ? sources : undefined };
}

export function lengthLayer(writer: Writer, dim: nn.Dim): Layer {
  if (dim.isStatic) return writer.layerOf(nn.constant(dim.size, [], { dtype: "int32" }));
  return writer.add("length", { from: oneOrMany(writer.sizeSources([dim])), axis: dim });
}

/** RETURNN's own random layer keeps a state, which every checkpoint would have to hold. */
function random(writer: Writer, dims: readonly nn.Dim[], kind: string, bounds: number[]): Layer {
  const settings = ["tf.shape(source(0))", ...bounds.map((bound) => scalar(bound, "float32").text)];
  const code = `tf.random.${kind}(${settings.join(", ")})`;
  const options = { from: writer.layerOf(nn.zeros(dims)), eval: code };
  return writer.create("eval", options, { label: "random", isRandom: true });
}

interface Shaped {
  dims: nn.Dim[];
}

const trainStep = rule(({ writer }) =>
  writer.add("cast", { from: writer.add("global_train_step", {}), dtype: "int32" }),
);

export const sourceRules: Record<string, Rule> = {
  constant: rule<{ value: number | boolean }>(({ writer, options, outputs: [y] }) =>
    writer.add("constant", {
      value: scalar(options.value, y.dtype),
      ...(y.dims.length > 0 && shaped(writer, y.dims)),
      dtype: y.dtype,
      sparse_dim: y.sparseDim,
    }),
  ),

  rangeOverDim: rule<{ dim: nn.Dim }>(({ writer, options: { dim } }) => {
    const from = oneOrMany(writer.sizeSources([dim]));
    return writer.add("range_in_axis", { from, axis: dim, sparse: true }, { label: "range" });
  }),

  rangeFromLength: rule<{ outDim: nn.Dim }>(({ writer, inputs, options: { outDim } }) => {
    const from = writer.layerOf(nn.maximum(inputs[0], 0));
    return writer.add("range_from_length", { from, out_spatial_dim: outDim, sparse: true });
  }),

  length: rule<{ dim: nn.Dim }>(({ writer, options }) => lengthLayer(writer, options.dim)),

  dimValue: rule<{ dim: nn.Dim }>(({ writer, options: { dim } }) => {
    const hasOneLength = isDynamic(dim) && !dim.extent?.lengths;
    if (growingDims.has(dim) || hasOneLength) return lengthLayer(writer, dim);
    const lengths = nn.length(dim);
    return nn.reduce(lengths, { mode: "max", axis: lengths.dims });
  }),

  specAugment: rule<SpecAugmentSettings>(({ inputs: [x], options }) =>
    specAugmentByDraws(x, options),
  ),
  randomMasks: rule<Parameters<typeof masksByDraws>[0]>(({ options }) => masksByDraws(options)),

  globalStep: trainStep,
  trainFlag: rule(({ writer }) => writer.add("train_flag", {})),

  randomUniform: rule<Shaped & { min: number; max: number }>(({ writer, options }) => {
    const { dims, min: minval, max: maxval } = options;
    return random(writer, dims, "uniform", [minval, maxval]);
  }),

  randomNormal: rule<Shaped & { mean: number; stddev: number }>(({ writer, options }) => {
    const { dims, mean, stddev } = options;
    return random(writer, dims, "normal", [mean, stddev]);
  }),

  randomTruncatedNormal: rule<Shaped>(({ writer, options }) =>
    random(writer, options.dims, "truncated_normal", []),
  ),

  dropout: rule<{ rate: number; axis: nn.Dim[]; onForward: boolean }>((call) => {
    const { writer, inputs, from, options } = call;
    const { rate, axis, onForward } = options;
    const isEverywhere = inputs[0].dims.every((dim) => axis.some((own) => own.equals(dim)));
    const isUsual = axis.length === 1 && !inDimFor(from[0], axis[0]);
    // A noise shape names no dim, so it still holds when RETURNN moves the layer out of a loop.
    const mask = isEverywhere
      ? { dropout_noise_shape: { "*": null } }
      : { dropout_axis: isUsual ? undefined : oneOrMany(axis) };
    const settings = { dropout: rate, ...mask, dropout_on_forward: unless(onForward, false) };
    return writer.create("dropout", { from: from[0], ...settings }, { feature: from[0].feature });
  }),
};
