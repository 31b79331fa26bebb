// What both sides need of the back end: moving arrays to it and back, and differentiating.
import type { Tensor } from "@tensorflow/tfjs-core";
import { binary, filled, reduce, reshape, tf, unary, where } from "../../backend";
import { freeSpentGradients } from "../../backend/gradients";
import type { LayerValue } from "../../legacy/run/options";
import { dot, forEachRun, type LabelledArray, stridesOf, type Values } from "../checks/arrays";

export function dtypeOf(values: Values): "float32" | "int32" | "bool" {
  return values instanceof Float32Array
    ? "float32"
    : values instanceof Int32Array
      ? "int32"
      : "bool";
}

export function toTensor({ values, axes }: LabelledArray): Tensor {
  return tf.tensor(
    values,
    axes.map((axis) => axis.size),
    dtypeOf(values),
  );
}

/** A copy: some back ends hand out the memory that they go on using. */
export function readBack(tensor: Tensor): Values {
  return tensor.dataSync().slice();
}

export function total(tensor: Tensor): Tensor {
  return reduce("sum", reshape(tensor, [tensor.size]), [0]);
}

/** A number that depends on every unpadded, finite value, whatever the order of the axes. */
function summary({ tensor, axes }: LayerValue): Tensor {
  const mask = new Uint8Array(tensor.size);
  const strides = stridesOf(axes);
  forEachRun(
    axes,
    (index, count) => void mask.fill(1, dot(index, strides), dot(index, strides) + count),
  );
  const unpadded = where(
    binary("and", toTensor({ values: mask, axes }), unary("isFinite", tensor)),
    tensor,
    filled(tensor.shape, 0, "float32"),
  );
  // The plain sum of a softmax, or the squares of a normalised layer, would have no gradient. Near
  // zero this function is such a sum too, so small values are scaled up first.
  const largest = unpadded
    .dataSync<"float32">()
    .reduce((most, x) => Math.max(most, Math.abs(x)), 0);
  const scaled = binary("div", unpadded, tf.scalar(largest > 0 ? Math.min(1, largest) : 1));
  return total(binary("mul", unary("sin", scaled), unary("sigmoid", scaled)));
}

/** What `--gradients` differentiates: the scaled losses, or for a net without any, its outputs. */
export function objective(
  losses: readonly { sum: Tensor; scale: number }[],
  outputs: readonly LayerValue[],
): Tensor {
  const terms =
    losses.length > 0
      ? losses.map(({ sum, scale }) => binary("mul", total(sum), tf.scalar(scale)))
      : outputs.filter(({ tensor }) => tensor.dtype === "float32").map(summary);
  return terms.reduce((sum, term) => binary("add", sum, term), tf.scalar(0));
}

/** By name, for those of `tensors` that the result of `compute` depends on. */
export function gradientsOf(
  tensors: ReadonlyMap<string, Tensor>,
  compute: () => Tensor,
): Map<string, Float32Array> {
  const gradients = new Map<string, Float32Array>();
  tf.tidy(() => {
    // The tape refuses a result that depends on none of what it is asked for.
    const anchor = tf.scalar(0);
    const anchored = (): Tensor => {
      const total = binary("add", compute(), anchor);
      freeSpentGradients();
      return total;
    };
    const { grads } = tf
      .engine()
      .gradients(anchored, [...tensors.values(), anchor], undefined, true);
    [...tensors.keys()].forEach((name, index) => {
      if (grads[index]) gradients.set(name, readBack(grads[index]) as Float32Array);
    });
  });
  return gradients;
}
