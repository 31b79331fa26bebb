import { Data } from "../../graph/data";
import type { Operand } from "../../layers/math/elementwise";
import { normalNoise, uniformNoise } from "../../layers/random/draws";
import type { LayerBuilder } from "../../resolve/builder";
import { realDims } from "../objects/axis";
import { asTensor, combined, Tensor } from "../objects/tensor";
import { maskingLoop, randomOrder } from "../random-masks";
import { asNumber, builtin, Namespace, numberIn, type Py, Untranslatable } from "../values";
import { axesOf } from "./creation";
import { asDType, entry, type Entry } from "./entry";

function scalar(layer: LayerBuilder, value: Py): Operand {
  const operand = numberIn(value) ?? asTensor(layer, value).node;
  if (typeof operand === "number" || operand.data.dims.length === 0) return operand;
  throw new Untranslatable("random numbers with a limit for each position have no translation");
}

export const random: readonly Entry[] = [
  entry("tf.random_uniform", "shape minval maxval dtype seed", (layer, shape, low, high, dtype) => {
    const axes = axesOf(layer, shape);
    const data = new Data({ dims: realDims(axes), dtype: asDType(dtype ?? "float32") });
    return new Tensor(
      layer,
      layer.add(
        uniformNoise,
        { low: scalar(layer, low ?? 0), high: scalar(layer, high ?? 1) },
        data,
      ),
      axes,
    );
  }),
  entry("tf.random_normal", "shape mean stddev dtype seed", (layer, shape, mean, deviation) => {
    const axes = axesOf(layer, shape);
    const facts = { mean: asNumber(mean ?? 0), deviation: asNumber(deviation ?? 1) };
    return new Tensor(
      layer,
      layer.add(normalNoise, facts, new Data({ dims: realDims(axes) })),
      axes,
    );
  }),
  entry("tf.distributions.Bernoulli", "logits probs dtype", (layer, logits, probs, dtype) => {
    const chance = probs ?? asTensor(layer, logits).unary("sigmoid");
    if (chance instanceof Tensor && chance.axes.length > 0)
      throw new Untranslatable("a Bernoulli distribution for each position has no translation");
    const sample = (shape: Py): Py => {
      const axes = axesOf(layer, [shape ?? []].flat());
      const data = new Data({ dims: realDims(axes) });
      const numbers = new Tensor(layer, layer.add(uniformNoise, { low: 0, high: 1 }, data), axes);
      return combined(layer, "less", numbers, chance).cast(asDType(dtype ?? "int32"));
    };
    return new Namespace("a Bernoulli distribution", {
      sample: () => builtin("sample", "sample_shape seed", sample),
    });
  }),
  entry("tf.top_k", "input k", (layer, x) => randomOrder(asTensor(layer, x))),
  entry("tf.while_loop", "cond body loop_vars", maskingLoop),
];
