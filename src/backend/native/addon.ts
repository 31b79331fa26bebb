// The package's back end and its addon, as far as they are used here.
import * as tf from "@tensorflow/tfjs-core";
import type { DType, Shape } from "../primitives";

export interface Attribute {
  readonly name: string;
  readonly type: number;
  readonly value: string | number | boolean | Shape;
}

export interface Handle {
  readonly id: number;
  readonly shape: number[];
  readonly dtype: number;
}

/** What the package knows of a `dataId`. */
export interface ValueRecord {
  id: number;
  shape: number[];
  readonly dtype: number;
  /** Set until TensorFlow is given them. */
  values: tf.TypedArray | null;
  refCount: number;
  /** Ours: handles on the same values in other shapes. */
  reshaped?: Handle[];
}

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
    ): Handle[];
  };
  getInputTensorIds(tensors: readonly tf.TensorInfo[]): number[];
  readonly tensorMap: tf.DataStorage<ValueRecord>;
  write: tf.KernelBackend["write"];
  move: tf.KernelBackend["move"];
}

export const nativeBackend = (): NativeBackend => tf.backend() as unknown as NativeBackend;

// The numbers are those of TF_DataType and TF_AttrType in TensorFlow's C API.
export const dtypeNumbers = { float32: 1, int32: 3, int64: 9, bool: 10 };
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
export type Constant = number | bigint | Shape;

export function constantId(value: Constant): number {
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

/** To be called between ops only. */
export function limitConstants(): void {
  if (constants.size <= maxConstants) return;
  for (const id of constants.values()) nativeBackend().binding.deleteTensor(id);
  constants.clear();
}
