import { cpSync, existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { migrate, verify } from "../../src";
import { transferCommand } from "../../src/commands/transfer";
import * as nn from "../../src/nn";
import { ModelFile } from "../../src/verify/sides/model-file";
import { randomInputs, randomizeWeights } from "../export/round-trip";
import { fixtures, scratchFolder } from "../support/environment";

const network = {
  lstm: { class: "rec", unit: "standardlstm", from: "data", n_out: 3 },
  output: { class: "linear", from: "lstm", n_out: 2, activation: null },
};

let printed: jest.SpyInstance;
beforeAll(() => nn.ready());
beforeEach(() => void (printed = jest.spyOn(process.stdout, "write").mockReturnValue(true)));
afterEach(() => jest.restoreAllMocks());

function edit(file: string, pattern: RegExp | string, replacement: string) {
  const text = readFileSync(file, "utf8");
  expect(text).toMatch(pattern);
  writeFileSync(file, text.replace(pattern, replacement));
}

/** Migrates the net, and scales its output by 1 + adapter. */
async function withAdapter(folder: string, name: string, wrap?: string[]) {
  const [net, model, map] = ["net.json", `${name}.ts`, `${name}.map.json`].map((file) =>
    join(folder, file),
  );
  writeFileSync(net, JSON.stringify({ extern_data: { data: { dim: 2 } }, network }));
  await migrate(net, { output: model, wrap });
  edit(
    model,
    "export class Model extends nn.Module {",
    "$&\n adapter = new nn.Parameter([], { initial: 0 });",
  );
  edit(model, /return \{ output: (.*) \};/, "return { output: $1.mul(this.adapter.add(1)) };");
  const mark = () => edit(map, '"parameters": {', '$&\n"adapter": { "new": true },');
  return { net, model, map, mark };
}

function outputOf({ model, externData }: ModelFile) {
  const { output } = model.forward(randomInputs(externData, [4, 4])) as Record<string, nn.Tensor>;
  return [...output.data([nn.batchDim, nn.sequenceDimOf(output), output.featureDim])];
}

test("a parameter that is marked as new keeps the check green, unless it changes the result", async () => {
  const { net, model, map, mark } = await withAdapter(scratchFolder(), "model");
  const unmarked = await verify(net, { model });
  expect([unmarked.status, unmarked.firstDifference.hint]).toEqual([
    "different",
    expect.stringContaining('"adapter": { "new": true }'),
  ]);
  mark();
  const marked = await verify(net, { model, gradients: true });
  expect([marked.status, marked.warnings[0].message]).toEqual([
    "equal",
    expect.stringContaining('marks "adapter" as new'),
  ]);
  await expect(migrate(net, { output: model })).rejects.toThrow("edited by hand");
  edit(model, "initial: 0 ", "initial: 0.01 ");
  expect((await verify(net, { model })).status).toBe("different");
  edit(map, '"new": true', '"new": 1');
  await expect(verify(net, { model })).rejects.toThrow(/map.json:\d+: .*exactly \{ "new": true \}/);
});

test("weights that were trained in a wrapped layer go on in the unwrapped one", async () => {
  const folder = scratchFolder();
  const [wrapped, plain] = [
    await withAdapter(folder, "wrapped", ["lstm"]),
    await withAdapter(folder, "plain"),
  ];
  const [weights, output] = ["old", "new"].map((name) => join(folder, `${name}.safetensors`));
  const before = new ModelFile(wrapped.model);
  randomizeWeights(before.model);
  await nn.saveWeights(before.model, weights);
  const transfer = (from?: string) => transferCommand(plain.model, { weights, from, output });
  await expect(transfer(wrapped.map)).rejects.toThrow('"adapter" has no line in the map file');
  plain.mark();
  await expect(transfer()).rejects.toThrow('"lstm.ffWeight" comes from');
  expect(existsSync(output)).toBe(false);
  await transfer(wrapped.map);
  expect(printed.mock.lastCall[0]).toContain(
    'converted: "lstm.ffWeight", "lstm.recWeight", "lstm.bias"\n',
  );
  const after = new ModelFile(plain.model);
  after.loadWeights(output);
  expect(outputOf(after)).toEqual(outputOf(before).map((value) => expect.closeTo(value, 5)));

  const { model } = before;
  await nn.saveWeights(
    Object.assign(model, { adapter: undefined, spare: new nn.Parameter([]) }),
    weights,
  );
  await transfer(wrapped.map);
  expect(printed.mock.lastCall[0]).toContain('new: "adapter"\n  left: "spare"\n');
});

test("release 0.1.0's wrapped layers with batch_norm keep their weights and their map file", async () => {
  const folder = scratchFolder();
  cpSync(join(fixtures, "released/0.1.0-wrapped-norms"), folder, { recursive: true });
  const [net, model, weights] = ["net.json", "model.ts", "model.safetensors"].map((name) =>
    join(folder, name),
  );
  const released = new ModelFile(model);
  await released.model.loadWeights(weights);
  const expected = JSON.parse(readFileSync(join(folder, "output.json"), "utf8"));
  const data = nn.input(released.externData.data, expected.data, { shape: [1, 3, 2] });
  const { output } = released.model.forward({ data }) as Record<string, nn.Tensor>;
  const values = output.data([nn.batchDim, nn.sequenceDimOf(output), output.featureDim]);
  expect([...values]).toEqual(expected.output.map((value) => expect.closeTo(value, 5)));
  expect((await verify(net, { model })).status).toBe("equal");
});
