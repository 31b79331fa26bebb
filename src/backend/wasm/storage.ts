// Keeps track of tensors' memory in the place of TensorFlow.js, which enters each tensor in two weak
// maps and in a table of its compiled code. For a small tensor that costs more than computing it.
import type { BackendWasm } from "@tensorflow/tfjs-backend-wasm";
import * as tf from "@tensorflow/tfjs-core";
import { DataHandle } from "../bookkeeping";
import { sizeOf } from "../shapes";

const cacheLine = 64;
/** From this many bytes on, a block starts at a cache line. */
const leastAligned = 1024;

export const alignedUp = (address: number): number => Math.ceil(address / cacheLine) * cacheLine;

let backend: BackendWasm;
/** Far from the ids that the package gives out. */
let lastId = 2 ** 30;

/** A tensor's `dataId`, and at once the record that the package's kernels look up for it. */
export class Block extends DataHandle {
  refCount = 1;
  /** The id under which the compiled kernels know it, or 0. */
  registeredAs = 0;

  constructor(
    readonly memoryOffset: number,
    readonly shape: number[],
    readonly dtype: tf.DataType,
    /** The address to free, or the `dataId` of the tensor within which it lies. */
    readonly owner: number | object,
  ) {
    super();
  }

  /** Only a compiled kernel asks for this. */
  get id(): number {
    if (this.registeredAs === 0) {
      this.registeredAs = ++lastId;
      backend.wasm.tfjs.registerTensor(lastId, sizeOf(this.shape), this.memoryOffset);
    }
    return this.registeredAs;
  }
}

/** Once moved to another back end, a block is a `dataId` like any other. */
const isHeld = (dataId: object): dataId is Block => dataId instanceof Block && dataId.refCount > 0;

export function newBlock(shape: number[], dtype: tf.DataType): Block {
  const bytes = sizeOf(shape) * tf.util.bytesPerElement(dtype);
  const isAligned = bytes >= leastAligned;
  const address = backend.wasm._malloc(isAligned ? bytes + cacheLine : bytes);
  return new Block(isAligned ? alignedUp(address) : address, shape, dtype, address);
}

function fill({ memoryOffset, shape, dtype }: Block, values: tf.TypedArray): void {
  const { HEAPU8, HEAP32, HEAPF32 } = backend.wasm as unknown as Record<string, tf.TypedArray>;
  const size = sizeOf(shape);
  const own = values.length > size ? values.subarray(0, size) : values;
  if (dtype === "bool") HEAPU8.set(own, memoryOffset);
  else (dtype === "int32" ? HEAP32 : HEAPF32).set(own, memoryOffset / 4);
}

function release(block: Block): void {
  block.refCount = 0;
  if (block.registeredAs !== 0) backend.wasm.tfjs.disposeData(block.registeredAs);
  if (typeof block.owner === "number") backend.wasm._free(block.owner);
  else if (backend.disposeData(block.owner)) tf.engine().removeDataId(block.owner, backend);
}

/** Makes new tensors of numbers blocks. Strings, and what other back ends hand over, stay the package's. */
export function storeInBlocks(wasmBackend: BackendWasm): void {
  backend = wasmBackend;
  const records = backend.dataIdMap;
  const [get, has] = [records.get.bind(records), records.has.bind(records)];
  const [write, disposeData] = [backend.write.bind(backend), backend.disposeData.bind(backend)];
  records.get = (dataId) => (isHeld(dataId) ? dataId : get(dataId));
  records.has = (dataId) => isHeld(dataId) || has(dataId);
  backend.write = (values, shape, dtype) => {
    if (dtype === "string" || dtype === "complex64") return write(values, shape, dtype);
    const block = newBlock(shape, dtype);
    if (values) fill(block, values as tf.TypedArray);
    return block;
  };
  backend.disposeData = (dataId, force) => {
    if (!isHeld(dataId)) return disposeData(dataId, force);
    if (!force && --dataId.refCount > 0) return false;
    release(dataId);
    return true;
  };
}
