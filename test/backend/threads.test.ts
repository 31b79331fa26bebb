// The wasm kernels at sizes that are cut into blocks and shared out, against their definitions.
import { spawnSync } from "node:child_process";
import { join } from "node:path";
import * as K from "../../src/backend";
import { tasksByThread } from "../../src/backend/wasm/threads";
import { projectRoot } from "../support/environment";
import { sizeOf } from "./reference";

const { tf } = K;
const { abs, exp, max, tanh } = Math;

function noise(shape: number[], scale = 1) {
  const values = new Float32Array(sizeOf(shape));
  for (let i = 0; i < values.length; i++)
    values[i] = scale * ((((i + values.length) * 0.6180339887) % 1) - 0.5);
  return { values, tensor: tf.tensor(values, shape) };
}

function expectValues(result: K.tf.Tensor, valueAt: (index: number) => number) {
  let worst = 0;
  result.dataSync().forEach((value, index) => {
    const expected = valueAt(index);
    worst = max(worst, abs(value - expected) / (1 + abs(expected)));
  });
  expect(worst).toBeLessThan(1e-5);
}

function expectProduct(batch: number, m: number, k: number, n: number, transposeB: boolean) {
  const [a, b] = [noise([batch, m, k]), noise(transposeB ? [batch, n, k] : [batch, k, n])];
  const [left, right, step] = [a.values, b.values, transposeB ? 1 : n];
  expectValues(K.matMul(a.tensor, b.tensor, { transposeB }), (index) => {
    const [row, column] = [(index / n) | 0, index % n];
    const start = ((row / m) | 0) * k * n + column * (transposeB ? k : 1);
    let sum = 0;
    for (let i = 0; i < k; i++) sum += left[row * k + i] * right[start + i * step];
    return sum;
  });
}

beforeAll(async () => {
  process.env.MIGRATE_THREADS = "3";
  await K.initBackend("wasm");
});

test("workers start only after much work, take tasks, and change no bit of a result", () => {
  const [a, b] = [noise([67, 515]).tensor, noise([515, 523]).tensor];
  const product = () => Buffer.from(tf.tidy(() => K.matMul(a, b).dataSync()).buffer);
  const alone = product();
  expect(tasksByThread()).toEqual([]);
  const giveUp = Date.now() + 60_000;
  const allHaveWorked = () => tasksByThread().filter(Boolean).length === 3;
  while (!allHaveWorked() && Date.now() < giveUp) expect(product().equals(alone)).toBe(true);
  expect(allHaveWorked()).toBe(true);
});

test.each([
  [1, 1, 259, 2059],
  [1, 5, 131, 1031],
  [1, 13, 513, 263],
  [1, 102, 257, 41],
  [1, 1001, 259, 1],
  [3, 203, 131, 7],
  [5, 38, 67, 73],
  [1100, 3, 9, 11],
])("%i products of [%i, %i] with %i columns", (batch, m, k, n) => {
  for (const transposeB of [false, true]) expectProduct(batch, m, k, n, transposeB);
});

test("workers reach memory that the heap has gained since they started", () => {
  tf.backend()["makeOutput"]([2 ** 27], "float32");
  // This has a worker go over the pages that the product is about to use.
  K.reserve(2 ** 26);
  expectProduct(1, 9, 1031, 2051, false);
});

test("functions of entries and of rows", () => {
  const [rows, size] = [263, 1021];
  const [x, row, column] = [noise([rows, size], 20), noise([size]), noise([rows, 1])];
  const at = x.values;
  const ofRows = (fold) =>
    Array.from({ length: rows }, (_, i) => at.subarray(i * size, (i + 1) * size).reduce(fold, 0));
  const [sums, maxima, totals] = [(a, b) => a + b, (a, b) => max(a, b), (a, b) => a + exp(b)].map(
    ofRows,
  );
  expectValues(K.unary("sigmoid", x.tensor), (i) => 1 / (1 + exp(-at[i])));
  expectValues(K.binary("mul", x.tensor, x.tensor), (i) => at[i] ** 2);
  expectValues(K.binary("add", x.tensor, row.tensor), (i) => at[i] + row.values[i % size]);
  expectValues(
    K.binary("sub", column.tensor, x.tensor),
    (i) => column.values[(i / size) | 0] - at[i],
  );
  expectValues(K.reduce("sum", x.tensor, 1), (i) => sums[i]);
  expectValues(K.reduce("max", x.tensor, 1), (i) => maxima[i]);
  expectValues(K.softmax(x.tensor, 1), (i) => exp(at[i]) / totals[(i / size) | 0]);
  expectValues(K.transpose(x.tensor, [1, 0]), (i) => at[(i % rows) * size + ((i / rows) | 0)]);
});

