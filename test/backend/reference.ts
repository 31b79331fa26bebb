// The kernels' definitions, element by element in doubles, and what the tests compare with them.
import fc from "fast-check";
import { initBackend, tf } from "../../src/backend";
import { describeIf, describeWithWebGpu } from "../support/environment";

export const sizeOf = (shape) => shape.reduce((a, b) => a * b, 1);

export function indicesOf(shape) {
  return shape.reduce(
    (all, size) => all.flatMap((start) => Array.from({ length: size }, (_, i) => [...start, i])),
    [[]],
  );
}

/** `at` broadcasts: it takes the last entries of an index, and ignores those for axes of size 1. */
export function arrayOf(shape, valueAt, dtype = "float32") {
  const values = indicesOf(shape).map(valueAt).map(Number);
  const at = (index) =>
    values[
      shape.reduce(
        (offset, size, axis) =>
          offset * size + (size === 1 ? 0 : index[index.length - shape.length + axis]),
        0,
      )
    ];
  return { shape, values, dtype, at };
}

/** Floats are distinct and away from 0, so that slopes are defined. */
export function sample(shape, dtype = "float32", seed = 1) {
  const valueAt = (_, i) => {
    const unit = ((i + 1) * 0.6180339887 + seed * 0.377) % 1;
    if (dtype === "bool") return unit < 0.5;
    if (dtype === "int32") return Math.floor(unit * 8) - 4 || 5;
    return Math.fround(unit < 0.5 ? -0.2 - 3 * unit : 3 * unit - 1.3);
  };
  return arrayOf(shape, valueAt, dtype);
}

export const tensorOf = ({ values, shape, dtype }) => tf.tensor(values, shape, dtype);

/** Also checks that the kernel leaves its inputs alone, and nothing behind but its result. */
export function expectKernel(kernel, inputs, expected) {
  const tensors = inputs.map(tensorOf);
  const before = tf.memory().numTensors;
  const result = kernel(...tensors);
  const left = tf.memory().numTensors - before;
  const [shape, dtype, values] = [result.shape, result.dtype, [...result.dataSync()]];
  result.dispose();
  expect(tensors.map((tensor) => [...tensor.dataSync()].join())).toEqual(
    inputs.map((input) =>
      input.values.map(input.dtype === "float32" ? Math.fround : Number).join(),
    ),
  );
  tf.dispose(tensors);
  expect({ shape: [...shape], dtype, left }).toEqual({
    shape: [...expected.shape],
    dtype: expected.dtype,
    left: 1,
  });
  const tolerance = dtype === "float32" ? 1e-5 : 0;
  const wrong = expected.values.flatMap((value, i) => {
    const isNear = Number.isFinite(value)
      ? Math.abs(values[i] - value) <= tolerance * (1 + Math.abs(value))
      : Object.is(values[i], value);
    return isNear ? [] : [{ i, value, got: values[i] }];
  });
  expect(wrong.slice(0, 3)).toEqual([]);
}

/** Compares the kernel's gradients with central differences of the definition. */
export function expectGradients(kernel, inputs, definition) {
  const weights = sample(definition(...inputs).shape, "float32", 7);
  const score = (arrays) =>
    definition(...arrays).values.reduce(
      (sum, value, i) => sum + (Number.isFinite(value) ? value * weights.values[i] : 0),
      0,
    );
  const gradients = tf.tidy(() =>
    tf
      .grads(kernel)(inputs.map(tensorOf), tensorOf(weights))
      .map((gradient) => [...gradient.dataSync()]),
  );
  inputs.forEach((input, which) => {
    const every = Math.ceil(input.values.length / 6);
    for (let i = 0; i < input.values.length; i += every) {
      const moved = (by) =>
        inputs.with(
          which,
          arrayOf(input.shape, (_, j) => input.values[j] + (j === i ? by : 0)),
        );
      const slope = (score(moved(1e-6)) - score(moved(-1e-6))) / 2e-6;
      expect(Math.abs(gradients[which][i] - slope) / (1 + Math.abs(slope))).toBeLessThan(1e-4);
    }
  });
}

/** Values, and gradients if all is float. */
export function expectDefinition(kernel, inputs, definition) {
  const expected = definition(...inputs);
  expectKernel(kernel, inputs, expected);
  if ([...inputs, expected].every(({ dtype }) => dtype === "float32"))
    expectGradients(kernel, inputs, definition);
}

export function property(name, ...args) {
  test(name, () =>
    fc.assert(fc.property(...args), {
      seed: 1,
      numRuns: Number(process.env.MIGRATE_RUNS ?? 30),
      endOnFailure: true,
    }),
  );
}

const size = fc.oneof({ arbitrary: fc.integer({ min: 1, max: 3 }), weight: 25 }, fc.constant(0));
export const shapes = (minLength = 0, maxLength = 9) =>
  fc.array(size, { minLength, maxLength }).filter((shape) => sizeOf(shape.filter(Boolean)) <= 200);
export const dtypes = fc.constantFrom("float32", "float32", "int32", "bool");
export const shapeWithAxis = shapes(1).chain((shape) =>
  fc.tuple(fc.constant(shape), fc.nat(shape.length - 1)),
);

/** Shapes that broadcast with each other. */
export function broadcasting(count, maxRank = 9) {
  return shapes(0, maxRank).chain((full) => {
    const operand = fc
      .tuple(
        fc.array(fc.boolean(), { minLength: full.length, maxLength: full.length }),
        fc.constantFrom(0, 0, 1, 3),
      )
      .map(([kept, dropped]) => full.map((own, axis) => (kept[axis] ? own : 1)).slice(dropped));
    return fc.array(operand, { minLength: count, maxLength: count });
  });
}

export function jointShape(...all) {
  const rank = Math.max(...all.map((shape) => shape.length));
  return Array.from(
    { length: rank },
    (_, axis) => all.map((shape) => shape.at(axis - rank) ?? 1).find((own) => own !== 1) ?? 1,
  );
}

function hasNativePackage() {
  try {
    return Boolean(process.env.MIGRATE_TFJS_NODE || require.resolve("@tensorflow/tfjs-node-gpu"));
  } catch {
    return false;
  }
}

export const describeWithNative = (name, body) =>
  describeIf(hasNativePackage(), "the native back end: see docs/devices.md", name, body);

/** MIGRATE_TEST_DEVICE=gpu or webgpu runs the tests there alone, and fails without one. */
export function onEachBackend(body) {
  const on = (device, name) => () => {
    beforeAll(async () => {
      process.env.MIGRATE_BACKEND = name === "native" ? name : "";
      expect((await initBackend(device)).name).toMatch(name);
    });
    body();
  };
  const only = process.env.MIGRATE_TEST_DEVICE;
  if (only) return describe(only, on(only, /native|webgpu/));
  describe("wasm", on("wasm", "wasm"));
  describeWithNative("native kernels", on("auto", "native"));
  describeWithWebGpu("WebGPU kernels", on("webgpu", "webgpu"));
}
