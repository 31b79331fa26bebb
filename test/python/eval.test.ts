import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { migrate, verify } from "returnn-migrate";
import * as nn from "returnn-migrate/nn";
import { importTypeScript } from "../../src/verify/sides/compile";
import { cli, fixtures, scratchFolder } from "../support/environment";
import { expectEqual, netFile } from "../support/verdicts";

const evalNet = (code, more = {}) =>
  netFile({ output: { class: "eval", from: "data", eval: code, ...more } });
const named = (name, args = "source(0)") =>
  `self.network.get_config().typed_value('${name}')(${args})`;

const valuesOf = (x: nn.Tensor) => [...x.data(x.dims)];

async function modelOf(net, options = {}) {
  const output = join(scratchFolder(), "model.ts");
  const migration = await migrate(net, { output, ...options });
  const { Model, externData } = importTypeScript(output) as Record<string, never>;
  const run = (values: Record<string, nn.Tensor | unknown[]>) =>
    new (Model as new () => { forward(inputs): Record<string, nn.Tensor> })().forward(
      Object.fromEntries(
        Object.entries(values).map(([key, value]) => [
          key,
          nn.input(externData[key], value as number[]),
        ]),
      ),
    );
  return { ...migration, run };
}

/** A copy of the fixture with functions, in which `old` is replaced. */
function changedConfig(old: string, replacement: string) {
  const text = readFileSync(join(fixtures, "layers/eval/functions.config"), "utf8");
  expect(text).toContain(old);
  const file = join(scratchFolder(), "net.config");
  writeFileSync(file, text.replace(old, replacement));
  return file;
}

beforeAll(() => nn.ready());

describe("eval strings", () => {
  test("compute what their arithmetic says", async () => {
    type Term = [python: string, value: (x: number) => number];
    const operators: [(a: string, b: string) => string, (a: number, b: number) => number][] = [
      [(a, b) => `(${a} + ${b})`, (a, b) => a + b],
      [(a, b) => `(${a} - ${b})`, (a, b) => a - b],
      [(a, b) => `${a} * -${b}`, (a, b) => a * -b],
      [(a, b) => `(${a} / (1 + abs(${b})))`, (a, b) => a / (1 + Math.abs(b))],
      [(a, b) => `tf.maximum(${a}, ${b})`, Math.max],
    ];
    const { term } = fc.letrec<{ term: Term }>((tie) => ({
      term: fc.oneof(
        { maxDepth: 3, depthSize: "large" },
        fc.constantFrom<Term>(["source(0)", (x) => x], ["2", () => 2], ["0.25", () => 0.25]),
        ...operators.map(([write, compute]) =>
          fc
            .tuple(tie("term"), tie("term"))
            .map(([a, b]): Term => [write(a[0], b[0]), (x) => compute(a[1](x), b[1](x))]),
        ),
      ),
    }));
    const frame = [-2, -0.5, 0, 0.3, 1, 3];
    await fc.assert(
      fc.asyncProperty(term, async ([python, value]) => {
        const { run } = await modelOf(evalNet(`source(0) + ${python}`));
        const found = valuesOf(run({ data: [[frame]] }).output);
        frame.forEach((x, index) =>
          expect(found[index] / (1 + Math.abs(x + value(x)))).toBeCloseTo(
            (x + value(x)) / (1 + Math.abs(x + value(x))),
            4,
          ),
        );
      }),
      { seed: 5, numRuns: 6 },
    );
  });

  test.each([
    ["source(0) +", /net\.json:3:\d+: layer "output": in its Python, .*expected/],
    ["source(1)", /source\(1\) is read, but it has 1 source/],
    ["source(0) * scal", /"scal" is not defined\n.*Did you mean "scale"/],
    ["source(0) + tf.constant([1., 2.])", /do not broadcast/],
    ["tf.reduce_sum(source(0), axis=3)", /the axis 3 is out of range/],
  ])("%s is refused with its place and cause", async (code, message) => {
    await expect(migrate(evalNet(code, { eval_locals: { scale: 2 } }))).rejects.toThrow(message);
  });

  test("keep the mean of whole numbers whole", async () => {
    const { run } = await modelOf(
      evalNet("source(0) * tf.cast(tf.reduce_mean(tf.range(-5, 1)), tf.float32)"),
    );
    expect(valuesOf(run({ data: [[[1, 2, 3, 4, 5, 6]]] }).output)).toEqual([
      -2, -4, -6, -8, -10, -12,
    ]);
  });

  test("are never run as code", async () => {
    const marker = join(scratchFolder(), "marker");
    const { layers } = await migrate(
      evalNet(`source(0) * len(open(${JSON.stringify(marker)}, 'w').name)`),
    );
    expect(layers.toWrite).toEqual(["output"]);
    expect(existsSync(marker)).toBe(false);
  });

  test.each([
    "source(0) * len([0 for a in range(99999) for b in range(99999)])",
    "(lambda f: f(f))(lambda f: f(f)) * source(0)",
    "source(0) * len([0] * 10 ** 12)",
    "tf.nn.softmax(source(0), temperature=2)",
    "tf.cast(source(0) == 0, tf.float32)",
    "source(0) * (1 if self.network.get_config().typed_value('scale') is None else 2)",
  ])("%s is left to write", async (code) => {
    expect((await migrate(evalNet(code))).layers.toWrite).toEqual(["output"]);
  });

  test("in a loop may read axes of a layer from the step before", async () => {
    const unit = {
      peak: {
        class: "eval",
        from: "prev:weights",
        eval: "tf.reduce_max(source(0, auto_convert=False), axis=[1, 2])",
        out_type: { shape: [] },
      },
      energy: { class: "combine", kind: "add", from: ["base:keys", "scaled"] },
      scaled: { class: "eval", from: ["base:keys", "peak"], eval: "source(0) * source(1)" },
      weights: { class: "softmax_over_spatial", from: "energy" },
      output: { class: "generic_attention", weights: "weights", base: "base:data:data" },
    };
    const keys = { class: "linear", from: "data", n_out: 1, activation: null };
    expectEqual(
      await verify(netFile({ keys, output: { class: "rec", from: "data:classes", unit } })),
    );
  });
});

