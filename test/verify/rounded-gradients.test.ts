// Which gradients of a model are set aside as rounding errors.
import { initBackend } from "../../src/backend";
import { loadNet } from "../../src/commands/load-net";
import { withoutRoundedGradients } from "../../src/verify/checks/rounded-gradients";
import { OldSide } from "../../src/verify/sides/old-side";
import { seededWeights } from "../../src/verify/trials/seeded-weights";
import { netFile } from "../support/verdicts";

const sides = { expected: "old graph", actual: "model", tolerance: 1e-9 };
const map = { parameters: new Map([["output.weight", { variable: "output/W" }]]) };
const miss = (error, subject = "gradient") => ({
  ...{ subject, name: "output.weight", error, passed: false, count: 1 },
  ...sides,
});

async function setAside(checks) {
  await initBackend();
  const net = await loadNet(
    netFile({ output: { class: "linear", from: "data", n_out: 3, activation: "tanh" } }),
    {},
  );
  const axes = [
    { kind: "batch", size: 1 },
    { kind: "spatial", size: 4, lengths: [4] },
    { kind: "feature", size: 6 },
  ];
  const values = Float32Array.from({ length: 24 }, (_, at) => Math.sin(at));
  const inputs = new Map([["data", { values, axes }]]);
  const trial = { name: "padded", inputs, weights: seededWeights(net, 1), gradients: true };
  return withoutRoundedGradients(net, map, [trial, OldSide.runOnce(net, trial)], checks, sides);
}

test("a gradient that is off by a rounding error is set aside, with a warning", async () => {
  const { checks, warnings } = await setAside([miss(2e-7)]);
  expect(checks).toEqual([]);
  expect(warnings[0].message).toMatch(/"output.weight" was set aside/);
});

test.each([
  ["a larger error", [miss(1e-3)]],
  ["an error of no size, such as another shape", [miss(undefined)]],
  ["a small error beside a large one", [miss(2e-7), miss(1e-3)]],
  ["a small error beside another objective", [miss(2e-7), miss(2e-7, "objective")]],
])("%s stays a difference", async (_, checks) => {
  expect(await setAside(checks)).toEqual({ checks, warnings: [] });
});
