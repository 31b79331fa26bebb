// TensorFlow knows nothing of lengths, so padding takes part in all of these.
import { softmax } from "../../layers/math/elementwise";
import { applyReduce } from "../../layers/math/reduce";
import { runningTotal } from "../../layers/sequence/sums";
import type { ReduceMode } from "../../run/tagged";
import { realDims } from "../objects/axis";
import { asTensor, combined, filledWith, type Tensor } from "../objects/tensor";
import { operate } from "../operators";
import { asNumber, Float, isTrue, type Py, Untranslatable } from "../values";
import { linExp } from "./elementwise";
import { entry, type Entry } from "./entry";

function reduced(x: Tensor, mode: ReduceMode, axis: Py, keepsAxes: boolean): Tensor {
  if (mode === "mean" && x.dtype === "int32")
    return reduced(x.cast("float32"), mode, axis, keepsAxes).cast("int32");
  const positions = x.positions(axis);
  const dims = realDims(positions.map((position) => x.axes[position]));
  const axes = x.axes.flatMap((dim, position) =>
    !positions.includes(position) ? [dim] : keepsAxes ? [null] : [],
  );
  if (dims.length > 0) return x.with(applyReduce(x.layer, x.node, mode, dims, false), axes);
  return mode.startsWith("arg") ? filledWith(x.layer, axes, 0, "int32") : x.with(x.node, axes);
}

function normalizedExp(x: Tensor, axis: Py, log: boolean): Tensor {
  const dim = x.axes[x.position(axis ?? -1)];
  if (!dim) return filledWith(x.layer, x.axes, log ? 0 : 1, "float32");
  return x.with(x.layer.add(softmax, { x: x.node, axis: dim, log, masked: false }, x.node.data));
}

function variance(x: Tensor, axis: Py, keepsAxes: boolean): Tensor {
  const deviation = combined(x.layer, "sub", x, reduced(x, "mean", axis, true));
  return reduced(deviation.unary("square"), "mean", axis, keepsAxes);
}

function l1Normalized(x: Tensor, axis: Py, epsilon: Py, isNotNegative: boolean): Py {
  const total = reduced(isNotNegative ? x : x.unary("abs"), "sum", axis ?? -1, true);
  return operate("/", x, combined(x.layer, "maximum", total, epsilon));
}

const modes = {
  sum: "sum",
  mean: "mean",
  max: "max",
  min: "min",
  prod: "prod",
  logsumexp: "logSumExp",
  any: "any",
  all: "all",
} as const;
const signature = "input_tensor axis|reduction_indices keepdims|keep_dims";

export const reductions: readonly Entry[] = [
  ...Object.entries(modes).map(([name, mode]) =>
    entry(`tf.reduce_${name}`, signature, (layer, x, axis, keep) =>
      reduced(asTensor(layer, x), mode, axis, isTrue(keep)),
    ),
  ),
  ...(["argMax", "argMin"] as const).map((mode) =>
    entry(`tf.${mode.toLowerCase()}`, "input axis|dimension output_type", (layer, x, axis) =>
      reduced(asTensor(layer, x), mode, axis ?? 0, false),
    ),
  ),
  entry("tf.reduce_variance", signature, (layer, x, axis, keep) =>
    variance(asTensor(layer, x), axis, isTrue(keep)),
  ),
  entry("tf.reduce_std", signature, (layer, x, axis, keep) =>
    variance(asTensor(layer, x), axis, isTrue(keep)).unary("sqrt"),
  ),
  entry("tf.moments", "x axes keepdims|keep_dims", (layer, given, axes, keep) => {
    const x = asTensor(layer, given);
    return [reduced(x, "mean", axes, isTrue(keep)), variance(x, axes, isTrue(keep))];
  }),
  entry("tf.norm", "tensor ord axis keepdims|keep_dims", (layer, given, order, axis, keep) => {
    const x = asTensor(layer, given);
    const power = order === null || order === "euclidean" ? 2 : asNumber(order);
    if (Array.isArray(axis) || (power !== 1 && power !== 2))
      throw new Untranslatable("only the vector norms 1 and 2 have a translation");
    const total = reduced(x.unary(power === 1 ? "abs" : "square"), "sum", axis, isTrue(keep));
    return power === 1 ? total : total.unary("sqrt");
  }),
  entry("tf.cumsum", "x axis exclusive reverse", (layer, given, axis, exclusive, reverse) => {
    const x = asTensor(layer, given);
    const dim = x.axes[x.position(axis ?? 0)];
    const sums = dim
      ? x.with(
          layer.add(runningTotal, { x: x.node, axis: dim, reverse: isTrue(reverse) }, x.node.data),
        )
      : x;
    return isTrue(exclusive) ? operate("-", sums, x) : sums;
  }),
  entry(
    "tf.softmax_cross_entropy_with_logits tf.softmax_cross_entropy_with_logits_v2",
    "labels logits axis|dim",
    (layer, labels, logits, axis) =>
      reduced(
        combined(layer, "mul", labels, normalizedExp(asTensor(layer, logits), axis, true)),
        "sum",
        axis ?? -1,
        false,
      ).unary("neg"),
  ),
  entry("tf.softmax", "logits axis|dim", (layer, x, axis) =>
    normalizedExp(asTensor(layer, x), axis, false),
  ),
  entry("tf.log_softmax", "logits axis|dim", (layer, x, axis) =>
    normalizedExp(asTensor(layer, x), axis, true),
  ),
  entry("tf.l2_normalize", "x axis|dim epsilon", (layer, x, axis, epsilon) => {
    const squares = reduced(asTensor(layer, x).unary("square"), "sum", axis, true);
    return operate(
      "*",
      x,
      combined(layer, "maximum", squares, epsilon ?? new Float(1e-12)).unary("rsqrt"),
    );
  }),
  entry(
    "returnn.l1_normalized",
    "x axis eps use_logsumexp is_not_negative",
    (layer, x, axis, eps, viaLog, isNotNegative) => {
      if (isTrue(viaLog)) throw new Untranslatable("use_logsumexp has no translation");
      return l1Normalized(asTensor(layer, x), axis, eps ?? new Float(1e-20), isTrue(isNotNegative));
    },
  ),
  entry("returnn.lin_exp_normed", "x axis eps", (layer, x, axis, eps) =>
    l1Normalized(linExp(layer, x), axis, eps ?? new Float(1e-10), true),
  ),
];
