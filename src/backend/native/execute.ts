// Runs TensorFlow's own ops through the addon, past the op wrappers of TensorFlow.js.
import type * as tf from "@tensorflow/tfjs-core";
import type { Shape } from "../primitives";
import {
  type Attribute,
  type Constant,
  constantId,
  type Handle,
  limitConstants,
  nativeBackend,
} from "./addon";
import { handleId, tensorOf } from "./handles";

type Input = tf.TensorInfo | Constant;

/** The values of `x` under another shape, as the input of an op. */
export const shaped = ({ dataId, dtype }: tf.Tensor, shape: Shape): tf.TensorInfo => ({
  dataId,
  dtype,
  shape: shape as number[],
});

/** TensorFlow infers the attributes that are input dtypes. */
function run(
  op: string,
  inputs: readonly Input[],
  attributes: readonly Attribute[],
  outputs: number,
): Handle[] {
  limitConstants();
  const ids = inputs.map((input) =>
    typeof input === "object" && "dataId" in input ? handleId(input) : constantId(input),
  );
  return nativeBackend().binding.executeOp(op, attributes, ids, outputs);
}

export function executeAll(
  op: string,
  inputs: readonly Input[],
  attributes: readonly Attribute[],
  outputs: number,
): tf.Tensor[] {
  return run(op, inputs, attributes, outputs).map((handle) => tensorOf(handle));
}

/** For an op with one output, which is given `shape` if that is not its own. */
export function execute(
  op: string,
  inputs: readonly Input[],
  attributes: readonly Attribute[] = [],
  shape?: Shape,
): tf.Tensor {
  return tensorOf(run(op, inputs, attributes, 1)[0], shape);
}
