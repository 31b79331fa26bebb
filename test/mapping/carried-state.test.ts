import { readFileSync, writeFileSync } from "node:fs";
import { migrate, verify } from "../../src";
import { exportModel } from "../../src/export/returnn";
import * as nn from "../../src/nn";
import { ModelFile } from "../../src/verify/sides/model-file";
import { typeErrors } from "../../tools/type-check";
import { randomizeWeights } from "../export/round-trip";
import { carriedNet, carriedNets } from "./carried-nets";

const cases = [...Object.keys(carriedNets).map((name) => [name, []]), ["cells", ["partly"]]] as [
  string,
  string[],
][];
const models: string[] = [];

async function migrated(name: string, wrap?: string[]) {
  const net = carriedNet(name);
  const model = net.replace(/net\.json$/, "model.ts");
  const { source } = await migrate(net, { output: model, wrap });
  return { net, model, source };
}

test.each(cases)("%s, wrapping %j: a batch that follows others is equal", async (name, wrap) => {
  const { net, model } = await migrated(name, wrap);
  const { status, coverage } = await verify(net, { model });
  expect([status, coverage.trials]).toEqual([
    "equal",
    expect.arrayContaining(["after two batches"]),
  ]);
  models.push(model);
});

test("those models type-check", () => expect(typeErrors(models)).toEqual(new Map()));

test("a model that drops its state is different", async () => {
  const { net, model } = await migrated("attention");
  writeFileSync(model, readFileSync(model, "utf8").replace('(state, "all")', '(undefined, "all")'));
  const { checks } = await verify(net, { model });
  expect(checks.filter(({ passed }) => !passed).map(({ trial }) => trial)).toEqual([
    "after two batches",
  ]);
});

test("a stream in pieces gives what it gives whole, and its blocks are one class", async () => {
  const { model: file, source } = await migrated("a stack of blocks");
  expect(source.match(/extends nn.Module/g)).toHaveLength(2);
  const loaded = new ModelFile(file);
  const { model, externData } = loaded;
  randomizeWeights(model);
  const values = Array.from({ length: 20 }, (_, at) => Math.sin(at));
  const run = (piece: number[], state?: unknown) => {
    const data = nn.input(externData.data, piece, { shape: [1, piece.length / 4, 4] });
    const result = model.forward({ data, state } as never) as {
      output: nn.Tensor;
      state: nn.CarriedState;
    };
    const { output } = result;
    return {
      ...result,
      values: [...output.data([nn.batchDim, nn.sequenceDimOf(output), output.featureDim])],
    };
  };
  const first = run(values.slice(0, 12));
  const pieces = [...first.values, ...run(values.slice(12), first.state).values];
  expect(pieces).toEqual(run(values).values.map((value) => expect.closeTo(value, 5)));
  expect(() => run(values, first)).toThrow('"output" is no LayerState');
  expect(exportModel(loaded).notices[0].message).toContain('does not carry "state" on');
});
