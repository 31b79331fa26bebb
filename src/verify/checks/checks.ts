import type { Hypothesis } from "../../legacy/run/options";
import type { LossValue } from "../trials/trial";
import {
  alignments,
  type Axis,
  describeAxes,
  dot,
  forEachRun,
  type LabelledArray,
  statisticsOf,
  stridesOf,
} from "./arrays";

export const defaultTolerance = 1e-4;

/** Larger values stand for "masked", and would drown every other in the rms. */
export const maskingMagnitude = 1e8;

export type Side = "recording" | "RETURNN" | "old graph" | "model" | "ONNX file";

/** One thing that was compared. */
export interface Check {
  readonly subject:
    | "output"
    | "layer"
    | "loss"
    | "search"
    | "variable"
    | "parameter"
    | "gradient"
    | "objective"
    | "statistic"
    | "setting"
    | "weight"
    | "run";
  readonly name: string;
  readonly trial?: string;
  readonly expected: Side;
  readonly actual: Side;
  readonly passed: boolean;
  /** How many values were compared. */
  readonly count: number;
  /** The smallest tolerance that would pass. Absent where none would. */
  readonly error?: number;
  /** For a check that failed: what differs, with both values. */
  readonly message?: string;
  /** For a search that failed: all scores agree, and only hypotheses that tie have other labels. */
  readonly onlyTiesDiffer?: boolean;
}

/** What is common to the checks between two sides in one trial. */
export interface Pairing {
  readonly expected: Side;
  readonly actual: Side;
  readonly trial?: string;
  readonly tolerance: number;
}

export interface Deviation {
  /** Infinite where no tolerance would do. */
  readonly error: number;
  readonly count: number;
  /** Says what differs most. */
  readonly describe: (sides: Pairing) => string;
}

export function toCheck(
  subject: Check["subject"],
  name: string,
  { error, count, describe }: Deviation,
  sides: Pairing,
): Check {
  const { expected, actual, trial, tolerance } = sides;
  const passed = error <= tolerance;
  return {
    ...{ subject, name, trial, expected, actual, passed, count },
    error: Number.isFinite(error) ? error : undefined,
    message: passed ? undefined : describe(sides),
  };
}

export function mismatch(describe: Deviation["describe"]): Deviation {
  return { error: Infinity, count: 0, describe };
}

function onlyIn(side: Side, other: Side): string {
  const named = (one: Side): string => (one === "RETURNN" ? one : `the ${one}`);
  return `${named(side)} has it, ${named(other)} does not`;
}

export const missing = mismatch(({ expected, actual }) => onlyIn(expected, actual));
export const surplus = mismatch(({ expected, actual }) => onlyIn(actual, expected));

export function formatNumber(value: number): string {
  return Number.isInteger(value) ? String(value) : String(Number(value.toPrecision(7)));
}

export function both(what: string, expected: unknown, actual: unknown): Deviation["describe"] {
  const show = (value: unknown): string =>
    typeof value === "number" ? formatNumber(value) : String(value);
  return (sides) => `${what}: ${sides.expected} ${show(expected)}, ${sides.actual} ${show(actual)}`;
}

/** The difference in units of `floor + |expected|`. NaN on either side is infinitely far off. */
export function relativeError(expected: number, actual: number, floor = 0): number {
  if (expected === actual) return 0;
  const error = Math.abs(expected - actual) / (floor + Math.abs(expected));
  return Number.isNaN(error) ? Infinity : error;
}

export function numberDeviation(what: string, expected: number, actual: number): Deviation {
  const error = Number.isFinite(expected) ? relativeError(expected, actual) : Infinity;
  return { error, count: 1, describe: both(what, expected, actual) };
}

export function worst(deviations: readonly Deviation[]): Deviation {
  const count = deviations.reduce((sum, deviation) => sum + deviation.count, 0);
  return { ...deviations.reduce((a, b) => (b.error > a.error ? b : a)), count };
}

/** The least deviation over the ways to align the axes, given `actual`'s strides in `axes`' order. */
export function alignedDeviation(
  axes: readonly Axis[],
  actual: LabelledArray,
  measure: (actualStrides: number[]) => Deviation,
  goodEnough: number,
): Deviation {
  const strides = stridesOf(actual.axes);
  let best: Deviation | undefined;
  for (const order of alignments(axes, actual.axes)) {
    const deviation = measure(order.map((axis) => strides[axis]));
    if (!best || deviation.error < best.error) best = deviation;
    if (best.error <= goodEnough) break;
  }
  return best ?? mismatch(both("axes", describeAxes(axes), describeAxes(actual.axes)));
}

export function kindOfValues(isFloat: boolean): string {
  return isFloat ? "floats" : "integers";
}

export interface ArrayComparison {
  readonly tolerance: number;
  /** Stands in for the rms of `expected`. */
  readonly floor?: number;
  /** Gives up as soon as the error is known to be larger. */
  readonly giveUpAbove?: number;
}

