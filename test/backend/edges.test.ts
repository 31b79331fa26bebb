// The cases that TensorFlow.js 4.22 gets silently wrong, and values at the edge of float32.
import * as K from "../../src/backend";
import {
  arrayOf,
  expectDefinition,
  expectKernel,
  onEachBackend,
  sample,
  tensorOf,
} from "./reference";

const { tf } = K;
const list = (values, dtype = "float32") => arrayOf([values.length], ([i]) => values[i], dtype);
const gradientOf = (f, values, shape = [values.length]) =>
  tf.tidy(() => [...tf.grad(f)(tf.tensor(values, shape)).dataSync()]);

onEachBackend(() => {
  test("matMul with partly broadcast batch axes", () => {
    expectDefinition(K.matMul, [sample([2, 1, 2, 2]), sample([1, 3, 2, 2], "float32", 2)], (a, b) =>
      arrayOf(
        [2, 3, 2, 2],
        (i) => a.at(i.with(3, 0)) * b.at(i.with(2, 0)) + a.at(i.with(3, 1)) * b.at(i.with(2, 1)),
      ),
    );
  });

  test("a tensor keeps its values when the memory that they came from is used again", () => {
    // Whether TensorFlow shares an array goes by its address, so try many.
    for (let size = 20; size < 2000; size += 33) {
      tf.tidy(() => {
        const [first] = [1, 2].map((value) => K.written([size], (lent) => lent.fill(value)));
        const values = new Float32Array(size).fill(1);
        const second = K.reshape(tf.tensor(values), [size]);
        values.fill(2);
        expect([first, second].map((x) => x.dataSync()[size - 1])).toEqual([1, 1]);
      });
    }
  });

  test("gather with batch axes", () => {
    const x = arrayOf([2, 3], (_, i) => i);
    const indices = arrayOf([2, 2], (_, i) => [2, 0, 1, 1][i], "int32");
    expectKernel(
      (a, b) => K.gather(a, b, 1, 1),
      [x, indices],
      arrayOf([2, 2], (_, i) => [2, 0, 4, 4][i]),
    );
  });

  test("broadcasting at rank 8, with an operand that is used twice", () => {
    const inputs = [
      sample([2, 1, 2, 1, 2, 1, 2, 1]),
      sample([1, 2, 1, 2, 1, 2, 1, 2], "float32", 2),
    ];
    expectDefinition(
      (a, b) => tf.tidy(() => K.binary("mul", K.binary("add", a, b), a)),
      inputs,
      (a, b) => arrayOf(Array(8).fill(2), (i) => (a.at(i) + b.at(i)) * a.at(i)),
    );
  });

  test("integers above 2^24 stay exact", () => {
    const large = list([2 ** 30 + 1, -(2 ** 30) - 1], "int32");
    const withThree = (op, expected) =>
      expectKernel(
        (a, b) => K.binary(op, a, b),
        [large, list([3], "int32")],
        list(expected, "int32"),
      );
    withThree("floorDiv", [357913941, -357913942]);
    withThree("mod", [2, 1]);
    withThree("add", [2 ** 30 + 4, 2 - 2 ** 30]);
    expectKernel(
      (x) => K.reduce("max", x, [0]),
      [large],
      arrayOf([], () => 2 ** 30 + 1, "int32"),
    );
  });

  test("gradients of pooling ignore the padding, and go to the first of equal maxima", () => {
    const pooled = (mode) => (x) => K.pool(x, { mode, size: [2], strides: [2], padding: [[0, 1]] });
    expect(gradientOf(pooled("avg"), [1, 2, 3], [1, 3, 1])).toEqual([0.5, 0.5, 1]);
    expect(gradientOf(pooled("max"), [-2, -2, -3], [1, 3, 1])).toEqual([1, 0, 1]);
  });

  test("the gradient of mirrored padding", () => {
    expect(gradientOf((x) => K.concat([K.slice(x, 0, 2, 0, -1), x], 0), [1, 2, 3])).toEqual([
      1, 2, 2,
    ]);
  });

  test("tf.reshape and tf.clone pass gradients on", () => {
    expect(gradientOf((x) => K.unary("square", tf.clone(tf.reshape(x, [2, 1]))), [1, 2])).toEqual([
      2, 4,
    ]);
  });

  test("the gradient of a product with zeros", () => {
    expect(gradientOf((x) => K.reduce("prod", x, [1]), [2, 0, 3, 0, 0, 3], [2, 3])).toEqual([
      0, 6, 0, 0, 0, 0,
    ]);
  });

  test("stopGradient and scaleGradient change the gradient alone", () => {
    const f = (x) => K.binary("mul", K.stopGradient(x), K.scaleGradient(x, -2));
    expectKernel((x) => tf.tidy(() => f(x)), [list([3])], list([9]));
    expect(gradientOf(f, [3])).toEqual([-6]);
  });

  test.each([
    ["softplus", [-200, 200, -Infinity], [0, 200, 0]],
    ["logSigmoid", [-200, 200], [-200, 0]],
    ["sigmoid", [-200, 200, -Infinity, Infinity, NaN], [0, 1, 0, 1, NaN]],
    ["tanh", [-200, 200, Infinity, NaN], [-1, 1, 1, NaN]],
    ["exp", [-200, 200, -Infinity, Infinity, NaN], [0, Infinity, 0, Infinity, NaN]],
    ["erf", [-30, 30, Infinity, NaN], [-1, 1, 1, NaN]],
    ["swish", [-200, 200], [0, 200]],
    ["relu", [NaN, -Infinity, Infinity], [NaN, 0, Infinity]],
    ["log", [0, -1], [-Infinity, NaN]],
    ["round", [0.5, 1.5, -2.5], [0, 2, -2]],
  ])("%s at the extremes", (op, values, expected) => {
    expectKernel((x) => K.unary(op, x), [list(values)], list(expected));
  });

  test.each([
    ["isFinite", [0, 0, 1]],
    ["isNaN", [1, 0, 0]],
    ["isInf", [0, 1, 0]],
    ["not", [0, 0, 1]],
  ])("%s", (op, expected) => {
    expectKernel((x) => K.unary(op, x), [list([NaN, -Infinity, 0])], list(expected, "bool"));
  });

  test("masked scores of -Infinity give no NaN", () => {
    const scores = arrayOf([2, 2], (_, i) => (i === 1 ? 1000 : -Infinity));
    expectKernel((x) => K.reduce("logSumExp", x, [1]), [scores], list([1000, -Infinity]));
    expectKernel((x) => K.softmax(x, 0), [list([-Infinity, 1000])], list([0, 1]));
    expectKernel(
      (x) => K.binary("logAddExp", x, x),
      [list([-Infinity, 0])],
      list([-Infinity, Math.LN2]),
    );
    expect(gradientOf((x) => K.reduce("logSumExp", x, [1]), scores.values, [2, 2])).toEqual([
      0, 1, 0, 0,
    ]);
  });

  test("NaN is never turned into a number", () => {
    for (const op of ["add", "sub", "mul", "div", "maximum", "minimum"]) {
      expectKernel(
        (a, b) => K.binary(op, a, b),
        [list([NaN, 1]), list([1, NaN])],
        list([NaN, NaN]),
      );
    }
    const withNaN = (shape) => arrayOf(shape, (_, i) => (i === 0 ? NaN : 1));
    expectKernel(
      K.matMul,
      [withNaN([1, 2]), sample([2, 9])],
      arrayOf([1, 9], () => NaN),
    );
    expectKernel(
      K.conv,
      [withNaN([1, 2, 2]), sample([2, 2, 9])],
      arrayOf([1, 1, 9], () => NaN),
    );
    expectKernel(
      (x, w) => K.conv(x, w, { groups: 2 }),
      [arrayOf([1, 2, 2], () => NaN), sample([2, 1, 2])],
      arrayOf([1, 1, 2], () => NaN),
    );
  });

  test("where ignores NaN in the other branch", () => {
    expectKernel(
      K.where,
      [list([1, 0], "bool"), list([1, NaN]), list([Infinity, 2])],
      list([1, 2]),
    );
  });

  test("an index out of range is an error", () => {
    tf.tidy(() => {
      const indices = tensorOf(arrayOf([1, 1], () => 3, "int32"));
      // TensorFlow does not check indices on a GPU.
      if (!(tf.backend() as { isUsingGpuDevice?: boolean }).isUsingGpuDevice) {
        expect(() => K.gather(tf.zeros([3]), indices, 0)).toThrow("Index 3 is not in [0, 3).");
        expect(() => K.scatterAdd(tf.zeros([1, 1, 2]), indices, 3)).toThrow(
          "Index 3 is not in [0, 3).",
        );
      }
      expect(() => K.slice(tf.zeros([3]), 0, 1, 5)).toThrow("outside an axis of size 3");
    });
  });

  test.each([
    [1, 300, 275],
    [7, 530, 275],
    [6, 3, 8],
    [1, 9, 259],
    [5, 14, 264],
  ])("matMul of %i x %i x %i, past the edges of its blocks", (m, k, n) => {
    const small = (shape, seed) => arrayOf(shape, (_, i) => ((i * seed) % 11) - 5);
    const [a, b] = [small([m, k], 7), small([k, n], 3)];
    const expected = arrayOf([m, n], ([i, j]) => {
      let sum = 0;
      for (let h = 0; h < k; h++) sum += a.values[i * k + h] * b.values[h * n + j];
      return sum;
    });
    expectKernel(K.matMul, [a, b], expected);
    expectKernel(
      (x, y) => tf.tidy(() => K.matMul(x, K.transpose(y, [1, 0]), { transposeB: true })),
      [a, b],
      expected,
    );
  });

  test("a large slice outlives the tensor that it was cut from, and frees it", () => {
    const held = () => [tf.memory().numTensors, tf.memory().numDataBuffers];
    const [before, width] = [held(), 1 << 15];
    const count = (values: Float32Array) => values.map((_, i) => i);
    const part = tf.tidy(() => K.slice(K.slice(K.written([4, width], count), 0, 1, 3), 0, 1, 2));
    K.filled([4, width], -1).dispose();
    const values = tf.tidy(() => K.unary("neg", part).dataSync());
    expect([values[0], values[width - 1]]).toEqual([-2 * width, 1 - 3 * width]);
    part.dispose();
    expect(held()).toEqual(before);
  });

  test("the same weights under two shapes", () => {
    tf.tidy(() => {
      const weights = tf.tensor([1, 2, 3, 4, 5, 6]);
      const sums = (k) => [
        ...K.matMul(K.filled([1, k], 1), K.reshape(weights, [k, 6 / k])).dataSync(),
      ];
      const convolved = (k) => [
        ...K.conv(K.filled([1, 1, k], 1), K.reshape(weights, [1, k, 6 / k])).dataSync(),
      ];
      expect([2, 3].map(sums)).toEqual([
        [5, 7, 9],
        [9, 12],
      ]);
      expect([2, 3].map(convolved)).toEqual([
        [5, 7, 9],
        [9, 12],
      ]);
    });
  });

  test.each(["exp", "tanh"])("%s keeps its relative precision", (op) => {
    const points = Float32Array.from({ length: 4001 }, (_, i) => (i % 2 ? -85 : 88) * 0.995 ** i);
    const values = tf.tidy(() => K.unary(op, tf.tensor(points)).dataSync());
    const errors = points.map((x, i) => Math.abs(values[i] / Math[op](x) - 1));
    expect(Math.max(...errors)).toBeLessThan(1e-6);
  });

  test("where over long rows, by row and by column", () => {
    const [x, filler] = [sample([3, 70]), arrayOf([], () => -1)];
    for (const flags of [
      arrayOf([3, 1], ([i]) => i !== 1, "bool"),
      arrayOf([70], ([i]) => i < 30, "bool"),
    ]) {
      expectKernel(
        K.where,
        [flags, x, filler],
        arrayOf([3, 70], (i) => (flags.at(i) ? x.at(i) : -1)),
      );
    }
  });

  test("a variable's new value is the one multiplied", () => {
    tf.tidy(() => {
      const [x, weights] = [K.filled([8, 8], 1), tf.variable(K.filled([8, 8], 1))];
      expect(K.matMul(x, weights).dataSync()[0]).toBe(8);
      weights.assign(K.filled([8, 8], 2));
      expect(K.matMul(x, weights).dataSync()[0]).toBe(16);
      weights.dispose();
    });
  });
});
