import fc from "fast-check";
import * as nn from "../../src/nn";

export const { batchDim } = nn;
export const timeDim = nn.SpatialDim("time");
export const inDim = nn.FeatureDim("in", 4);
export const quick = { seed: 7, numRuns: 12 };

export const batches = fc.array(fc.integer({ min: 1, max: 6 }), { minLength: 1, maxLength: 3 });

/** Varied values that depend only on the position. */
export function wave(...position: number[]): number {
  return Math.sin(position.reduce((sum, index) => sum * 7.3 + index + 1, 0.5));
}

/** A batch of features whose padding holds `padding`. `first` numbers its first sequence. */
export function features(lengths: number[], { padding = 0, first = 0, dim = inDim } = {}) {
  const values = lengths.map((length, sequence) =>
    Array.from({ length: Math.max(...lengths) }, (_, frame) =>
      Array.from({ length: dim.size }, (_, index) =>
        frame < length ? wave(first + sequence, frame, index) : padding,
      ),
    ),
  );
  return nn.tensor(values, [batchDim, timeDim, dim], { lengths });
}

/** Leaves no parameter at zero or one. */
export function scramble<T extends nn.Module>(module: T): T {
  module.parameters().forEach((parameter, number) => {
    const count = parameter.shape.reduce((a, b) => a * b, 1);
    parameter.assign(Array.from({ length: count }, (_, index) => 0.6 * wave(number, index * 1.37)));
  });
  return module;
}

/** Each sequence's values without padding, flat. */
export function unpadded(x: nn.Tensor, axis: nn.Dim): number[][] {
  const rest = x.dims.filter((dim) => dim !== batchDim && !dim.equals(axis));
  const ordered = rest.toSorted((a, b) => a.name.localeCompare(b.name));
  const rows = x.toArray([batchDim, axis, ...ordered]) as number[][];
  return x.lengths(axis).map((length, index) => rows[index].slice(0, length).flat(5));
}

export function expectClose(actual: unknown, expected: unknown, digits = 4): void {
  const close = (value: unknown): unknown =>
    typeof value === "number"
      ? expect.closeTo(value, digits)
      : Array.from(value as ArrayLike<unknown>, close);
  expect(ArrayBuffer.isView(actual) ? Array.from(actual as Float32Array) : actual).toEqual(
    close(expected),
  );
}
