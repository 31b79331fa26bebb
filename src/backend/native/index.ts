import * as tf from "@tensorflow/tfjs-core";
import { registerPrimitives } from "../primitives";
import { tryOut } from "../trial";
import { cudaVersions, hidesAllGpus } from "./cuda";
import { nativeBackend } from "./execute";
import { nativePrimitives } from "./kernels";
import { loadNativePackage } from "./load";
import { guardTransfers } from "./transfer";

type Started = { gpu: boolean; whyNoGpu?: string } | { fault: string };

async function start(): Promise<Started> {
  const fault = loadNativePackage();
  if (fault) return { fault };
  if (!(await tf.setBackend("tensorflow"))) return { fault: "the native back end did not start" };
  guardTransfers();
  registerPrimitives("tensorflow", nativePrimitives);
  if (!nativeBackend().isUsingGpuDevice)
    return { gpu: false, whyNoGpu: `TensorFlow found none, or not ${cudaVersions}` };
  const gpuFault = tryOut("the CUDA GPU");
  return gpuFault ? { fault: gpuFault } : { gpu: true };
}

/** TensorFlow sees the first GPU only: it would put tensors on the last, and run ops on the first. */
export async function startNative(useGpu: boolean): Promise<Started> {
  if (typeof process === "undefined" || !process.versions?.node)
    return { fault: "this is not Node.js" };
  const given = process.env.CUDA_VISIBLE_DEVICES;
  process.env.CUDA_VISIBLE_DEVICES =
    useGpu && !hidesAllGpus() ? (given ?? "0").split(",")[0] : "-1";
  try {
    return await start();
  } finally {
    // The processes that we start make their own choice.
    if (given === undefined) delete process.env.CUDA_VISIBLE_DEVICES;
    else process.env.CUDA_VISIBLE_DEVICES = given;
  }
}
