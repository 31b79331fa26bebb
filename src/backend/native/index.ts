import * as tf from "@tensorflow/tfjs-core";
import { conv } from "../conv";
import { filled } from "../layout";
import { matMul } from "../matmul";
import { registerPrimitives } from "../primitives";
import { nativeBackend } from "./execute";
import { nativePrimitives } from "./kernels";
import { loadNativePackage } from "./load";
import { guardTransfers } from "./transfer";

/** A GPU can be listed and still lack its libraries, or round as TF32 does. Returns the fault. */
function tryOut(): string | undefined {
  const [size, needsAllBits] = [64, 1 + 2 ** -14];
  try {
    const isExact = tf.tidy(() =>
      [
        matMul(filled([size, size], needsAllBits), filled([size, size], 1)),
        conv(filled([1, size, size / 2], needsAllBits), filled([2, size / 2, size], 1)),
      ].every((result) => Math.abs(result.dataSync()[0] / size - needsAllBits) < 2 ** -17),
    );
    return isExact ? undefined : "the GPU computes with less than float32's precision";
  } catch (error) {
    return `the GPU failed a first computation: ${(error as Error).message.split("\n").join(" ")}`;
  }
}

export async function startNative(useGpu: boolean): Promise<{ gpu: boolean } | { fault: string }> {
  const fault = loadNativePackage(useGpu);
  if (fault) return { fault };
  if (!(await tf.setBackend("tensorflow"))) return { fault: "the native back end did not start" };
  guardTransfers();
  registerPrimitives("tensorflow", nativePrimitives);
  const gpu = nativeBackend().isUsingGpuDevice;
  const gpuFault = gpu && tryOut();
  return gpuFault ? { fault: gpuFault } : { gpu };
}
