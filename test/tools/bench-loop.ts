// How the time and memory of a migrated attention decoder grow from 100 to 1,000 steps.
import { join } from "node:path";
import { projectRoot } from "../support/environment";
import { folder, migrate, writeNet } from "./bench-processes";

const built = (path: string) => import(join(projectRoot, "dist", path));
const [frames, labelCount, runs] = [50, 64, 3];
const linear = (from, n_out, activation = null) => ({ class: "linear", from, n_out, activation });

// With no `end` layer, a search takes as many steps as it is allowed.
const unit = {
  embed: linear("output", 32),
  s: { class: "rec", unit: "nativelstm2", from: ["prev:embed", "prev:att"], n_out: 64 },
  sum: { class: "combine", kind: "add", from: ["base:encoder", "s"] },
  energy: linear("sum", 1, "tanh"),
  weights: { class: "softmax_over_spatial", from: "energy" },
  att: { class: "generic_attention", weights: "weights", base: "base:encoder" },
  prob: { class: "softmax", from: ["s", "att"], target: "classes", loss: "ce" },
  output: { class: "choice", from: "prob", target: "classes", beam_size: 4, initial_output: 0 },
};
const net = {
  extern_data: { data: { dim: 16 }, classes: { dim: labelCount, sparse: true } },
  network: {
    encoder: linear("data", 64, "tanh"),
    output: { class: "rec", from: [], target: "classes", max_seq_len: 10, unit },
  },
};

/** Ratios of 1,000 steps to 100: of CPU time, and of the most bytes that tensors held at once. */
export async function loopGrowth() {
  const file = join(folder, "loop.ts");
  migrate([writeNet("loop", net), "-o", file]);
  const nn = await built("nn/index.js");
  const { tf, initBackend } = await built("backend/index.js");
  const { importTypeScript } = await built("verify/compile.js");
  await initBackend("cpu");
  const { Model, externData } = importTypeScript(file);
  const model = new Model();

  const sequence = (length: number, frame: (at: number) => unknown) => [
    Array.from({ length }, (_, at) => frame(at)),
  ];
  const features = sequence(frames, (at) => Array.from({ length: 16 }, (_, k) => Math.sin(at + k)));
  const data = nn.input(externData.data, features);
  const targets = (steps: number) =>
    nn.input(
      externData.classes,
      sequence(steps, (at) => at % labelCount),
    );
  const jobs = {
    scoring: (steps: number) => model.forward({ data, classes: targets(steps) }),
    search: (steps: number) => model.forward({ data, classes: nn.beamSearch({ maxSteps: steps }) }),
  };

  const cost = async (job, steps: number) => {
    const call = () => {
      const { shape } = nn.scope(() => job(steps).output);
      if (!shape.includes(steps)) throw new Error(`${steps} steps gave the shape [${shape}]`);
    };
    const times = Array.from({ length: runs }, () => {
      const before = process.cpuUsage();
      call();
      const { user, system } = process.cpuUsage(before);
      return user + system;
    });
    const resting = tf.memory().numBytes;
    const { peakBytes } = await tf.profile(call);
    return { time: Math.min(...times), memory: peakBytes - resting };
  };
  const ratios: Record<string, { time: number; memory: number }> = {};
  for (const [name, job] of Object.entries(jobs)) {
    // The long run goes first, so that both find the code compiled.
    const [long, short] = [await cost(job, 1000), await cost(job, 100)];
    ratios[name] = { time: long.time / short.time, memory: long.memory / short.memory };
  }
  return ratios;
}
