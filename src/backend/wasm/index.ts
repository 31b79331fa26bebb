import "@tensorflow/tfjs-backend-wasm";
import type { BackendWasm } from "@tensorflow/tfjs-backend-wasm";
import * as tf from "@tensorflow/tfjs-core";
import { lightenBookkeeping } from "../bookkeeping";
import { DeviceError } from "../device-error";
import { registerPrimitives } from "../primitives";
import { addShapeGradients } from "../shape-gradients";
import { sameShape } from "../shapes";
import { cells } from "./cells";
import { convolutions } from "./conv";
import { elementwise } from "./elementwise";
import { fetchPagesAhead } from "./fresh-pages";
import { guardHeap, heapMemory, makeRoom, shaped } from "./heap";
import { layout } from "./layout";
import { products } from "./products";
import { reductions } from "./reduce";
import { sharingMemory } from "./shared-memory";
import { storeInBlocks } from "./storage";
import { canUseThreads, prepareThreads, wantedThreads } from "./threads";

/** The tape sums gradients with this kernel, which computes nothing from rank 7 up. */
function repairAdd(): void {
  const add = tf.getKernel("Add", "wasm");
  const compiled = add.kernelFunc;
  add.kernelFunc = (call) => {
    const { a, b } = call.inputs as Record<string, tf.TensorInfo>;
    if (a.shape.length < 7 || !sameShape(a.shape, b.shape)) return compiled(call);
    const flat = [tf.util.sizeFromShape(a.shape)];
    const sum = compiled({ ...call, inputs: { a: shaped(a, flat), b: shaped(b, flat) } });
    return shaped(sum as tf.TensorInfo, a.shape);
  };
}

/** The tape clones each input that it saves, and this kernel would copy a weight for every use. */
function shareClones(): void {
  const reshapeKernel = tf.getKernel("Reshape", "wasm").kernelFunc;
  tf.getKernel("Identity", "wasm").kernelFunc = (call) =>
    reshapeKernel({ ...call, attrs: { shape: (call.inputs.x as tf.TensorInfo).shape } });
}

function reserve(bytes: number): void {
  const address = makeRoom(bytes);
  if (address) fetchPagesAhead(heapMemory(), address, bytes);
}

async function prepare(threads: number): Promise<void> {
  addShapeGradients();
  guardHeap();
  lightenBookkeeping();
  storeInBlocks(tf.backend() as BackendWasm);
  repairAdd();
  shareClones();
  await prepareThreads(heapMemory(), threads);
  registerPrimitives("wasm", {
    ...layout,
    ...elementwise,
    ...reductions,
    ...products,
    ...convolutions,
    ...cells,
    reserve,
  });
}

let prepared: Promise<void> | undefined;

export async function startWasm(): Promise<void> {
  const threads = wantedThreads();
  // The threads are ours, not those of the package's threaded build.
  tf.env().set("WASM_HAS_MULTITHREAD_SUPPORT", false);
  const start = (): Promise<boolean> => tf.setBackend("wasm");
  if (!(await (canUseThreads() ? sharingMemory(start) : start()))) {
    throw new DeviceError(
      "The wasm back end did not start. In a browser, serve its .wasm files beside the page's script.",
    );
  }
  await (prepared ??= prepare(threads));
}
