// Tensors as views of the WebAssembly heap, so that loops of ours run on them without copies.
import type { BackendWasm } from "@tensorflow/tfjs-backend-wasm";
import * as tf from "@tensorflow/tfjs-core";
import { DeviceError } from "../device-error";
import type { Shape } from "../primitives";
import { alignedUp, Block, newBlock } from "./storage";

export type Values = Float32Array | Int32Array | Uint8Array;

const wasmBackend = (): BackendWasm => tf.backend() as BackendWasm;

/** The Emscripten module that owns the heap. */
interface HeapModule {
  readonly asm: Record<string, unknown>;
  readonly HEAPF32: Float32Array;
  _malloc(bytes: number): number;
  _free(address: number): void;
}

const heapModule = (): HeapModule => wasmBackend().wasm as unknown as HeapModule;

/** WebAssembly has 4 GiB. The last part is left to the compiled kernels' own small needs. */
const heapLimit = 2 ** 32 - 2 ** 26;

/** Makes a full heap an error. TensorFlow.js would take the null pointer, and write there. */
export function guardHeap(): void {
  const wasm = heapModule();
  // The module binds `_malloc` on its first call, which would replace the guard.
  wasm._free(wasm._malloc(1));
  const unguarded = wasm._malloc;
  wasm._malloc = (bytes: number): number => {
    const address = bytes < heapLimit ? unguarded(bytes) >>> 0 : 0;
    if (address > 0 && address + bytes <= heapLimit) return address;
    wasm._free(address);
    const [wanted, used] = [bytes, tf.memory().numBytes].map((size) => Math.ceil(size / 2 ** 20));
    throw new DeviceError(
      `The wasm back end is out of memory: it has 4 GiB, of which tensors hold ${used} MiB, and ${wanted} MiB more are needed.\n` +
        "  Use the native back end (npm install @tensorflow/tfjs-node-gpu; it needs no GPU), or a smaller batch.",
    );
  };
}

/** Grows the heap at once, since each growth is slow. Gives the address of the free room, if it fits. */
export function makeRoom(bytes: number): number | undefined {
  const wasm = heapModule();
  if (bytes + wasm.HEAPF32.byteLength >= heapLimit) return undefined;
  const address = wasm._malloc(bytes);
  wasm._free(address);
  return address;
}

export function heapMemory(): WebAssembly.Memory {
  return Object.values(heapModule().asm).find(
    (member) => member instanceof WebAssembly.Memory,
  ) as WebAssembly.Memory;
}

export function floatHeap(): Float32Array {
  return heapModule().HEAPF32;
}

export function addressOf(x: tf.Tensor): number {
  return wasmBackend().getMemoryOffset(x.dataId);
}

/** Memory that is never freed. */
export function allocate(bytes: number): number {
  return alignedUp(heapModule()._malloc(bytes + alignedUp(1)));
}

export function withScratch<Result>(bytes: number, use: (address: number) => Result): Result {
  const wasm = heapModule();
  const address = wasm._malloc(bytes + alignedUp(1));
  try {
    return use(alignedUp(address));
  } finally {
    wasm._free(address);
  }
}

/** Valid only until the next allocation, which may move the heap. */
export function view(x: tf.Tensor): Values {
  return wasmBackend().typedArrayFromHeap(x) as Values;
}

const tensorOf = (block: Block): tf.Tensor =>
  tf.engine().makeTensorFromTensorInfo({ dataId: block, shape: block.shape, dtype: block.dtype });

/** A new tensor, whose values are yet to be set. */
export function blank(shape: Shape, dtype: tf.DataType): tf.Tensor {
  return tensorOf(newBlock([...shape], dtype));
}

/** A new tensor, whose values `write` must set in full, given their address. */
export function computeAt(
  shape: Shape,
  dtype: tf.DataType,
  write: (address: number, result: tf.Tensor) => void,
): tf.Tensor {
  const result = blank(shape, dtype);
  try {
    write((result.dataId as Block).memoryOffset, result);
  } catch (error) {
    result.dispose();
    throw error;
  }
  return result;
}

/** As `computeAt`, given a view. `write` must not allocate. */
export function compute(shape: Shape, dtype: tf.DataType, write: (out: Values) => void): tf.Tensor {
  return computeAt(shape, dtype, (_, result) => write(view(result)));
}

export function reshapeInPlace({ dataId, dtype }: tf.TensorInfo, shape: Shape): tf.Tensor {
  wasmBackend().incRef(dataId);
  return tf.engine().makeTensorFromTensorInfo({ dataId, dtype, shape: shape as number[] });
}

/** A tensor that shares the memory of `x`, from its entry `start` on. */
export function partOf(x: tf.Tensor, start: number, shape: Shape): tf.Tensor {
  const address = addressOf(x) + start * tf.util.bytesPerElement(x.dtype);
  wasmBackend().incRef(x.dataId);
  return tensorOf(new Block(address, [...shape], x.dtype, x.dataId));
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
