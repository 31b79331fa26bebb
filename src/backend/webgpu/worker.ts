// The thread that owns the device. WebGPU reads only asynchronously, and here that can be awaited
// while the main thread stands still.
import { parentPort, workerData } from "node:worker_threads";
import { describeAdapter, requestAdapter } from "./adapter";
import { Executor } from "./executor";
import type { Answer, Batch, Greeting, WorkerData } from "./protocol";

const { port, answered } = workerData as WorkerData;

function answer(message: Answer): void {
  port.postMessage(message, message.values ? [message.values] : []);
  Atomics.store(answered, 0, 1);
  Atomics.notify(answered, 0);
}

const pillow = new Int32Array(new SharedArrayBuffer(4));
const napMilliseconds = 0.05;

/** While a promise of Dawn's is open, it polls in every turn of the event loop, and takes a core. */
async function dozing<Result>(work: Promise<Result>): Promise<Result> {
  let timer = setImmediate(function nap() {
    Atomics.wait(pillow, 0, 0, napMilliseconds);
    timer = setImmediate(nap);
  });
  return work.finally(() => clearImmediate(timer));
}

async function serve(): Promise<Greeting> {
  const found = await requestAdapter();
  const adapter = await describeAdapter(found);
  const { maxBufferSize, maxStorageBufferBindingSize } = found.limits;
  const device = await found.requestDevice({
    requiredLimits: { maxBufferSize, maxStorageBufferBindingSize },
  });
  const executor = new Executor(device, adapter.maxBytes);
  let previous = Promise.resolve();
  port.on("message", (batch: Batch) => {
    previous = previous.then(async () => {
      const result = await dozing(executor.run(batch));
      if (batch.question?.kind === "close") device.destroy();
      if (batch.question) answer(result);
    });
  });
  return { adapter };
}

// The main thread would wait for ever.
process.on("exit", () => answer({ fault: { kind: "lost", detail: "its thread ended" } }));
void serve()
  .catch((error: Error) => ({ fault: error.message }))
  .then((greeting) => parentPort?.postMessage(greeting));
