import { writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { migrate, verify } from "returnn-migrate";
import * as nn from "returnn-migrate/nn";
import { cli, fixtures } from "../support/environment";
import { expectEqual, netFile } from "../support/verdicts";

const decoder = join(fixtures, "attention-decoder/net.json");

test.each(["*", "output", "output/*"])(
  "wrapping %s of a decoder scores and searches alike",
  async (glob) => {
    expect((await migrate(decoder, { wrap: [glob] })).source).toContain("nn.makeLayer");
    expectEqual(await verify(decoder, { wrap: [glob] }));
  },
);

test("layers that share parameters are wrapped together, with a notice", async () => {
  const file = netFile({
    first: { class: "linear", from: "data", n_out: 6 },
    output: { class: "linear", from: "first", n_out: 6, reuse_params: "first" },
  });
  const { notices } = await migrate(file, { wrap: ["first"] });
  expect(notices.map(({ message }) => message).join()).toContain('together with "output"');
  expectEqual(await verify(file, { wrap: ["first"], gradients: true }));
});

test("a layer that is read only ahead of its activation is wrapped with its reader", async () => {
  const file = netFile({
    gate: { class: "linear", from: "data", n_out: 6, activation: "sigmoid" },
    output: { class: "eval", from: "gate", eval: "safe_log(source(0))" },
  });
  expect((await migrate(file, { wrap: ["gate"] })).source).toContain("nn.makeLayer");
  expectEqual(await verify(file, { wrap: ["gate"] }));
});

test("a glob that matches nothing is refused", async () => {
  await expect(migrate(decoder, { wrap: ["outpt"] })).rejects.toThrow('Did you mean "output"');
});

test("makeLayer written by hand owns its parameters, makes its dims and marks its loss", async () => {
  await nn.ready();
  const [time, inDim, labels] = [
    nn.SpatialDim("time"),
    nn.FeatureDim("in", 2),
    nn.FeatureDim("labels", 3),
  ];
  class Model extends nn.Module {
    readonly layer = nn.makeLayer(
      { class: "softmax", from: "x", loss: "ce", target: "classes", forward_weights_init: 0 },
      {
        inputs: {
          x: { dims: [nn.batchDim, time, inDim] },
          "data:classes": { dims: [nn.batchDim, time], sparseDim: labels },
        },
      },
    );
  }
  const { layer } = new Model();
  const x = nn.tensor(
    [
      [
        [1, 2],
        [3, 4],
      ],
    ],
    [nn.batchDim, time, inDim],
  );
  const classes = nn.tensor([[0, 2]], [nn.batchDim, time], { sparseDim: labels });
  const { result, losses } = nn.collectLosses(() => layer.forward({ x, "data:classes": classes }));

  expect(new Model().namedParameters().map(([name]) => name)).toEqual([
    "layer.layer_W",
    "layer.layer_b",
  ]);
  expect(layer.outDim).toBe(labels);
  expect([...result.data([nn.batchDim, time, labels])]).toEqual(
    Array(6).fill(expect.closeTo(1 / 3)),
  );
  expect(losses.get("layer").sum.item()).toBeCloseTo(2 * Math.log(3));
});

test("a class that RETURNN lacks can be defined, and is then used by both sides", () => {
  const file = netFile({
    hidden: { class: "linear", from: "data", n_out: 4 },
    output: { class: "centered_linear", from: "hidden", n_out: 3, gain: 2 },
  });
  const definition = join(dirname(file), "layers.ts");
  writeFileSync(
    definition,
    `import * as nn from "returnn-migrate/nn";
    export const centered_linear = nn.defineLayer("centered_linear", {
      options: { gain: 1 },
      parameters: ({ inDim, outDim }) => ({ W: [inDim, outDim] }),
      forward(x, { options, parameters, inDim, axis }) {
        const centered = axis ? x.sub(nn.reduce(x, { mode: "mean", axis })) : x;
        return nn.dot(centered, parameters.W, { reduce: inDim }).mul(options.gain);
      },
    });`,
  );
  expect(cli([file]).status).toBe(2);
  const model = join(dirname(file), "model.ts");
  const { status, stdout, stderr } = cli([
    file,
    "-o",
    model,
    "--verify",
    "--bind",
    `centered_linear=${definition}`,
  ]);
  expect(stdout + stderr).toContain("1 wrapped");
  expect([status, stdout]).toEqual([0, expect.stringContaining("equal")]);
});
