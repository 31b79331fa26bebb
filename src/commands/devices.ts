// `migrate devices`: what this machine has, and what would be used.
import { initBackend } from "../backend";
import { remedies, softwareFault } from "../backend/gpus";
import { probe } from "../backend/gpus/find";
import { hidesAllGpus } from "../backend/native/cuda";
import { startWebGpu } from "../backend/webgpu";
import { print } from "./terminal";

interface Row {
  readonly device: string;
  readonly state: string;
  readonly notes?: readonly string[];
}

const unusable = (device: string, why: string, remedy: string): Row => ({
  device,
  state: `not usable: ${why}`,
  notes: [remedy],
});

function cudaRow(): Row {
  const device = "CUDA GPU";
  if (hidesAllGpus())
    return unusable(device, "CUDA_VISIBLE_DEVICES hides all", "Unset it, or name a GPU in it.");
  const { fault } = probe("cuda");
  return fault ? unusable(device, fault, remedies.cuda) : { device, state: "usable" };
}

async function webGpuRow(): Promise<Row> {
  const device = "WebGPU";
  const { fault, adapters = [] } = probe("webgpu");
  const started = fault ? { fault } : await startWebGpu();
  const names = adapters.map((name) => JSON.stringify(name)).join(", ");
  const hasChoice = adapters.length > ("fault" in started ? 0 : 1);
  const choice = hasChoice ? [`MIGRATE_WEBGPU_ADAPTER chooses among ${names}.`] : [];
  if ("fault" in started)
    return { device, state: `not usable: ${started.fault}`, notes: [remedies.webgpu, ...choice] };
  const { name, software, maxBytes } = started.adapter;
  const limit = `A tensor may take up to ${Math.floor(maxBytes / 2 ** 20)} MiB.`;
  if (software) {
    const state = `only with --device webgpu: ${softwareFault(name)}`;
    return { device, state, notes: [remedies.webgpu, limit, ...choice] };
  }
  const when = hidesAllGpus()
    ? "only with --device webgpu, as CUDA_VISIBLE_DEVICES hides all"
    : "usable";
  return { device, state: `${when}: ${name}`, notes: [limit, ...choice] };
}

function nativeRow(): Row {
  const { fault } = probe("cpu");
  const remedy = "npm install @tensorflow/tfjs-node-gpu; it needs no GPU.";
  return fault ? unusable("native CPU", fault, remedy) : { device: "native CPU", state: "usable" };
}

export async function devicesCommand(): Promise<void> {
  const rows = [cudaRow(), await webGpuRow(), nativeRow(), { device: "wasm", state: "usable" }];
  for (const { device, state, notes = [] } of rows)
    print(`${device.padEnd(12)}${[state, ...notes].join(`\n${" ".repeat(12)}`)}\n`);
  const { description, gpu } = await initBackend("auto");
  print(`\n--device auto takes ${description}\n`);
  print(`--device gpu ${gpu ? "takes the same" : "fails"}\n`);
}
