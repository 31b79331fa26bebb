import { Data } from "../../graph/data";
import type { Operand } from "../../layers/math/elementwise";
import { normalNoise, uniformNoise } from "../../layers/random/draws";
import type { LayerBuilder } from "../../resolve/builder";
import { type Axis, realDims } from "../objects/axis";
import { asTensor, combined, Tensor } from "../objects/tensor";
import { operate } from "../operators";
import { maskingLoop } from "../random-masks";
import { builtin, Namespace, numberIn, type Py, PythonError } from "../values";
import { axesOf } from "./creation";
import { asDType, entry, type Entry } from "./entry";

/** Nothing for a value that differs from position to position. */
function scalar(layer: LayerBuilder, value: Py): Operand | undefined {
  const operand = numberIn(value) ?? asTensor(layer, value).node;
  return typeof operand === "number" || operand.data.dims.length === 0 ? operand : undefined;
}

function unitNoise(layer: LayerBuilder, axes: readonly Axis[]): Tensor {
  const data = new Data({ dims: realDims(axes) });
  return new Tensor(layer, layer.add(uniformNoise, { low: 0, high: 1 }, data), axes);
}

export const random: readonly Entry[] = [
  entry("tf.random_uniform", "shape minval maxval dtype seed", (layer, shape, min, max, dtype) => {
    const axes = axesOf(layer, shape);
    const data = new Data({ dims: realDims(axes), dtype: asDType(dtype ?? "float32") });
    const [low, high] = [scalar(layer, min ?? 0), scalar(layer, max ?? 1)];
    if (low !== undefined && high !== undefined)
      return new Tensor(layer, layer.add(uniformNoise, { low, high }, data), axes);
    if (data.dtype !== "float32") throw new PythonError("random integers take scalar limits");
    const span = operate("-", max ?? 1, min ?? 0);
    return operate("+", operate("*", unitNoise(layer, axes), span), min ?? 0);
  }),
  entry("tf.random_normal", "shape mean stddev dtype seed", (layer, shape, center, spread) => {
    const axes = axesOf(layer, shape);
    const drawn = (facts: { mean: number; deviation: number }): Tensor =>
      new Tensor(layer, layer.add(normalNoise, facts, new Data({ dims: realDims(axes) })), axes);
    const [mean, deviation] = [numberIn(center ?? 0), numberIn(spread ?? 1)];
    if (mean !== undefined && deviation !== undefined) return drawn({ mean, deviation });
    return operate("+", operate("*", drawn({ mean: 0, deviation: 1 }), spread ?? 1), center ?? 0);
  }),
  entry("tf.distributions.Bernoulli", "logits probs dtype", (layer, logits, probs, dtype) => {
    const chance = probs ?? asTensor(layer, logits).unary("sigmoid");
    const own = chance instanceof Tensor ? chance.axes : [];
    const sample = (shape: Py): Py => {
      const numbers = unitNoise(layer, [...axesOf(layer, [shape ?? []].flat(), own), ...own]);
      return combined(layer, "less", numbers, chance).cast(asDType(dtype ?? "int32"));
    };
    return new Namespace("a Bernoulli distribution", {
      sample: () => builtin("sample", "sample_shape seed", sample),
    });
  }),
  entry("tf.while_loop", "cond body loop_vars", maskingLoop),
];