/** Compares every unpadded position: floats relative to rms plus magnitude, integers exactly. */
export function arrayDeviation(
  expected: LabelledArray,
  actual: LabelledArray,
  { tolerance, floor, giveUpAbove = Infinity }: ArrayComparison,
): Deviation {
  const [left, right] = [expected.values, actual.values];
  const isFloat = left instanceof Float32Array;
  if (isFloat !== right instanceof Float32Array) {
    return mismatch(both("values", kindOfValues(isFloat), kindOfValues(!isFloat)));
  }
  const rms = floor ?? statisticsOf(expected, maskingMagnitude).rms;
  const strides = stridesOf(expected.axes);
  const measure = (actualStrides: number[]): Deviation => {
    const step = actualStrides.at(-1) ?? 1;
    const found = { error: 0, count: 0, index: [] as number[], values: [0, 0] };
    forEachRun(expected.axes, (index, length) => {
      const [leftStart, rightStart] = [dot(index, strides), dot(index, actualStrides)];
      for (let along = 0; along < length; along++) {
        const a = left[leftStart + along];
        const b = right[rightStart + along * step];
        if (a === b || expected.defined?.[leftStart + along] === 0) continue;
        const error = isFloat ? relativeError(a, b, rms) : Infinity;
        if (error <= found.error) continue;
        found.error = error;
        found.values = [a, b];
        found.index = index.map((at, axis) => (axis === index.length - 1 ? at + along : at));
        if (error > giveUpAbove) return false;
      }
      found.count += length;
      return true;
    });
    const describe = both(`at [${found.index.join(", ")}]`, found.values[0], found.values[1]);
    return { error: found.error, count: found.count, describe };
  };
  return alignedDeviation(expected.axes, actual, measure, tolerance);
}

/** A loss of scale 0 only reports, and may be infinite, as is the score of an impossible path. */
export function isInfiniteReport({ sum, scale }: LossValue): boolean {
  return scale === 0 && Math.abs(sum) === Infinity;
}

/** Agreeing on an infinity does not count as a value compared. */
function infinityDeviation(expected: number, actual: number): Deviation {
  const error = expected === actual ? 0 : Infinity;
  return { error, count: 0, describe: both("sum", expected, actual) };
}

export function lossChecks(
  expected: ReadonlyMap<string, LossValue>,
  actual: ReadonlyMap<string, LossValue>,
  sides: Pairing,
): Check[] {
  return [...expected].map(([name, loss]) => {
    const other = actual.get(name);
    if (!other) return toCheck("loss", name, missing, sides);
    const parts = isInfiniteReport(loss)
      ? [infinityDeviation(loss.sum, other.sum)]
      : [
          numberDeviation("sum", loss.sum, other.sum),
          numberDeviation("normalised value", loss.normalized, other.normalized),
        ];
    if (loss.scale !== undefined && other.scale !== undefined) {
      parts.push(numberDeviation("scale", loss.scale, other.scale));
    }
    const cause = parts.find((part) => part.error > sides.tolerance);
    return toCheck("loss", name, cause ?? worst(parts), sides);
  });
}

const impossibleScore = -1e20;

type Beam = readonly Hypothesis[];

/**
 * A score is a sum of logs of probabilities. Near 0 it is no more exact than a float near 1, for
 * each label and the end, however small it is itself.
 */
function scoreError(expected: Hypothesis, actual: Hypothesis): number {
  const resolution = (expected.labels.length + 1) * 2 ** -23;
  const isUnresolved = Math.abs(expected.score - actual.score) <= resolution;
  return isUnresolved ? 0 : relativeError(expected.score, actual.score);
}

function beamDeviation(expected: Beam, actual: Beam, label: string, tolerance: number): Deviation {
  if (expected.length !== actual.length || expected.length === 0) {
    return mismatch(both(`beam size${label}`, expected.length, actual.length));
  }
  const show = ({ labels, score }: Hypothesis): string =>
    `[${labels.join(" ")}] with score ${formatNumber(score)}`;
  const unclaimed = new Set(actual);
  return worst(
    expected.map((hypothesis, rank) => {
      const describe = both(`hypothesis ${rank}${label}`, show(hypothesis), show(actual[rank]));
      // A beam wider than the choices has places with no hypothesis, whose labels mean nothing.
      if (Math.max(hypothesis.score, actual[rank].score) < impossibleScore)
        return { error: 0, count: 0, describe };
      // Hypotheses whose scores tie may swap places.
      const twin = [actual[rank], ...actual].find(
        (other) =>
          unclaimed.has(other) &&
          other.labels.join() === hypothesis.labels.join() &&
          (other === actual[rank] || scoreError(hypothesis, other) <= tolerance),
      );
      if (!twin) return mismatch(describe);
      unclaimed.delete(twin);
      const errors = [twin, actual[rank]].map((other) => scoreError(hypothesis, other));
      return { error: Math.max(...errors), count: hypothesis.labels.length + 1, describe };
    }),
  );
}

export function searchCheck(
  name: string,
  expected: readonly Beam[],
  actual: readonly Beam[] | undefined,
  sides: Pairing,
): Check {
  if (!actual || actual.length === 0 || actual.length !== expected.length) {
    return toCheck("search", name, missing, sides);
  }
  const deviations = expected.map((beam, sequence) => {
    const label = expected.length > 1 ? ` of sequence ${sequence}` : "";
    return beamDeviation(beam, actual[sequence], label, sides.tolerance);
  });
  const check = toCheck("search", name, worst(deviations), sides);
  if (check.passed) return check;
  const onlyTiesDiffer = expected.every((beam, at) =>
    agreeButForTies(beam, actual[at], sides.tolerance),
  );
  return { ...check, onlyTiesDiffer };
}

function agreeButForTies(expected: Beam, actual: Beam, tolerance: number): boolean {
  const ties = (a: Hypothesis, b: Hypothesis): boolean => scoreError(a, b) <= tolerance;
  const agrees = (hypothesis: Hypothesis, rank: number): boolean =>
    ties(hypothesis, actual[rank]) &&
    (hypothesis.labels.join() === actual[rank].labels.join() ||
      expected.some((other) => other !== hypothesis && ties(hypothesis, other)));
  return expected.length === actual.length && expected.every(agrees);
}
