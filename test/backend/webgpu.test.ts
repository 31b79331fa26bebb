// What the small cases of kernels.test.ts do not reach in the shaders.
import fc from "fast-check";
import * as K from "../../src/backend";
import * as nn from "../../src/nn";
import { describeWithWebGpu } from "../support/environment";
import { property } from "./reference";

const { tf } = K;
const values = (make) => tf.tidy(() => [...make().dataSync()]);
const integers = (list) => tf.tensor(list, undefined, "int32");
const spread = (count, from, to) =>
  Array.from({ length: count }, (_, i) => Math.fround(from * (to / from) ** (i / (count - 1))));
const bothSigns = (list) => list.flatMap((x) => [x, -x]);
const specials = [NaN, 0, ...bothSigns([Infinity, 1, 2, 3, 0.5, 2.5, 1e30])].map(Math.fround);

/** Relative, with 0 for equal infinities or NaN. Below float32's normal range, values count as 0. */
function misses(found, inputs, definition, tolerance = 1e-6) {
  return inputs
    .flatMap((input, i) => {
      const wanted = Math.fround(definition(input));
      const isNear = Math.abs(found[i] - wanted) <= tolerance * Math.abs(wanted) + 2e-38;
      const isRight = Number.isFinite(wanted) ? isNear : Object.is(found[i], wanted);
      return isRight ? [] : [{ input, wanted, found: found[i] }];
    })
    .slice(0, 3);
}

