import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { formatProblem } from "../../src/support/problems";
import { openCheckpoint } from "../../src/weights/checkpoint";
import { convertCheckpoint } from "../../src/weights/convert";
import { matchCheckpoint } from "../../src/weights/match";
import { parseSafetensors } from "../../src/weights/safetensors-parser";
import { scratchFolder } from "../support/environment";
import { counting, plain, save } from "./arrays";

const prefix = join(scratchFolder(), "model");
const variablesOf = (shapes) => Object.entries(shapes).map(([name, shape]) => ({ name, shape }));

async function match(stored, shapes) {
  await save(prefix, stored);
  return matchCheckpoint(await openCheckpoint(prefix), variablesOf(shapes));
}

test("optimiser state is counted, and a left-over variable is named", async () => {
  const state = ["a/W/Adam", "a/W/Adam_1", "optimize/a/W/accum_grad", "beta1_power"];
  const stored = Object.fromEntries(["a/W", "a/W2", ...state].map((name) => [name, counting([2])]));
  const { ignored, notices } = await match(stored, { "a/W": [2] });
  expect(ignored).toBe(state.length + 1);
  expect(notices.map(formatProblem)).toEqual([
    expect.stringMatching(/"a\/W2" \[2\] is left over.*nearest in the net is "a\/W"/s),
  ]);
});

test("missing and misshapen variables are all named, with the nearest candidate", async () => {
  const stored = {
    "encoder/W": counting([2, 3]),
    "out/b": counting([4]),
    "other/W": counting([5]),
  };
  const { message } = await match(stored, { "enc/W": [2, 3], "out/b": [3] }).catch(
    (error) => error,
  );
  expect(message).toMatch(/"enc\/W" \[2, 3\] is missing\n.*"encoder\/W" \[2, 3\]/);
  expect(message).toContain('"out/b" has the wrong shape: [4], and the net needs [3]');
  expect(message).toContain('"other/W" [5] is left over');
});

test("batch norm loads from every param_version into every other", async () => {
  const versions = [
    ["c/batch_norm/c_c_output_", [1, 1, 3]],
    ["c/batch_norm/", [1, 1, 3]],
    ["c/batch_norm/v2_", [3]],
  ];
  for (const [from, storedShape] of versions) {
    for (const [to, shape] of versions) {
      const stored = {
        [`${from}mean`]: counting(storedShape),
        [`${from}gamma`]: counting(storedShape, 5),
      };
      const found = await match(stored, { [`${to}mean`]: shape, [`${to}gamma`]: shape });
      expect([plain(found.read(`${to}gamma`)), found.notices]).toEqual([
        plain(counting(shape, 5)),
        [],
      ]);
    }
  }
});

describe("LSTMs", () => {
  const cell = { kernel: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12], bias: [21, 22, 23, 24] };
  const native = { W: [2, 1, 3, 4, 6, 5, 7, 8], W_re: [10, 9, 11, 12], b: [22, 21, 23, 24] };
  const arrayOf = (values, isBias) => ({
    dtype: "float32",
    shape: isBias ? [4] : [values.length / 4, 4],
    values: Float32Array.from(values),
  });
  const under = (scope, parts) =>
    Object.fromEntries(
      Object.entries(parts).map(([name, values]) => [
        `l/rec/${scope}${name}`,
        arrayOf(values, name.startsWith("b")),
      ]),
    );
  const current = [
    under("", native),
    under("lstm_cell/", cell),
    under("rnn/lstm_cell/", cell),
    under("rnn/basic_lstm_cell/", cell),
  ];
  const older = [
    under("lstm_cell/", { weights: cell.kernel, biases: cell.bias }),
    under("cudnn/params_canonical/rnn/multi_rnn_cell/cell_0/cudnn_compatible_lstm_cell/", cell),
  ];

  test.each([...current, ...older].map((stored) => [Object.keys(stored)[0], stored]))(
    "%s loads into every cell",
    async (_, stored) => {
      for (const wanted of current) {
        const found = await match(
          stored,
          Object.fromEntries(Object.entries(wanted).map(([name, { shape }]) => [name, shape])),
        );
        for (const [name, array] of Object.entries(wanted))
          expect(plain(found.read(name))).toEqual(plain(array));
        const changesFamily = (stored === current[0]) !== (wanted === current[0]);
        expect(found.notices.map(formatProblem)).toEqual(
          changesFamily ? [expect.stringContaining("forget_bias")] : [],
        );
      }
    },
  );

  test("a linear layer is not filled from an LSTM", async () => {
    await expect(match(current[1], { "l/rec/W": [2, 4], "l/rec/b": [4] })).rejects.toThrow(
      "is missing",
    );
  });
});

describe("convertCheckpoint", () => {
  const variables = variablesOf({ kernel: [3, 2], b: [2] });
  const rows = (start, end) => ({
    variable: "kernel",
    steps: [{ op: "slice", axis: 0, start, end }],
  });
  const open = async (allocate) =>
    matchCheckpoint(await openCheckpoint(prefix, allocate), variables);
  const parameters = new Map([
    ["input", rows(0, 2)],
    ["bias", { variable: "b" }],
    ["recurrent", rows(2, 3)],
  ]);

  test("writes the parameters under their new names, and reports progress", async () => {
    await save(prefix, { kernel: counting([3, 2]), b: counting([2], 7) });
    const [output, onProgress] = [`${prefix}.safetensors`, jest.fn()];
    const summary = await convertCheckpoint({
      open,
      variables,
      parameters,
      output,
      onProgress,
    });
    expect(summary).toEqual({ tensors: 3, values: 8, ignored: 1, notices: [] });
    expect(onProgress.mock.calls.map(([done]) => done)).toEqual([0, 8, 24, 32]);
    const { tensors } = parseSafetensors(readFileSync(output));
    expect([...parameters.keys()].map((name) => [...tensors.get(name).values])).toEqual([
      [0, 1, 2, 3],
      [7, 8],
      [4, 5],
    ]);
  });

  test("a variable that is cut into several parameters outlasts the steps of each", async () => {
    await save(prefix, { kernel: counting([3, 2]), b: counting([2], 7) });
    const swapped = (source) => ({
      ...source,
      steps: [
        { op: "reorder", axis: -1, order: [1, 0] },
        ...(source.steps ?? []),
        { op: "add", value: 10, start: 0, end: 1 },
      ],
    });
    const output = `${prefix}.swapped`;
    await convertCheckpoint({
      open,
      variables,
      parameters: new Map([...parameters].map(([name, source]) => [name, swapped(source)])),
      output,
    });
    const { tensors } = parseSafetensors(readFileSync(output));
    expect([...parameters.keys()].map((name) => [...tensors.get(name).values])).toEqual([
      [11, 0, 13, 2],
      [18, 7],
      [15, 4],
    ]);
  });

  test("writes nothing if a variable is missing", async () => {
    await save(prefix, { kernel: counting([3, 2]) });
    const output = `${prefix}.absent`;
    await expect(convertCheckpoint({ open, variables, parameters, output })).rejects.toThrow(
      '"b" [2] is missing',
    );
    expect(existsSync(output)).toBe(false);
  });
});
