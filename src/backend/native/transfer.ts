// Gets values into TensorFlow, always as a copy, and out of it.
//
// TensorFlow copies an array only if it is not aligned for SIMD, and otherwise shares it. Shared
// memory would change with the array, and could be released from a thread that is not Node's.
import * as tf from "@tensorflow/tfjs-core";
import type { Shape } from "../primitives";
import { nativeBackend } from "./addon";

/** Buffers start at a multiple of 8 bytes, so what starts here is never aligned. */
const misalignment = 4;

function misaligned(values: tf.TypedArray): tf.TypedArray {
  if (!ArrayBuffer.isView(values) || values.byteOffset % 8 !== 0) return values;
  const Kind = values.constructor as new (buffer: ArrayBuffer, offset: number) => tf.TypedArray;
  const copy = new Kind(new ArrayBuffer(misalignment + values.byteLength), misalignment);
  copy.set(values);
  return copy;
}

/** In a sandbox such as jest's, the addon's arrays are of other classes than ours. */
function ofOurClass(values: tf.TypedArray): tf.TypedArray {
  const Kind = [Float32Array, Int32Array, Uint8Array].find(
    ({ name }) => name === values.constructor.name,
  );
  return !Kind || values instanceof Kind ? values : new Kind(values.buffer as ArrayBuffer);
}

export function guardTransfers(): void {
  const backend = nativeBackend();
  const { binding } = backend;
  const guarded: Partial<typeof binding> = {
    createTensor: (shape, dtype, values) => binding.createTensor(shape, dtype, misaligned(values)),
    tensorDataSync: (id) => ofOurClass(binding.tensorDataSync(id)),
  };
  // The addon's own properties are read-only.
  backend.binding = Object.create(binding, Object.getOwnPropertyDescriptors(guarded));
}

/** Used again until it is collected, which is never within one synchronous run. */
let staging: WeakRef<ArrayBuffer> | undefined;

export function written(shape: Shape, write: (values: Float32Array) => void): tf.Tensor {
  const size = tf.util.sizeFromShape([...shape]);
  const bytes = misalignment + size * Float32Array.BYTES_PER_ELEMENT;
  let memory = staging?.deref();
  if (!memory || memory.byteLength < bytes)
    staging = new WeakRef((memory = new ArrayBuffer(bytes)));
  const values = new Float32Array(memory, misalignment, size);
  write(values);
  const result = tf.engine().makeTensor(values, [...shape], "float32");
  // The package would take the values only when they are first used.
  nativeBackend().getInputTensorIds([result]);
  return result;
}
