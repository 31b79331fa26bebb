import { readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { migrate, verify } from "returnn-migrate";
import { cli } from "../support/environment";
import { expectEqual, netFile } from "../support/verdicts";

const linear = (from, n_out, more = {}) => ({ class: "linear", from, n_out, ...more });

async function problemsOf(network, settings = {}) {
  const error = await migrate(netFile(network, settings)).then(
    () => undefined,
    (thrown) => thrown,
  );
  expect(error?.name).toBe("InputError");
  return error.problems;
}

test("one run reports every problem with its place and a way out, and keeps the old output", () => {
  const file = netFile({
    a: { class: "lineer", from: "data", n_out: 4 },
    b: linear("data", 4, { with_bais: false }),
    c: linear("dta", 4),
    d: linear("e", 4),
    e: linear("d", 4),
    wide: linear("data", 7),
    sum: { class: "combine", kind: "add", from: ["b", "wide"] },
    output: { class: "copy", from: ["a", "c", "d", "sum"] },
  });
  const output = join(dirname(file), "model.ts");
  writeFileSync(output, "// mine\n");
  const { status, stdout, stderr } = cli([file, "-o", output]);

  expect([status, stdout, readFileSync(output, "utf8")]).toEqual([2, "", "// mine\n"]);
  expect(stderr).toMatch(/net\.json:3:\d+: layer "a": .*"lineer"\n.*Did you mean "linear"/);
  expect(stderr).toMatch(/net\.json:4:\d+: layer "b": .*"with_bais"\n.*Did you mean "with_bias"/);
  expect(stderr).toMatch(/net\.json:5:\d+: layer "c": .*"dta"\n.*Did you mean "data"/);
  expect(stderr).toMatch(/net\.json:7:\d+: layer "e": .*cycle: "d" reads "e" reads "d"\n.*prev:/);
  expect(stderr).toMatch(/net\.json:9:\d+: layer "sum": .*\(4\).*\(7\).*\n.*n_out/);
  expect(stderr).not.toMatch(/^\s+at /m);
});

test.each([
  ["a size that is no number", linear("data", "4"), /"n_out" is "4"/],
  ["no size", { class: "linear", from: "data" }, /size is not given/],
  ["a wrong n_out", { class: "copy", from: "data", n_out: 9 }, /"n_out" is 9, but .* 6/],
  ["an axis that is not there", { class: "reduce", mode: "max", axis: "dim:9" }, /no axis "dim:9"/],
  ["a refused option", linear("data", 4, { state: 1 }), /"state" is not supported/],
  ["an unknown activation", linear("data", 4, { activation: "rellu" }), /no activation "rellu"/],
  ["a gate that gives no numbers", { class: "gating", activation: "logical_not" }, /"activation"/],
  ["an unknown unit", { class: "rec", unit: "lsmt", n_out: 2 }, /no unit "lsmt"/],
  ["an unknown loss", { class: "softmax", loss: "cee" }, /no loss "cee"/],
  ["too few outputs for CTC", { class: "softmax", loss: "ctc", n_out: 5 }, /needs 6/],
  ["prev: outside a loop", linear("prev:output", 4), /outside any loop/],
  ["unknown extern data", linear("data:clases", 4), /no extern data "clases"/],
  ["a layer that is no dict", "linear", /not a dict/],
  [
    "a loop that cannot end",
    { class: "rec", from: [], unit: { output: linear("prev:output", 2) } },
    /never end/,
  ],
])("%s is refused at its layer", async (_, output, message) => {
  const [problem, ...others] = await problemsOf({ output });
  expect(problem).toMatchObject({ layer: "output", position: { line: 3 } });
  expect(problem.message).toMatch(message);
  expect(others).toEqual([]);
});

test("a net with no output says so", async () => {
  const [{ hint }] = await problemsOf({ outptu: linear("data", 4) });
  expect(hint).toContain('"outptu"');
});

test("a bare net dict learns its input sizes from the layers that need them", async () => {
  const file = netFile({});
  const network = {
    hidden: linear("data", 12),
    sum: { class: "combine", kind: "add", from: ["hidden", "data"] },
    output: { class: "softmax", from: "sum", loss: "ce", n_out: 9 },
  };
  writeFileSync(file, JSON.stringify(network));
  const { source, notices } = await migrate(file);
  expect(source).toMatch(/FeatureDim\("data", 12\)/);
  expect(source).toMatch(/FeatureDim\("classes", 9\)/);
  expect(notices.map(({ hint }) => hint).join()).toContain("--data data=");
  expectEqual(await verify(file));
});

test("None switches off a flag that is on by default, as in Python", async () => {
  const { source } = await migrate(netFile({ output: linear("data", 4, { with_bias: null }) }));
  expect(source).toContain("bias: false");
});

test("labels whose number the config leaves open get the flag that gives it", async () => {
  const extern_data = { data: { dim: null, sparse: true } };
  const [problem] = await problemsOf({ output: linear("data", 4) }, { extern_data });
  expect(problem.hint).toContain("--data KEY=sparse:");
});

test("a model with the ending of JavaScript gets a notice that it is TypeScript", async () => {
  const net = netFile({ output: { class: "linear", from: "data", n_out: 2 } });
  const { notices } = await migrate(net, { output: net.replace(/json$/, "js") });
  expect(notices.map(({ message }) => message)).toEqual([expect.stringMatching(/is TypeScript/)]);
});
