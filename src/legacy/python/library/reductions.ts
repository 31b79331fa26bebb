// TensorFlow knows nothing of lengths, so padding takes part in all of these.
import { softmax } from "../../layers/math/elementwise";
import { applyReduce } from "../../layers/math/reduce";
import { runningTotal } from "../../layers/sequence/sums";
import type { ReduceMode } from "../../run/tagged";
import { realDims } from "../objects/axis";
import { gathered } from "../objects/indexing";
import { asTensor, combined, filledWith, type Tensor } from "../objects/tensor";
import { operate } from "../operators";
import { asNumber, Float, isTrue, type Py, Untranslatable } from "../values";
import { linExp, withGradientOf } from "./elementwise";
import { entry, type Entry } from "./entry";

export function reduced(x: Tensor, mode: ReduceMode, axis: Py, keepsAxes: boolean): Tensor {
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
  const magnitude = isNotNegative ? x : x.unary("abs");
  const raised = combined(x.layer, "maximum", magnitude, epsilon);
  const values = asTensor(x.layer, withGradientOf(magnitude, raised));
  return operate("/", values, reduced(values, "sum", axis ?? -1, true));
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
    const power = order === null || order === "euclidean" || order === "fro" ? 2 : asNumber(order);
    const isFrobenius = order === null || typeof order === "string";
    if (Array.isArray(axis) && !isFrobenius)
      throw new Untranslatable("of the matrix norms, only that of Frobenius has a translation");
    const over = (values: Tensor, mode: ReduceMode): Tensor =>
      reduced(values, mode, axis, isTrue(keep));
    if (power === 2) return over(x.unary("square"), "sum").unary("sqrt");
    if (power === 1 || power === Infinity) return over(x.unary("abs"), power === 1 ? "sum" : "max");
    const total = over(combined(layer, "pow", x.unary("abs"), new Float(power)), "sum");
    return operate("**", total, new Float(1 / power));
  }),
  entry("tf.l2_loss", "t", (layer, x) =>
    operate("/", reduced(asTensor(layer, x).unary("square"), "sum", null, false), 2),
  ),
  entry("tf.sparse_softmax_cross_entropy_with_logits", "labels logits", (layer, labels, logits) => {
    const logProbs = normalizedExp(asTensor(layer, logits), -1, true);
    const last = logProbs.position(-1);
    return gathered(logProbs, last, labels, last).unary("neg");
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
    // use_logsumexp only finds the same sum in another way.
    (layer, x, axis, eps, _, isNotNegative) =>
      l1Normalized(asTensor(layer, x), axis, eps ?? new Float(1e-20), isTrue(isNotNegative)),
  ),
  entry("returnn.lin_exp_normed", "x axis eps", (layer, x, axis, eps) =>
    l1Normalized(linExp(layer, x), axis, eps ?? new Float(1e-10), true),
  ),
];
