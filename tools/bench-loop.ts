// How the time and memory of a migrated attention decoder grow from 100 to 1,000 steps.
import { join } from "node:path";
import { projectRoot } from "../test/support/environment";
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
  const { importTypeScript } = await built("verify/sides/compile.js");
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

  const engine = tf.engine();
  const cost = (job, steps: number) => {
    // Tensors are freed where a scope ends, so that is where the most are held.
    const { endScope } = engine;
    const resting = engine.state.numBytes;
    let peak = resting;
    engine.endScope = (survivors) => {
      peak = Math.max(peak, engine.state.numBytes);
      endScope.call(engine, survivors);
    };
    const before = process.cpuUsage();
    const { shape } = nn.scope(() => job(steps).output);
    const { user, system } = process.cpuUsage(before);
    engine.endScope = endScope;
    if (!shape.includes(steps)) throw new Error(`${steps} steps gave the shape [${shape}]`);
    return { time: user + system, memory: peak - resting };
  };
  const ratios: Record<string, { time: number; memory: number }> = {};
  for (const [name, job] of Object.entries(jobs)) {
    cost(job, 300);
    // Ten short runs against one long one, so that both meet as many garbage collections.
    const rounds = Array.from({ length: runs }, () => {
      const short = Array.from({ length: 10 }, () => cost(job, 100));
      const long = cost(job, 1000);
      const time = short.reduce((sum, run) => sum + run.time, 0) / short.length;
      return { time: long.time / time, memory: long.memory / short[0].memory };
    });
    ratios[name] = rounds.sort((a, b) => a.time - b.time)[runs >> 1];
  }
  return ratios;
}
