import type { Value } from "../../../read/values";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import { cast } from "../math/elementwise";
import { Term } from "../math/term";
import { numberOrLayer } from "../sequence/lengths";
import { array, dtypeOption, shapeDims } from "../sources/values";

export interface NoiseFacts {
  /** From 0 to 1, or with mean 0 and deviation 1. */
  readonly distribution: "uniform" | "normal" | "truncated_normal";
  /** Nodes that give the lengths of its dims. */
  readonly holders: readonly Node[];
  /** In a loop, `Dim.singleStep`: each step draws anew. */
  readonly step?: Dim;
}

export const noise = operation<NoiseFacts>(
  "noise",
  { holders: "always" },
  (run, { distribution }, node) =>
    run.training?.noise(
      node,
      distribution === "truncated_normal" ? "truncatedNormal" : distribution,
    ) ??
    run.fail(
      node,
      "it draws random numbers, so no two runs give the same result",
      'Put a "constant" layer in its place to verify the rest of the net.',
    ),
);

type Amount = Term | number;

function draw(layer: LayerBuilder, distribution: NoiseFacts["distribution"], data: Data): Term {
  const { resolver, frame, loop } = layer.scope;
  const holders = data.dynamicDims.flatMap((dim) => resolver.holderOf(dim, frame) ?? []);
  if (
    ["seed", "explicit_state", "algorithm"].some((key) => (layer.dict.get(key) ?? null) !== null)
  ) {
    layer.notice("nn draws other numbers than TensorFlow", "Fix them with nn.setSeed.");
  }
  const facts = { distribution, holders, step: loop && Dim.singleStep };
  return new Term(layer, layer.add(noise, facts, new Data({ dims: data.dims })));
}

function amountOf(layer: LayerBuilder, key: string): Amount | undefined {
  const written = layer.dict.get(key) ?? undefined;
  const found = written === undefined ? undefined : numberOrLayer(layer, written, key);
  if (typeof found !== "object") return found;
  const term = new Term(layer, found).cast("float32");
  return layer.dict.get("stop_grad") ? term.frozen() : term;
}

function shifted(x: Term, offset: Amount = 0): Term {
  return offset === 0 ? x : x.add(offset);
}

function uniform(layer: LayerBuilder, data: Data): Term {
  const [low = 0, high, bound, mean, deviation] = [
    "minval",
    "maxval",
    "bound",
    "mean",
    "stddev",
  ].map((key) => amountOf(layer, key));
  const unit = draw(layer, "uniform", data);
  if (typeof low === "number" && typeof high === "number")
    return shifted(unit.mul(high - low), low);
  if (high instanceof Term) return shifted(unit.mul(low === 0 ? high : high.sub(low)), low);
  if (high !== undefined) return unit.mul((low as Term).unary("neg").add(high)).add(low);
  const centered = unit.mul(2).sub(1);
  if (bound !== undefined) return centered.mul(bound);
  if (deviation !== undefined) return shifted(centered.mul(Math.sqrt(3)).mul(deviation), mean);
  return layer.fail("its range is not given", 'Add "maxval", "bound" or "stddev".');
}

function finished(layer: LayerBuilder, numbers: Term, data: Data): Node {
  if (data.dtype === "float32") return numbers.as(data);
  return layer.add(cast, { x: numbers.unary("floor").node }, data);
}

function typeOf(layer: LayerBuilder, shape: readonly Value[], dtype: string): Data {
  return new Data({ dims: shapeDims(layer, shape), dtype: dtypeOption(layer, dtype) });
}

const generator = option.noticed("nn has one generator, which `nn.setSeed` fixes");
const rangeOptions = {
  shape: option.any.list,
  minval: option.numberOrLayer.optional,
  sparse_dim: option.dim.optional,
  seed: generator,
};

const random = layerClass({
  name: "random",
  becomes: "`nn.randomUniform`, `nn.randomNormal` or `nn.randomTruncatedNormal`",
  defaultSources: [],
  options: {
    ...rangeOptions,
    distribution: option.oneOf("uniform", "normal", "truncated_normal"),
    maxval: option.numberOrLayer.optional,
    mean: option.numberOrLayer.optional,
    stddev: option.numberOrLayer.optional,
    bound: option.numberOrLayer.optional,
    dtype: option.text.or("float32"),
    feature_dim: option.dim.optional,
    shape_deps: option.layer.list.or([]),
    stop_grad: option.flag.or(false),
    static: option.refused("nn draws new numbers in every call"),
    explicit_state: generator,
    auto_update_state: generator,
    algorithm: generator,
  },
  build(layer, { shape, dtype, distribution, sparse_dim, feature_dim, shape_deps }) {
    for (const reference of shape_deps) layer.read(reference, "shape_deps");
    if (layer.dict.get("explicit_state") && !layer.dict.get("auto_update_state")) {
      layer.refuse("explicit_state", "nn cannot repeat its numbers: set auto_update_state.");
    }
    const data = typeOf(layer, shape, dtype).with({
      sparseDim: sparse_dim && layer.dim(sparse_dim),
      feature: feature_dim && layer.dim(feature_dim),
    });
    if (distribution === "uniform") return finished(layer, uniform(layer, data), data);
    const spread = draw(layer, distribution, data).mul(amountOf(layer, "stddev") ?? 1);
    return finished(layer, shifted(spread, amountOf(layer, "mean")), data);
  },
});

const randInt = layerClass({
  name: "rand_int",
  becomes: "`nn.randomUniform`, rounded down",
  defaultSources: [],
  options: { ...rangeOptions, maxval: option.numberOrLayer, dtype: option.text.or("int32") },
  build(layer, { shape, dtype, sparse_dim }) {
    layer.sources();
    const data = typeOf(layer, shape, dtype).with({
      sparseDim: sparse_dim && layer.dim(sparse_dim),
    });
    return finished(layer, uniform(layer, data), data);
  },
});

const randomStateInit = layerClass({
  name: "random_state_init",
  becomes: "the state as a constant, which nn's generator does not read",
  defaultSources: [],
  options: {
    algorithm: option.oneOf("philox", "threefry").or("philox"),
    seed: option.integer.optional,
  },
  build(layer, { algorithm, seed }) {
    if (seed === undefined) layer.notice("it has no seed, so its state is zero and not random");
    else if (seed < 0 || seed >= 2 ** 31) layer.refuse("seed", "It must fit 31 bits.");
    const values = algorithm === "philox" ? [seed ?? 0, 0, 0] : [seed ?? 0, 0];
    const dim = layer.declaredOutDim() ?? layer.newDim("feature", values.length, "state");
    if (dim.size !== values.length) layer.refuse("out_dim", `Its size must be ${values.length}.`);
    return layer.add(array, { values }, new Data({ dims: [dim], dtype: "int32" }));
  },
});

export const randomLayers = [random, randInt, randomStateInit];
