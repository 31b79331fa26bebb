// Tensors as views of the WebAssembly heap, so that loops of ours run on them without copies.
import type { BackendWasm } from "@tensorflow/tfjs-backend-wasm";
import * as tf from "@tensorflow/tfjs-core";
import type { Shape } from "../primitives";

export type Values = Float32Array | Int32Array | Uint8Array;

export const wasmBackend = (): BackendWasm => tf.backend() as BackendWasm;

/** Valid only until the next allocation, which may move the heap. */
export function view(x: tf.Tensor): Values {
  return wasmBackend().typedArrayFromHeap(x) as Values;
}

/** A new tensor, whose values `write` must set in full. `write` must not allocate tensors. */
export function compute(shape: Shape, dtype: tf.DataType, write: (out: Values) => void): tf.Tensor {
  const result = tf.engine().makeTensorFromTensorInfo(wasmBackend().makeOutput([...shape], dtype));
  try {
    write(view(result));
  } catch (error) {
    result.dispose();
    throw error;
  }
  return result;
}

export function reshapeInPlace({ dataId, dtype }: tf.TensorInfo, shape: Shape): tf.Tensor {
  wasmBackend().incRef(dataId);
  return tf.engine().makeTensorFromTensorInfo({ dataId, dtype, shape: [...shape] });
}

/** The same values under another shape, for the length of a kernel call. */
export function shaped({ dataId, dtype }: tf.TensorInfo, shape: Shape): tf.TensorInfo {
  return { dataId, dtype, shape: [...shape] };
}

/** Runs one of TensorFlow.js's compiled kernels, without the cost of its op wrapper. */
export function runCompiled(
  name: string,
  inputs: tf.NamedTensorInfoMap,
  shape: Shape,
  attrs: object = {},
): tf.Tensor {
  const { kernelFunc } = tf.getKernel(name, "wasm");
  const result = kernelFunc({ inputs, attrs: attrs as tf.NamedAttrMap, backend: wasmBackend() });
  return tf.engine().makeTensorFromTensorInfo(shaped(result as tf.TensorInfo, shape));
}
