// Runs TensorFlow's own ops through the addon, past the op wrappers of TensorFlow.js.
import * as tf from "@tensorflow/tfjs-core";
import type { DType, Shape } from "../primitives";

interface Attribute {
  readonly name: string;
  readonly type: number;
  readonly value: string | number | boolean | Shape;
}

/** The part of the package's back end that is used here. */
interface NativeBackend {
  readonly isUsingGpuDevice: boolean;
  binding: {
    createTensor(shape: Shape, dtype: number, values: tf.TypedArray): number;
    tensorDataSync(id: number): tf.TypedArray;
    deleteTensor(id: number): void;
    executeOp(
      name: string,
      attributes: readonly Attribute[],
      inputs: number[],
      outputs: number,
    ): { id: number }[];
  };
  getInputTensorIds(tensors: readonly tf.TensorInfo[]): number[];
  createOutputTensor(handle: { id: number }): tf.Tensor;
}

export const nativeBackend = (): NativeBackend => tf.backend() as unknown as NativeBackend;

// The numbers are those of TF_DataType and TF_AttrType in TensorFlow's C API.
const dtypeNumbers = { float32: 1, int32: 3, int64: 9, bool: 10 };
export const attribute = {
  text: (name: string, value: string): Attribute => ({ name, type: 0, value }),
  int: (name: string, value: number | Shape): Attribute => ({ name, type: 1, value }),
  flag: (name: string, value: boolean): Attribute => ({ name, type: 3, value }),
  dtype: (name: string, dtype: tf.DataType): Attribute => ({
    name,
    type: 4,
    value: dtypeNumbers[dtype as DType],
  }),
};

/** Axes and shapes are tensors to TensorFlow. The same few recur in every step of a loop. */
const constants = new Map<string, number>();
const maxConstants = 4096;

/** A bigint stands for an int64 scalar, which the addon takes as two halves. */
type Constant = number | bigint | Shape;

function constantId(value: Constant): number {
  const key = typeof value === "object" ? value.join() : `${typeof value} ${value}`;
  let id = constants.get(key);
  if (id === undefined) {
    const { binding } = nativeBackend();
    const shape = typeof value === "object" ? [value.length] : [];
    id =
      typeof value === "bigint"
        ? binding.createTensor(shape, dtypeNumbers.int64, Int32Array.of(Number(value), 0))
        : binding.createTensor(shape, dtypeNumbers.int32, Int32Array.from([value].flat()));
    constants.set(key, id);
  }
  return id;
}

type Input = tf.Tensor | Constant;

/** TensorFlow infers the attributes that are input dtypes. */
export function executeAll(
  op: string,
  inputs: readonly Input[],
  attributes: readonly Attribute[],
  outputs: number,
): tf.Tensor[] {
  const backend = nativeBackend();
  if (constants.size > maxConstants) {
    for (const id of constants.values()) backend.binding.deleteTensor(id);
    constants.clear();
  }
  const ids = inputs.map((input) =>
    typeof input === "object" && "dataId" in input
      ? backend.getInputTensorIds([input])[0]
      : constantId(input),
  );
  const handles = backend.binding.executeOp(op, attributes, ids, outputs);
  return handles.map((handle) => backend.createOutputTensor(handle));
}

/** For an op with one output. */
export function execute(
  op: string,
  inputs: readonly Input[],
  attributes: readonly Attribute[] = [],
): tf.Tensor {
  return executeAll(op, inputs, attributes, 1)[0];
}