describeWithWebGpu("the WebGPU back end", () => {
  beforeAll(() => K.initBackend("webgpu"));

  test.each(
    Object.entries({
      ...Object.fromEntries(
        "exp expm1 log log1p sqrt tanh sin cos tan sign floor"
          .split(" ")
          .map((op) => [op, Math[op]]),
      ),
      rsqrt: (x) => 1 / Math.sqrt(x),
      sigmoid: (x) => 1 / (1 + Math.exp(-x)),
      softplus: (x) => Math.max(x, 0) + Math.log1p(Math.exp(-Math.abs(x))),
      elu: (x) => (x < 0 ? Math.expm1(x) : x),
      relu6: (x) => Math.min(Math.max(x, 0), 6),
    }),
  )("%s keeps its relative precision over all of float32", (op, definition) => {
    const points = [
      ...specials,
      ...bothSigns([...spread(999, 1e-30, 3e38), ...spread(999, 0.1, 90)]),
    ];
    expect(
      misses(
        values(() => K.unary(op, tf.tensor(points))),
        points,
        definition,
      ),
    ).toEqual([]);
  });

  test.each(
    Object.entries({
      // As in C, which differs from JavaScript here.
      pow: (a, b) => (a === 1 || (a === -1 && Math.abs(b) === Infinity) ? 1 : a ** b),
      mod: (a, b) => (a % b !== 0 && a % b < 0 !== b < 0 ? (a % b) + b : a % b),
      div: (a, b) => a / b,
      maximum: Math.max,
      less: (a, b) => a < b,
      greaterEqual: (a, b) => a >= b,
      notEqual: (a, b) => a !== b,
    }),
  )("%s of all pairs of special and ordinary values", (op, definition) => {
    const [left, right] = [spread(40, 1e-3, 1e4), spread(20, 0.01, 3)].map((list) => [
      ...specials,
      ...bothSigns(list),
    ]);
    const pairs = left.flatMap((a) => right.map((b) => [a, b]));
    const found = values(() => K.binary(op, tf.tensor(left, [left.length, 1]), tf.tensor(right)));
    expect(misses(found, pairs, ([a, b]) => definition(a, b))).toEqual([]);
  });

  test("integers are exact over all 32 bits", () => {
    const edges = [-(2 ** 31), 2 ** 31 - 1, ...bothSigns([1, 7, 2 ** 24 + 1])];
    const list = [...edges, ...fc.sample(fc.integer(), { seed: 1, numRuns: 30 }).filter(Boolean)];
    const definitions = {
      mul: Math.imul,
      sub: (a, b) => a - b,
      floorDiv: (a, b) => Math.floor(a / b),
      mod: (a, b) => ((a % b) + b) % b,
      minimum: Math.min,
      less: (a, b) => a < b,
    };
    for (const [op, definition] of Object.entries(definitions)) {
      const found = values(() => K.binary(op, K.reshape(integers(list), [-1, 1]), integers(list)));
      expect(found).toEqual(list.flatMap((a) => list.map((b) => definition(a, b) | 0)));
    }
    expect(values(() => K.binary("pow", integers([3, -7]), integers([19, 11])))).toEqual([
      3 ** 19,
      -(7 ** 11),
    ]);
    expect(values(() => K.topK(integers(list), 5).values)).toEqual(
      list.toSorted((a, b) => b - a).slice(0, 5),
    );
  });

  const lengths = fc.oneof(fc.integer({ min: 1, max: 300 }), fc.integer({ min: 4090, max: 4200 }));
  const dtypes = fc.constantFrom("float32", "int32");
  /** Small whole numbers, so that sums are exact and many are equal. */
  const rowsOf = (length, seed) =>
    [0, 1].map((row) =>
      fc.sample(fc.integer({ min: -40, max: 40 }), { seed: seed + row, numRuns: length }),
    );

  property(
    "reductions over an axis that takes several passes",
    lengths,
    dtypes,
    fc.nat(),
    (length, dtype, seed) => {
      const rows = rowsOf(length, seed);
      const definitions = {
        sum: (row) => row.reduce((a, b) => a + b),
        max: (row) => Math.max(...row),
        argMax: (row) => row.indexOf(Math.max(...row)),
        argMin: (row) => row.indexOf(Math.min(...row)),
      };
      for (const [mode, definition] of Object.entries(definitions)) {
        const x = () => tf.tensor(rows, undefined, dtype);
        expect(values(() => K.reduce(mode, x(), 1))).toEqual(rows.map(definition));
        expect(values(() => K.reduce(mode, K.transpose(x(), [1, 0]), 0))).toEqual(
          rows.map(definition),
        );
      }
    },
  );

  property(
    "topK of a row that takes several passes",
    lengths,
    dtypes,
    fc.nat(),
    (length, dtype, seed) => {
      const [rows, k] = [rowsOf(length, seed), 1 + (seed % Math.min(length, 400))];
      const best = (row) => [...row.keys()].sort((i, j) => row[j] - row[i] || i - j).slice(0, k);
      expect(values(() => K.topK(tf.tensor(rows, undefined, dtype), k).indices)).toEqual(
        rows.flatMap(best),
      );
    },
  );

  test("topK puts NaN last, and takes the two zeros as equal", () => {
    const scores = [NaN, -0, -Infinity, 0, Infinity, NaN];
    expect(values(() => K.topK(tf.tensor(scores), 6).indices)).toEqual([4, 1, 3, 2, 0, 5]);
  });

  test("a tensor of more entries than one row of workgroups or one read takes", () => {
    const size = 65_536 * 64 + 77;
    const ramp = Int32Array.from({ length: size }, (_, i) => i);
    const negated = tf.tidy(() => K.unary("neg", integers(ramp)).dataSync());
    expect([negated.length, negated.findIndex((value, i) => value !== -i)]).toEqual([size, -1]);
  });

  test("an upload does not overtake the shaders that read a freed buffer", () => {
    const doubled = Array.from({ length: 2000 }, (_, i) =>
      tf.tidy(() => K.binary("add", K.filled([1], i), K.filled([1], i))),
    );
    expect(values(() => K.concat(doubled, 0))).toEqual(doubled.map((_, i) => 2 * i));
    tf.dispose(doubled);
  });

  test("after a tensor above the adapter's limit was refused, work goes on", () => {
    const before = tf.memory().numTensors;
    expect(() => tf.tidy(() => K.broadcastTo(K.filled([], 1), [2 ** 15, 2 ** 16]))).toThrow(
      /shape \[32768, 65536\] takes 8192 MiB/,
    );
    expect(values(() => K.unary("neg", K.filled([], 1)))).toEqual([-1]);
    expect(tf.memory().numTensors).toBe(before);
  });

  test("TensorFlow.js's own ops work, though the back end has no shader for them", () => {
    const joined = () => tf.concat(tf.split(K.unary("neg", tf.tensor([1, 2, 3, 6])), 2).reverse());
    expect(values(() => tf.sub(joined(), tf.mean(joined())))).toEqual([0, -3, 2, 1]);
  });

  test.each(["sgd", "momentum", "adam", "adamax", "adagrad", "adadelta", "rmsprop"])(
    "%s takes the steps that it takes on wasm",
    async (name) => {
      const dim = nn.FeatureDim("pair", 2);
      const trainOn = async (device) => {
        await nn.ready(device);
        const model = Object.assign(new (class extends nn.Module {})(), {
          a: new nn.Parameter([dim], { initial: [1, -2] }),
        });
        const optimizer = nn.optimizers[name](0.1, 0.9);
        for (let step = 0; step < 3; step++)
          nn.trainStep(model, optimizer, () => model.a.mul(model.a).markAsLoss("loss"));
        return [...model.a.data([dim])];
      };
      const expected = await trainOn("wasm");
      expect(expected).not.toEqual([1, -2]);
      expect(await trainOn("webgpu")).toEqual(expected.map((value) => expect.closeTo(value, 5)));
    },
  );
});
