import { alignments, dot, forEachRun, statisticsOf, stridesOf } from "../checks/arrays";
import type { LabelledArray } from "../checks/arrays";
import { arrayDeviation, maskingMagnitude, relativeError } from "../checks/checks";
import type { Deviation } from "../checks/checks";
import type { Origin } from "../sides/runner";
import { noise } from "../trials/noise";

const sampleCount = 24;
/** Holding every tensor against every layer of its shape grows with the square of a net's depth. */
const mostCompared = 400;
const mostPassedOver = 30;

function withoutUnitAxes({ values, axes }: LabelledArray): LabelledArray {
  return { values, axes: axes.filter((axis) => axis.size !== 1) };
}

function axisKeys({ axes }: LabelledArray): string[] {
  return axes.map(({ kind, size, lengths }) => (lengths ? `:${lengths}` : `${kind[0]}${size}`));
}

function familyOf(array: LabelledArray): string {
  return `${array.values instanceof Float32Array} ${axisKeys(array).sort().join(" ")}`;
}

/** A value of the old graph that is looked for among the model's tensors. */
export class Sought {
  readonly array: LabelledArray;
  readonly rms: number;
  /** A match of values that are all alike says little about what they were computed from. */
  readonly isTelling: boolean;
  /** Set once a tensor equals it. */
  match?: Deviation;
  nearest?: { readonly array: LabelledArray; readonly distance: number; readonly origin?: Origin };
  /** How many tensors like it came since `expectSoon`. */
  private passedOver?: number;
  private readonly samples: { index: number[]; value: number }[] = [];
  private readonly orders = new Map<string, number[][]>();

  constructor(
    readonly name: string,
    array: LabelledArray,
  ) {
    this.array = withoutUnitAxes(array);
    const { axes, values } = this.array;
    const { count, mean, rms } = statisticsOf(this.array, maskingMagnitude);
    this.rms = rms;
    this.isTelling =
      values instanceof Float32Array && (count === 1 || rms > Math.abs(mean) * 1.000001);
    const places = Array.from({ length: sampleCount }, (_, at) =>
      Math.floor(((at + (noise(at) + 1) / 2) * count) / sampleCount),
    );
    const strides = stridesOf(axes);
    let seen = 0;
    forEachRun(axes, (start, length) => {
      for (; this.samples.length < sampleCount && places[this.samples.length] < seen + length;) {
        const along = places[this.samples.length] - seen;
        const index = start.map((at, axis) => (axis === axes.length - 1 ? at + along : at));
        this.samples.push({ index, value: values[dot(index, strides)] });
      }
      seen += length;
    });
  }

  /** How it differs from its match, or else from the tensor most like it that matches nothing. */
  deviation(tolerance: number): Deviation | undefined {
    if (this.match || !this.nearest) return this.match;
    return arrayDeviation(this.array, this.nearest.array, { tolerance, floor: this.rms });
  }

  /** The mean error at the samples, or 0 if the whole tensor matches. */
  distanceTo(tensor: LabelledArray, layout: string, tolerance: number): number {
    const orders = this.orders.get(layout) ?? alignments(this.array.axes, tensor.axes);
    this.orders.set(layout, orders);
    const ownStrides = stridesOf(tensor.axes);
    let distance = Infinity;
    for (const order of orders) {
      const strides = order.map((axis) => ownStrides[axis]);
      let sum = 0;
      for (const { index, value } of this.samples) {
        sum += Math.min(relativeError(value, tensor.values[dot(index, strides)], this.rms), 1e3);
      }
      distance = Math.min(distance, sum / sampleCount);
    }
    if (distance > tolerance) return distance;
    const comparison = { tolerance, floor: this.rms, giveUpAbove: tolerance };
    const deviation = arrayDeviation(this.array, tensor, comparison);
    if (deviation.error > tolerance) return Math.max(distance, Number.MIN_VALUE);
    if (!this.match || deviation.error < this.match.error) this.match = deviation;
    return 0;
  }

  consider(array: LabelledArray, given: number, origin?: Origin): void {
    const distance = given * (1 + 0.1 * (this.passedOver === undefined ? 0 : this.passedOver++));
    if (!this.match && distance < (this.nearest?.distance ?? Infinity)) {
      this.nearest = { array, distance, origin };
    }
  }

  get isDue(): boolean {
    return !this.match && (this.passedOver ?? Infinity) < mostPassedOver;
  }

  /** The model has just made what this is computed from, so one of its next tensors should be it. */
  expectSoon(): void {
    this.nearest = undefined;
    this.passedOver = 0;
  }
}

/** Finds the old graph's values among the tensors that a model makes, in any order of axes. */
export class TensorMatcher {
  private readonly families = new Map<string, Sought[]>();

  constructor(private readonly tolerance: number) {}

  seek(name: string, array: LabelledArray): Sought {
    const sought = new Sought(name, array);
    const key = familyOf(sought.array);
    const family = this.families.get(key) ?? [];
    family.push(sought);
    this.families.set(key, family);
    return sought;
  }

  /** Returns what the tensor matches. */
  offer(made: LabelledArray, origin?: Origin): Sought[] {
    const tensor = withoutUnitAxes(made);
    const family = this.families.get(familyOf(tensor)) ?? [];
    const layout = axisKeys(tensor).join(" ");
    const { rms } =
      family.length > mostCompared ? statisticsOf(tensor, maskingMagnitude) : { rms: undefined };
    const candidates = family.filter(
      (sought) =>
        rms === undefined ||
        sought.isDue ||
        Math.abs(sought.rms - rms) <= 2 * this.tolerance * sought.rms,
    );
    const distances = candidates.map((sought) => sought.distanceTo(tensor, layout, this.tolerance));
    const matched = candidates.filter((_, at) => distances[at] === 0);
    if (matched.length === 0)
      candidates.forEach((sought, at) => sought.consider(tensor, distances[at], origin));
    return matched;
  }
}
