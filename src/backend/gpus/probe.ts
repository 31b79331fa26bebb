// Tries a device in a process of its own: node probe.js cuda|cpu|webgpu.
//
// A broken driver may abort the process, Dawn prints its complaints, and TensorFlow never lets go
// of a GPU that it has seen.
import { endWithParent } from "../../support/lifeline";
import type { Adapter } from "../webgpu/protocol";

export interface Finding {
  /** Absent if the device can be used. */
  readonly fault?: string;
  readonly adapter?: Adapter;
  /** The names of all WebGPU adapters. */
  readonly adapters?: readonly string[];
}

async function probeNative(useGpu: boolean): Promise<Finding> {
  const started = await (await import("../native/index.js")).startNative(useGpu);
  return "fault" in started ? started : { fault: useGpu ? started.whyNoGpu : undefined };
}

async function probeWebGpu(): Promise<Finding> {
  const { adapterNames, describeAdapter, requestAdapter } = await import("../webgpu/adapter.js");
  const finding = await requestAdapter().then(
    async (adapter) => ({ adapter: await describeAdapter(adapter) }),
    (error: Error) => ({ fault: error.message }),
  );
  return { ...finding, adapters: await adapterNames() };
}

endWithParent(process.ppid);
const kind = process.argv[2];
void (kind === "webgpu" ? probeWebGpu() : probeNative(kind === "cuda")).then((finding) =>
  process.stdout.write(`\n${JSON.stringify(finding)}\n`, () => process.exit()),
);
