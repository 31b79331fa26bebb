// Migrates, type-checks and verifies the nets of the corpus against their recordings.
//   npm run sweep -- [parts of names] [--old-only] [--max-params N] [--jobs N] [--quick] [--stack]
// --old-only holds just the old graph against the recording. --quick skips the type check, and with
// --old-only the single case. --max-params takes 5e6 or 5M. --keep DIR keeps the models. --seeded
// verifies on seeded weights in place of the recording's; --gradients and --device are verify's.
// --narrow divides the sizes of large nets, and verifies each that migrates whole on seeded weights.
// --target python writes model.py, has ruff check it, and verifies it in MIGRATE_RETURNN_PYTHON.
// --target onnx exports the model with the recording's weights, runs onnx.checker, and verifies the
// files. With --quick the old graph does not run: they are held against the recording alone, or
// on seeded weights against the model.
// --fixtures takes the recorded nets of fixtures/ in place of the corpus. --skip leaves names out,
// and --recorded the nets that have no recording. --progress goes from small nets to large, and names each.
import { fork } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { parseArgs } from "node:util";
import { corpusNets, fixtureNets } from "./corpus";
import type { SweepJob, SweepResult } from "./sweep-worker";

const { values: flags, positionals: filters } = parseArgs({
  allowPositionals: true,
  options: {
    "old-only": { type: "boolean" },
    "max-params": { type: "string", default: "Infinity" },
    jobs: { type: "string", default: "1" },
    quick: { type: "boolean" },
    stack: { type: "boolean" },
    seeded: { type: "boolean" },
    narrow: { type: "boolean" },
    gradients: { type: "boolean" },
    device: { type: "string", default: "auto" },
    keep: { type: "string" },
    target: { type: "string", default: "typescript" },
    progress: { type: "boolean" },
    recorded: { type: "boolean" },
    fixtures: { type: "boolean" },
    skip: { type: "string", multiple: true, default: [] },
  },
});
const targets = {
  typescript: {
    ending: ".ts",
    check: async (files) => (await import("./type-check")).typeErrors(files),
    fault: "type error",
  },
  python: {
    ending: "/model.py",
    check: async (files) => (await import("./ruff-check")).ruffErrors(files),
    fault: "ruff",
  },
  // Its files are large, so each is checked and removed at once.
  onnx: { ending: ".ts", check: async () => new Map(), fault: "" },
};
const target = targets[flags.target as keyof typeof targets];
if (!target) throw new Error(`--target is one of ${Object.keys(targets).join(", ")}`);
const maxParams = Number(flags["max-params"].replace(/M$/, "e6"));
// A wasm heap never shrinks, so a process ends after a net as large as this.
const largeNet = 20e6;

/** Takes jobs from the queue until it is empty, in a process that is replaced when it ends. */
async function work(queue: SweepJob[], report: (job: SweepJob, result: SweepResult) => void) {
  let worker;
  for (let job; (job = queue.shift());) {
    worker ??= fork(join(__dirname, "run.js"), ["sweep-worker"], {
      env: { MIGRATE_THREADS: "1", ...process.env },
    });
    const result = await new Promise<SweepResult>((done) => {
      const crashed = (code, signal) =>
        done({ failure: `crashed (${signal ?? code})`, fatal: true });
      worker.removeAllListeners("exit").once("exit", crashed).once("message", done).send(job);
    });
    report(job, result);
    if (result.fatal || job.parameters > largeNet) {
      worker.kill();
      worker = undefined;
    }
  }
  worker?.kill();
}

function counts(job: SweepJob, result: SweepResult): boolean {
  return Boolean(job.reference ?? result.verified);
}

function median(numbers: number[]) {
  return numbers.toSorted((a, b) => a - b)[numbers.length >> 1];
}

