import { writeFileSync } from "node:fs";
import { verify } from "returnn-migrate";
import { writeCheckpoint } from "../../src/weights/checkpoint-writer";
import { readNpz, writeNpz } from "../../src/weights/npz";
import { cli } from "../support/environment";
import { folderWith, mapFile } from "../verify/example";

const path = folderWith({
  "net.json": {
    extern_data: { data: { dim: 2 } },
    network: { output: { class: "linear", from: "data", n_out: 1, activation: null } },
  },
  "model.ts": `import * as nn from "returnn-migrate/nn";
    const inputDim = nn.FeatureDim("input", 2);
    export const externData = { data: { dims: [nn.SpatialDim("time"), nn.batchDim, inputDim] } };
    export class Model extends nn.Module {
      readonly mine = new nn.Linear(inputDim, nn.FeatureDim("output", 1));
      forward = ({ data }: { data: nn.Tensor }) => ({ output: this.mine.forward(data) });
    }`,
  "model.map.json": mapFile({ "mine.weight": "output/W", "mine.bias": "output/b" }),
});
const run = (line: string) => cli(line.split(" "), { cwd: path() });
const floats = (shape: number[], ...values: number[]) =>
  ({ dtype: "float32", shape, values: Float32Array.from(values) }) as const;
const lengths = (...values: number[]) =>
  ({ dtype: "int32", shape: [values.length], values: Int32Array.from(values) }) as const;
const data = floats([2, 2, 2], 1, 2, 3, 4, 5, 6, NaN, NaN);

function checkpoint(prefix: string, bias: number) {
  const variables = { "output/W": floats([2, 1], 10, 1), "output/b": floats([1], bias) };
  return writeCheckpoint(
    path(prefix),
    Object.entries(variables).map(([name, array]) => ({ name, ...array, read: () => array })),
  );
}

beforeAll(async () => {
  await checkpoint("trained", 0.5);
  await checkpoint("later", 0.7);
  writeNpz(path("in.npz"), new Map(Object.entries({ data, data_lengths: lengths(2, 1) })));
  expect(
    run("net.json -o model.ts --checkpoint trained --weights w.safetensors --weights-only").status,
  ).toBe(0);
});

test("run gives the outputs batch first, with their lengths", () => {
  expect(run("run model.ts --weights w.safetensors --input in.npz -o out.npz").status).toBe(0);
  const outputs = readNpz(path("out.npz"));
  expect(outputs.get("output").shape).toEqual([2, 2, 1]);
  expect([...outputs.get("output").values].slice(0, 3)).toEqual([12.5, 34.5, 56.5]);
  expect([...outputs.get("output_lengths").values]).toEqual([2, 1]);
});

test("run refuses to go on with parameters at their initial values", () => {
  expect(run("run model.ts --input in.npz -o out.npz")).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("needs --weights"),
  });
});

const trained = { model: path("model.ts"), weights: path("w.safetensors"), input: path("in.npz") };

test("verify holds converted weights against their checkpoint, on given inputs", async () => {
  const same = await verify(path("net.json"), { ...trained, checkpoint: path("trained") });
  expect(same).toMatchObject({
    status: "equal",
    comparedWith: expect.stringMatching(/trained.*in\.npz/),
  });
  const stale = await verify(path("net.json"), { ...trained, checkpoint: path("later") });
  expect(stale.firstDifference.message).toMatch(/"mine.bias".*old graph 0.7, model 0.5/);
});

test.each([
  [{ features: data }, /no array "data"; the file has "features"/],
  [{ data: floats([2, 2], 1, 2, 3, 4) }, /shape \[2, 2\], and must be \[batch, \S+, 2\]/],
  [{ data, data_lengths: lengths(2, 3) }, /holds 3, and "data" has 2 frames/],
  [{ data, data_lengths: lengths(2) }, /one for each sequence/],
  [{ data }, /holds NaN/],
  [undefined, /bad\.npz/],
])("a bad input file is named: %#", async (arrays, message) => {
  if (arrays) writeNpz(path("bad.npz"), new Map(Object.entries(arrays)));
  else writeFileSync(path("bad.npz"), "text");
  const { status, problems } = await verify(path("net.json"), {
    model: trained.model,
    input: path("bad.npz"),
  });
  expect(status).toBe("unverified");
  expect(`${problems[0].position.file} ${problems[0].message}`).toMatch(message);
});
