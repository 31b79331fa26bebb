// Tensors from nothing, and what is random.
import * as nn from "../../nn";
import type { Layer, Options } from "../layers";
import { unless } from "../parameters";
import type { Tracer } from "../tracer";
import { scalar } from "./elementwise";
import { inDimFor, oneOrMany, type Rule, rule } from "./rule";

/** Dims of a loop's growing history. RETURNN may run all steps at once, each with its own size. */
export const growingDims = new WeakSet<nn.Dim>();

function shaped(tracer: Tracer, dims: readonly nn.Dim[]): Options {
  const sources = tracer.sizeSources(dims.filter((dim) => dim !== nn.batchDim));
  return { shape: [...dims], shape_deps: sources.length > 0 ? sources : undefined };
}

export function lengthLayer(tracer: Tracer, dim: nn.Dim): Layer {
  if (dim.isStatic) return tracer.layerOf(nn.constant(dim.size, [], { dtype: "int32" }));
  return tracer.add("length", { from: oneOrMany(tracer.sizeSources([dim])), axis: dim });
}

/** RETURNN's own random layer keeps a state, which every checkpoint would have to hold. */
function random(tracer: Tracer, dims: readonly nn.Dim[], kind: string, bounds: number[]): Layer {
  const settings = ["tf.shape(source(0))", ...bounds.map((bound) => scalar(bound, "float32").text)];
  const code = `tf.random.${kind}(${settings.join(", ")})`;
  const options = { from: tracer.layerOf(nn.zeros(dims)), eval: code };
  return tracer.create("eval", options, { label: "random", isRandom: true });
}

interface Shaped {
  dims: nn.Dim[];
}

const trainStep = rule(({ tracer }) =>
  tracer.add("cast", { from: tracer.add("global_train_step", {}), dtype: "int32" }),
);

export const sourceRules: Record<string, Rule> = {
  constant: rule<{ value: number | boolean }>(({ tracer, options, outputs: [y] }) =>
    tracer.add("constant", {
      value: scalar(options.value, y.dtype),
      ...(y.dims.length > 0 && shaped(tracer, y.dims)),
      dtype: y.dtype,
      sparse_dim: y.sparseDim,
    }),
  ),

  rangeOverDim: rule<{ dim: nn.Dim }>(({ tracer, options: { dim } }) => {
    const from = oneOrMany(tracer.sizeSources([dim]));
    return tracer.add("range_in_axis", { from, axis: dim, sparse: true }, { label: "range" });
  }),

  rangeFromLength: rule<{ outDim: nn.Dim }>(({ tracer, inputs, options: { outDim } }) => {
    const from = tracer.layerOf(nn.maximum(inputs[0], 0));
    return tracer.add("range_from_length", { from, out_spatial_dim: outDim, sparse: true });
  }),

  length: rule<{ dim: nn.Dim }>(({ tracer, options }) => lengthLayer(tracer, options.dim)),

  dimValue: rule<{ dim: nn.Dim }>(({ tracer, options: { dim } }) => {
    if (growingDims.has(dim)) return lengthLayer(tracer, dim);
    const lengths = nn.length(dim);
    return nn.reduce(lengths, { mode: "max", axis: lengths.dims });
  }),

  globalStep: trainStep,
  trainFlag: rule(({ tracer }) => tracer.add("train_flag", {})),

  randomUniform: rule<Shaped & { min: number; max: number }>(({ tracer, options }) => {
    const { dims, min: minval, max: maxval } = options;
    return random(tracer, dims, "uniform", [minval, maxval]);
  }),

  randomNormal: rule<Shaped & { mean: number; stddev: number }>(({ tracer, options }) => {
    const { dims, mean, stddev } = options;
    return random(tracer, dims, "normal", [mean, stddev]);
  }),

  randomTruncatedNormal: rule<Shaped>(({ tracer, options }) =>
    random(tracer, options.dims, "truncated_normal", []),
  ),

  dropout: rule<{ rate: number; axis: nn.Dim[]; onForward: boolean }>((call) => {
    const { tracer, inputs, from, options } = call;
    const { rate, axis, onForward } = options;
    const isEverywhere = inputs[0].dims.every((dim) => axis.some((own) => own.equals(dim)));
    const isUsual = axis.length === 1 && !inDimFor(from[0], axis[0]);
    // A noise shape names no dim, so it still holds when RETURNN moves the layer out of a loop.
    const mask = isEverywhere
      ? { dropout_noise_shape: { "*": null } }
      : { dropout_axis: isUsual ? undefined : oneOrMany(axis) };
    const settings = { dropout: rate, ...mask, dropout_on_forward: unless(onForward, false) };
    return tracer.create("dropout", { from: from[0], ...settings }, { feature: from[0].feature });
  }),
};