function summarise(results: Map<SweepJob, SweepResult>) {
  for (const folder of new Set([...results.keys()].map((job) => job.name.split("/")[0]))) {
    const rows = [...results].filter(([job]) => job.name.startsWith(`${folder}/`));
    const recorded = rows
      .filter(([job, result]) => counts(job, result))
      .map(([, result]) => result);
    const passed = recorded.filter((result) => !result.failure);
    const parts = [
      `${passed.length} of ${recorded.length} ${flags.narrow ? "verified" : "recorded"} nets pass`,
    ];
    if (!flags["old-only"]) {
      const complete = rows.filter(([, result]) => result.lines && !result.toWrite);
      const lines = complete.map(([, result]) => result.lines);
      parts.push(
        `${passed.filter((result) => !result.wrapped).length} of them with no makeLayer`,
        `${complete.length} of all ${rows.length} migrate with nothing left to write`,
        `lines: median ${median(lines)}, most ${Math.max(...lines)}`,
      );
    } else if (rows.length > recorded.length) {
      const resolved = rows.filter(([job, result]) => !job.reference && !result.failure);
      parts.push(`${resolved.length} of ${rows.length - recorded.length} others resolve`);
    }
    console.log(`${folder}: ${parts.join("; ")}`);
  }
}

async function main() {
  const folder = flags.keep ? resolve(flags.keep) : mkdtempSync(join(tmpdir(), "migrate-sweep-"));
  const nets = (flags.fixtures ? fixtureNets : corpusNets)(filters).filter(
    ({ name, reference }) =>
      (reference || !flags.recorded) && !flags.skip.some((part) => name.includes(part)),
  );
  const jobs = nets
    .filter((net) => !net.lacksConfig)
    .map((net) => ({
      ...{ name: net.name, file: net.file, reference: net.reference, bind: net.bind },
      ...{ quick: flags.quick, stack: flags.stack, device: flags.device },
      ...{ exports: flags.target === "onnx", keep: flags.keep !== undefined },
      ...{ seeded: flags.seeded || flags.narrow, narrow: flags.narrow, gradients: flags.gradients },
      parameters: flags.narrow ? 0 : net.parameterCount(),
      model: flags["old-only"]
        ? undefined
        : join(folder, net.name.replace(/\.\w+$/, target.ending)),
    }))
    // A net above the limit is still migrated; only running it is left out.
    .map((job) =>
      job.parameters > maxParams ? { ...job, reference: undefined, parameters: 0 } : job,
    );
  const results = new Map<SweepJob, SweepResult>();
  const report = (job: SweepJob, result: SweepResult) => {
    results.set(job, result);
    if (result.failure)
      console.log(`${counts(job, result) ? "FAIL" : "not run"} ${job.name}: ${result.failure}`);
    else if (flags.progress) console.log(`ok ${job.name}`);
    else if (result.notice) console.log(`notice ${job.name}: ${result.notice}`);
    else if (result.wrapped) console.log(`wrapped ${job.name}: ${result.wrapped} layers`);
  };
  const queue = flags.progress ? jobs.toSorted((a, b) => a.parameters - b.parameters) : [...jobs];
  await Promise.all(Array.from({ length: Number(flags.jobs) }, () => work(queue, report)));

  const written = jobs.filter((job) => results.get(job).lines);
  if (!flags.quick && written.length > 0) {
    const errors = await target.check(written.map((job) => job.model));
    for (const job of written.filter(({ model }) => errors.has(model))) {
      report(job, {
        ...results.get(job),
        failure: `${target.fault}: ${errors.get(job.model)[0]}`,
        toWrite: 1,
      });
    }
  }
  if (!flags.keep) rmSync(folder, { recursive: true });

  summarise(results);
  const lacking = nets.length - jobs.length;
  if (lacking > 0)
    console.log(`skipped ${lacking} nets that need their config: set MIGRATE_EXPERIMENTS`);
  const failed = jobs.some((job) => counts(job, results.get(job)) && results.get(job).failure);
  process.exitCode = failed || jobs.length === 0 ? 1 : 0;
}

void main();
