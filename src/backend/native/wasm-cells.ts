// On the CPU, the native back end lends recurrences to wasm. TensorFlow takes a dozen ops for each
// step, or one core for its fused LSTM, and either costs more than copying the sequence twice.
import * as tf from "@tensorflow/tfjs-core";
import { type CellWalk, primitives, type Primitives } from "../primitives";
import { lstm } from "./lstm";

/** With fewer frames, copying the weights costs more than the steps. */
const leastFrames = 8;
/** With more multiply-adds in a step and more sequences, TensorFlow's wider vectors win. */
const mostWork = 2 ** 25;
const fewSequences = 8;
/** A wasm heap never shrinks. */
const mostValues = 2 ** 26;

function suitsWasm({ inputs, recWeight }: CellWalk): boolean {
  const [frames, sequences] = inputs.shape;
  const isLight = sequences <= fewSequences || sequences * recWeight.size <= mostWork;
  return frames >= leastFrames && isLight && inputs.size + recWeight.size <= mostValues;
}

/** `setBackend` would set up all kernels anew. */
function on<Result>(backendName: string, compute: () => Result): Result {
  const engine = tf.engine() as unknown as {
    backendName: string;
    backendInstance: tf.KernelBackend;
  };
  const before = { backendName: engine.backendName, backendInstance: engine.backendInstance };
  Object.assign(engine, { backendName, backendInstance: tf.findBackend(backendName) });
  try {
    return compute();
  } finally {
    Object.assign(engine, before);
  }
}

/** With each tensor in `value` copied to the current back end. */
function copied<Value>(value: Value): Value {
  if (value instanceof tf.Tensor) {
    const { dataId, shape, dtype } = value;
    return tf
      .engine()
      .makeTensor(tf.engine().readSync(dataId) as tf.TypedArray, shape, dtype) as Value;
  }
  if (typeof value !== "object" || value === null) return value;
  if (Array.isArray(value)) return value.map(copied) as Value;
  return Object.fromEntries(
    Object.entries(value).map(([key, part]) => [key, copied(part)]),
  ) as Value;
}

const borrowing = (run: (wasm: Primitives) => tf.Tensor[] | undefined): tf.Tensor[] | undefined =>
  tf.tidy(() => copied(on("wasm", () => run(primitives()))));

const wasmCells: Partial<Primitives> = {
  lstm: (walk, extras) =>
    suitsWasm(walk)
      ? borrowing((wasm) => wasm.lstm?.(copied(walk), copied(extras)))
      : lstm(walk, extras),
  gru: (walk, weight) =>
    suitsWasm(walk) ? borrowing((wasm) => wasm.gru?.(copied(walk), copied(weight))) : undefined,
};

/** Starts wasm beside the current back end. Gives nothing where it cannot run, as under `--jitless`. */
export async function borrowWasmCells(): Promise<Partial<Primitives>> {
  if (typeof WebAssembly === "undefined") return {};
  // A wrong setting is the user's to hear of.
  (await import("../wasm/threads.js")).wantedThreads();
  const own = tf.getBackend();
  try {
    await (await import("../wasm/index.js")).startWasm();
    return wasmCells;
  } catch {
    return {};
  } finally {
    await tf.setBackend(own);
  }
}