test("a convolution whose windows are copied in several parts", () => {
  const [x, filter] = [noise([2, 41, 53, 31]), noise([3, 5, 31, 9])];
  const result = K.conv(x.tensor, filter.tensor, {
    strides: [2, 1],
    padding: [
      [1, 1],
      [2, 2],
    ],
  });
  expect(result.shape).toEqual([2, 21, 53, 9]);
  const [pixels, weights] = [x.values, filter.values];
  expectValues(result, (index) => {
    const [window, line] = [(index / 9) | 0, (index / 9 / 53) | 0];
    let sum = 0;
    for (let tap = 0; tap < 15; tap++) {
      const [row, column] = [2 * (line % 21) + ((tap / 5) | 0) - 1, (window % 53) + (tap % 5) - 2];
      if (row < 0 || row >= 41 || column < 0 || column >= 53) continue;
      const pixel = 31 * ((((line / 21) | 0) * 41 + row) * 53 + column);
      for (let i = 0; i < 31; i++)
        sum += pixels[pixel + i] * weights[(31 * tap + i) * 9 + (index % 9)];
    }
    return sum;
  });
});

test("a NaN anywhere in a long row is its maximum", () => {
  const x = tf.tensor(
    Float32Array.from({ length: 37 * 37 }, (_, i) => (i % 38 ? i : NaN)),
    [37, 37],
  );
  expect([...K.reduce("max", x, 1).dataSync()]).toEqual(Array(37).fill(NaN));
});

test.each([1, 2, 7])("a wide LSTM over %i sequences", (rows) => {
  const [frames, size] = [3, 301];
  const [inputs, weight] = [noise([frames, rows, 4 * size], 3), noise([size, 4 * size], 0.3)];
  const state = [noise([rows, size]), noise([rows, size], 2)];
  const sigmoid = (x) => 1 / (1 + exp(-x));
  const expected: number[] = [];
  let [h, c] = state.map(({ values }) => [...values]);
  const matrix = weight.values;
  for (let frame = 0; frame < frames; frame++) {
    const sum = (gate: number, index: number) => {
      const [row, column] = [(index / size) | 0, gate * size + (index % size)];
      let total = inputs.values[(frame * rows + row) * 4 * size + column];
      for (let i = 0; i < size; i++) total += h[row * size + i] * matrix[i * 4 * size + column];
      return total;
    };
    c = c.map((old, i) => sigmoid(sum(1, i)) * old + sigmoid(sum(0, i)) * tanh(sum(2, i)));
    h = c.map((cell, i) => sigmoid(sum(3, i)) * tanh(cell));
    expected.push(...h);
  }
  const [outputs, , lastCell] = K.fusedLstm({
    inputs: inputs.tensor,
    recWeight: weight.tensor,
    state: state.map(({ tensor }) => tensor),
    direction: 1,
  });
  expectValues(outputs, (i) => expected[i]);
  expectValues(lastCell, (i) => c[i]);
});

describe("in a process of its own", () => {
  const script = `
    const K = require(${JSON.stringify(join(projectRoot, "dist/backend"))});
    K.initBackend("wasm").then(
      () => console.log(K.matMul(K.filled([600, 1000], 1), K.filled([1000, 1000], 2)).dataSync().at(-1)),
      (error) => console.log(error.name + ": " + error.message),
    );`;
  const run = (threads: string) =>
    spawnSync(process.execPath, ["-e", script], {
      env: { ...process.env, MIGRATE_THREADS: threads },
      encoding: "utf8",
      timeout: 60_000,
    });

  test("workers do not keep it from ending", () => {
    expect(run("2")).toMatchObject({ status: 0, stdout: "2000\n", stderr: "" });
  });

  test("a wrong number of threads is refused", () => {
    expect(run("0").stdout).toMatch(/^DeviceError: MIGRATE_THREADS is "0"; .* from 1 to 64/);
  });
});
