import { formatProblem, quote } from "../../support/problems";
import type { Check } from "../checks/checks";
import type { Coverage, Difference, Verdict } from "../verdict";

const failuresShown = 8;
const gapsShown = 12;

export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${count.toLocaleString("en-US")} ${count === 1 ? noun : plural}`;
}

export function formatError(error: number): string {
  return error === 0 ? "0" : error.toExponential(1);
}

function describeCheck({ subject, name, trial, message = "" }: Check): string {
  if (subject === "run") return `trial ${quote(trial ?? "")}: ${message}`;
  return subject === "parameter"
    ? message
    : `${subject} ${quote(name)}${trial ? ` (${trial})` : ""}: ${message}`;
}

export function describeDifference({ layer, step, message }: Difference): string {
  if (layer === undefined) return message;
  return `layer ${quote(layer)}${step === undefined ? "" : ` in step ${step}`}: ${message}`;
}

function describeDevice(device: NonNullable<Verdict["device"]>): string {
  const detail = device.gpu ? device.adapter : device.whyNoGpu;
  return `${device.backend}, ${device.gpu ? "on a" : "no"} GPU${detail ? ` (${detail})` : ""}`;
}

function describeCoverage(checks: readonly Check[]): string {
  const names = (subject: Check["subject"]): number =>
    new Set(checks.filter((check) => check.subject === subject).map((check) => check.name)).size;
  const kinds = [
    [names("output"), "output"],
    [names("loss"), "loss", "losses"],
    [names("search"), "search", "searches"],
    [names("layer"), "layer"],
    [names("weight"), "stored weight"],
    [names("gradient"), "gradient"],
    [names("statistic"), "running statistic"],
    [names("setting"), "training setting"],
  ] as const;
  const parts = kinds.flatMap(([count, noun, plural]) =>
    count ? [counted(count, noun, plural)] : [],
  );
  const values = checks.reduce((sum, check) => sum + check.count, 0);
  return parts.length ? `${parts.join(", ")} (${counted(values, "value")})` : "nothing";
}

function describeErrors({ checks, tolerance = 0, status }: Verdict): string {
  const largest = checks.reduce((most, check) => Math.max(most, check.error ?? 0), 0);
  const limit = formatError(tolerance);
  if (status !== "different") return `largest error ${formatError(largest)}, tolerance ${limit}`;
  if (checks.some((check) => check.error === undefined))
    return `tolerance ${limit}; a larger one would not help`;
  return `tolerance ${limit}; it would pass only at ${formatError(largest * 1.05)}`;
}

/** `alone`, `alone 2` and `alone 3` are told as `alone (3)`. */
function describeTrials(names: readonly string[]): string {
  const kinds = names.map((name) => name.replace(/ \d+$/, ""));
  const countOf = (kind: string): number => kinds.filter((other) => other === kind).length;
  return [...new Set(kinds)]
    .map((kind) => (countOf(kind) > 1 ? `${kind} (${countOf(kind)})` : kind))
    .join(", ");
}

/** What a verdict does not cover. */
export function limitLines(coverage: Coverage): string[] {
  const { unreached, leftOutForCost, readingChecked, wrappedLayers } = coverage;
  const lines = unreached
    .slice(0, gapsShown)
    .map(({ layer, message }) => `not reached: ${formatProblem({ layer, message })}`);
  if (unreached.length > gapsShown)
    lines.push(`and ${unreached.length - gapsShown} more, which a JSON report lists`);
  lines.push(...(coverage.notChecked ?? []).map((gap) => `not checked: ${gap}`));
  if (leftOutForCost.length > 0)
    lines.push(`skipped to save time (see --thorough): ${leftOutForCost.join("; ")}`);
  if (readingChecked) return lines;
  const wrapped =
    wrappedLayers === 0
      ? "no layer was wrapped"
      : `${counted(wrappedLayers, "layer was", "layers were")} wrapped, and so compared with ${wrappedLayers === 1 ? "itself" : "themselves"}`;
  return [
    ...lines,
    `RETURNN itself took no part, so both sides rely on this tool's reading of the net; ${wrapped}`,
  ];
}

export function headline({ net, model, status }: Verdict): string {
  const word = { equal: "equal", different: "DIFFERENT", unverified: "NOT VERIFIED" }[status];
  return `${word}: ${net} and ${model ?? "its migration in memory"}`;
}

/** A difference usually shows in every trial; a parameter's fault is told in full as the first. */
function distinctFailures({ checks, firstDifference }: Verdict): Check[] {
  const failures = new Map<string, Check>();
  for (const check of checks) {
    const key = `${check.subject} ${check.name}`;
    const isTold =
      check.subject === "run"
        ? firstDifference?.message.endsWith(check.message ?? "")
        : check.subject === "parameter" &&
          check.message?.startsWith(firstDifference?.message ?? "");
    if (!check.passed && !isTold && !failures.has(key)) failures.set(key, check);
  }
  return [...failures.values()];
}

/** All that there is to say of a verdict, but for its headline, problems and warnings. */
export function detailLines(verdict: Verdict): string[] {
  const { firstDifference, checks, comparedWith, coverage, device } = verdict;
  const lines: string[] = [];
  if (firstDifference) {
    const { position, modelPosition: made } = firstDifference;
    const hint =
      firstDifference.hint ??
      (made && `The most similar tensor in the model is computed at ${made.file}:${made.line}.`);
    const message = describeDifference(firstDifference);
    lines.push(...`first difference: ${formatProblem({ position, message, hint })}`.split("\n"));
  }
  const failed = distinctFailures(verdict);
  lines.push(
    ...failed.slice(0, failuresShown).flatMap((check) => describeCheck(check).split("\n")),
  );
  if (failed.length > failuresShown) lines.push(`and ${failed.length - failuresShown} more`);
  if (comparedWith && checks.length > 0) {
    lines.push(`compared with ${comparedWith}`);
    if (coverage?.trials.length) lines.push(`trials: ${describeTrials(coverage.trials)}`);
    lines.push(`checked ${describeCoverage(checks)}; ${describeErrors(verdict)}`);
    if (coverage) lines.push(...limitLines(coverage));
  }
  if (device && comparedWith) lines.push(`back end: ${describeDevice(device)}`);
  return lines;
}

export function textReport(verdict: Verdict): string {
  return `${[headline(verdict), ...detailLines(verdict)].join("\n  ")}\n`;
}

export function tally(verdicts: readonly Verdict[]): string {
  const count = (status: Verdict["status"]): number =>
    verdicts.filter((verdict) => verdict.status === status).length;
  const parts = `${count("equal")} equal, ${count("different")} different, ${count("unverified")} not verified`;
  return `${counted(verdicts.length, "net")}: ${parts}`;
}
