import * as kernels from "../../backend";
import type { Rearrangement } from "../graph/variable";

export function rearranged(values: kernels.tf.Tensor, step: Rearrangement): kernels.tf.Tensor {
  if (step.op === "reshape") return kernels.reshape(values, [...step.shape]);
  if (step.op === "transpose") return kernels.transpose(values, [...step.order]);
  const { axis, order } = step;
  const width = (values.shape[axis] as number) / order.length;
  const blocks = order.map((at) => kernels.slice(values, axis, at * width, (at + 1) * width));
  return kernels.concat(blocks, axis);
}