test("a function may slice one tensor in two ways", async () => {
  const net = changedConfig(
    "acoustic + lm_weight * language",
    "tf.pad(acoustic[:, 1:] - acoustic[:, :-1], [[0, 0], [1, 0], [0, 0]]) + language",
  );
  expectEqual(await verify(net));
});

describe("a function with no translation", () => {
  const net = () =>
    evalNet(`2 * ${named("transform", "source(0, as_data=True), network=self.network")}`);

  test("throws in the model, and verify says what it could not check", async () => {
    const { layers, run } = await modelOf(net());
    expect(layers.toWrite).toEqual(["output"]);
    expect(() => run({ data: [[[1, 2, 3, 4, 5, 6]]] })).toThrow(/Write "transform"/);
    const { status, stderr } = cli(["verify", net()]);
    expect(stderr).toMatch(/could not check "output"/);
    expect(status).toBe(2);
  });

  test("has its Python beside it", async () => {
    const { source, layers } = await migrate(
      changedConfig(
        "acoustic + lm_weight * language",
        "tf.signal.dct(acoustic) + lm_weight * language",
      ),
    );
    expect(layers.toWrite).toEqual(["output"]);
    expect(source).toMatch(
      /\/\/ lm_weight = 0\.3\n[^]*\/\/ def fuse\(acoustic, language\):\n[^]*function fuse\(_?acoustic: nn\.Tensor/,
    );
  });

  test("can be bound to the identity, with a notice", async () => {
    const { run, notices } = await modelOf(net(), { bind: { transform: "identity" } });
    expect(valuesOf(run({ data: [[[1, 2, 3, 4, 5, 6]]] }).output)).toEqual([2, 4, 6, 8, 10, 12]);
    expect(notices.map(({ message }) => message).join()).toMatch(
      /augmentation that it did is dropped/,
    );
  });

  describe("bound to a file", () => {
    function bound(code: string) {
      const file = netFile({
        hidden: { class: "linear", from: "data", n_out: 3, activation: null },
        output: {
          class: "eval",
          from: "hidden",
          eval: { $python: "widen" },
          eval_locals: { power: 2 },
          out_type: { dim: 4 },
        },
      });
      const widen = join(dirname(file), "functions.ts");
      writeFileSync(widen, `import * as nn from "returnn-migrate/nn";\n${code}\n`);
      return [file, { bind: { widen } }] as const;
    }
    const right = `export const widen = (x: nn.Tensor, power: number, out: nn.Dim) =>
      nn.reduce(x.pow(power), { mode: "sum", axis: x.featureDim }).mul(nn.cast(nn.rangeOverDim(out), "float32"));`;

    test("runs on both sides, gradients too", async () => {
      const [file, options] = bound(right);
      const model = join(dirname(file), "model.ts");
      const { source } = await migrate(file, { ...options, output: model });
      expect(source).toContain('import { widen } from "./functions.js";');
      expectEqual(await verify(file, { ...options, model, gradients: true }));
      writeFileSync(model, source.replace(/(widen\(.*), 2,/, "$1, 4,"));
      expect((await verify(file, { ...options, model })).status).toBe("different");
    });

    test.each([
      ["export const widen = (x: nn.Tensor) => x;", /"widen" returns float32 .*, not float32/],
      ["export const other = 1;", /exports no function "widen"/],
    ])("%s is refused", async (code, message) => {
      const { status, problems } = await verify(...bound(code));
      expect(problems.map((problem) => problem.message).join()).toMatch(message);
      expect(status).not.toBe("equal");
    });
  });
});

describe("SpecAugment", () => {
  const frames = Array.from({ length: 40 }, () => new Array<number>(10).fill(5));
  const inputs = { data: [frames], classes: [new Array<number>(12).fill(1)] };
  afterEach(() => nn.setGlobalStep(0));

  test("masks in training alone, on the config's schedule", async () => {
    const { run, source } = await modelOf(join(fixtures, "layers/eval/functions.config"));
    expect(source).toContain("nn.specAugment(");
    const masked = ({ augmented, history }) => {
      const [rows] = augmented.toArray(augmented.dims) as number[][][];
      const kept = rows.filter((row) => row.some(Boolean));
      for (const value of kept.flat().filter(Boolean)) expect(value).toBeCloseTo(0.8);
      const labels = valuesOf(history).filter((label) => label === 4).length;
      return {
        frames: rows.length - kept.length,
        features: kept[0].filter((value) => value === 0).length,
        labels,
      };
    };
    expect(masked(run(inputs) as never)).toEqual({ frames: 0, features: 0, labels: 0 });
    for (const [step, fewest, most] of [
      [0, 0, 0],
      [100, 1, 12],
    ]) {
      nn.setGlobalStep(step);
      for (let seed = 0; seed < 10; seed++) {
        nn.setSeed(seed);
        const counts = masked(nn.training(() => run(inputs)) as never);
        expect(counts.frames).toBeGreaterThanOrEqual(fewest);
        expect(counts.frames).toBeLessThanOrEqual(most);
        expect([2, 3, 4]).toContain(counts.features);
        expect([1, 2]).toContain(counts.labels);
      }
    }
  });

  test.each([
    ["(frame >= start[:, None])", "(frame > start[:, None])"],
    ["[sizes[0]], 1, longest + 1", "[sizes[0]], 0, longest + 1"],
    ["layout), fill, values)", "layout), values * 0.5, values)"],
    ["return turn + 1,", "return turn + 2,"],
  ])("is not taken for code in which %s is %s", async (old, replacement) => {
    const { layers, source } = await migrate(changedConfig(old, replacement));
    expect(layers.toWrite).toContain("augmented");
    expect(source).not.toContain("nn.specAugment(");
  });
});
