// Does one net at a time for sweep.ts.
import { rmSync } from "node:fs";
import { DeviceError, initBackend } from "../src/backend";
import { loadNet } from "../src/commands/load-net";
import { formatProblem, InputError } from "../src/support/problems";
import { describeAxes } from "../src/verify/checks/arrays";
import { OldSide } from "../src/verify/sides/old-side";
import { recordedTrials } from "../src/verify/trials/recorded-trials";
import { readRecording } from "../src/verify/referee/recording";
import { recordingChecks, structureChecks } from "../src/verify/checks/recording-checks";
import { describeDifference } from "../src/verify/report/text";
import { keepPythonRunning } from "../src/verify/sides/pytorch/model-process";
import { returnnPython } from "../test/support/environment";
import { narrowNet } from "./narrow-net";

export interface SweepJob {
  name: string;
  file: string;
  reference?: string;
  bind: Record<string, string>;
  parameters: number;
  /** Where to write the model. Absent if only the old graph is to be checked. */
  model?: string;
  quick?: boolean;
  seeded?: boolean;
  narrow?: boolean;
  gradients?: boolean;
  stack?: boolean;
  /** Verifies the model as ONNX files, and keeps them if `keep` is set. */
  exports?: boolean;
  keep?: boolean;
  device: string;
}

export interface SweepResult {
  failure?: string;
  /** The process cannot go on. */
  fatal?: boolean;
  notice?: string;
  lines?: number;
  wrapped?: number;
  toWrite?: number;
  verified?: boolean;
}

function describeFailures(checks, details?: (check) => string) {
  const failed = checks.filter((check) => !check.passed);
  const lines = failed.slice(0, 3).map((check) => {
    const { subject, name, trial, message } = check;
    return `${subject} ${name}${trial ? ` (${trial})` : ""}: ${message}${details?.(check) ?? ""}`;
  });
  if (failed.length > 3) lines.push(`and ${failed.length - 3} more`);
  return lines.join("\n    ") || undefined;
}

function checkOldGraph(net, job: SweepJob) {
  const recording = readRecording(job.reference);
  const structure = describeFailures(structureChecks(net, recording));
  if (structure) return structure;
  const old = new OldSide(net);
  try {
    for (const trial of recordedTrials(net, recording, job.reference)) {
      if (job.quick && trial.name === "single") continue;
      const outcome = old.run(trial);
      const axes = ({ subject, name, message }) => {
        const value = outcome.layers.get(name);
        if (subject !== "layer" || !value || message.startsWith("axes")) return "";
        const recorded = recording.cases[trial.name].layers[name];
        return `; axes ${describeAxes(recorded.axes)} and ${describeAxes(value.axes)}`;
      };
      const checks = recordingChecks(net, recording, trial, outcome, "old graph");
      const failure = describeFailures(checks, axes);
      if (failure) return failure;
    }
  } finally {
    old.dispose();
  }
}

async function sweep(job: SweepJob, result: SweepResult) {
  const whole = await loadNet(job.file, { bind: job.bind });
  const net = job.narrow ? narrowNet(whole) : whole;
  if (!job.model) {
    if (job.reference) result.failure = checkOldGraph(net, job);
    return;
  }
  const { migrateNet } = await import("../src/commands/migrate");
  const { source, layers } = await migrateNet(net, {
    output: job.model,
    partial: !job.model.endsWith(".py"),
    force: true,
  });
  result.lines = source.split("\n").length - 1;
  result.wrapped = layers.wrapped.length;
  result.toWrite = layers.toWrite.length;
  if (job.narrow ? result.toWrite > 0 : !job.reference) return;
  result.verified = true;
  result.failure = await (job.exports ? sweepOnnx(net, job, result) : verify(net, job, job.model));
}

async function sweepOnnx(net, job: SweepJob, result: SweepResult): Promise<string | undefined> {
  const { checkerFault, exportModel, recordedChecks } = await import("./sweep-onnx");
  const reference = job.seeded ? undefined : job.reference;
  const checksItself = job.quick && !reference;
  const { files, notice, difference } = await exportModel(net, job.model, reference, checksItself);
  try {
    result.notice = notice;
    if (notice && job.reference && readRecording(job.reference).search) return notice;
    const fault = await checkerFault(files);
    if (fault) return `onnx.checker: ${fault}`;
    if (checksItself) return difference;
    if (!job.quick) return await verify(net, job, files[0]);
    const checks = await recordedChecks(net, files[0], reference);
    return checks.some(({ count }) => count > 0) || checks.some(({ passed }) => !passed)
      ? describeFailures(checks)
      : await verify(net, job, files[0]);
  } finally {
    if (!job.keep) for (const file of files) rmSync(file);
  }
}

/** Gives the causes, unless the verdict is "equal". */
async function verify(net, job: SweepJob, model: string): Promise<string | undefined> {
  const { verifyNet } = await import("../src/commands/verify");
  const { gradients, device } = job;
  const verdict = await verifyNet(net, {
    model,
    gradients,
    python: returnnPython,
    device,
    reference: job.seeded ? undefined : job.reference,
  });
  const causes = [
    verdict.firstDifference && describeDifference(verdict.firstDifference),
    describeFailures(verdict.checks),
    ...verdict.problems.slice(0, 1).map(formatProblem),
  ];
  return verdict.status === "equal" ? undefined : causes.filter(Boolean).join("\n    ");
}

// Nets are small, or run side by side.
process.env.OMP_NUM_THREADS ??= "1";
process.env.MIGRATE_ONNX_THREADS ??= "1";
keepPythonRunning();

let backend;
process.on("message", async (job: SweepJob) => {
  const result: SweepResult = {};
  try {
    await (backend ??= initBackend(job.device));
    await sweep(job, result);
  } catch (error) {
    const isExpected = error instanceof InputError;
    const lines = String(isExpected ? error.message : (error.stack ?? error)).split("\n");
    const own = lines.filter((line) => !line.includes("node_modules"));
    const shown = own.slice(0, job.stack ? 12 : isExpected ? 1 : 2);
    result.failure = shown.join("\n    ").replaceAll(job.file, "");
    result.fatal = error instanceof WebAssembly.RuntimeError || error instanceof DeviceError;
  }
  process.send(result);
});
