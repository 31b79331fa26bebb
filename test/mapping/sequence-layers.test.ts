// What the shape layers compute is held against RETURNN by fixtures/layers/shape. Here: what they refuse.
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { migrate } from "../../src";

const folder = mkdtempSync(join(tmpdir(), "shape-"));
afterAll(() => rmSync(folder, { recursive: true }));

function migrated(output: object, others: object = {}) {
  const file = join(folder, "net.json");
  const network = { ...others, output: { from: "data", ...output } };
  writeFileSync(file, JSON.stringify({ extern_data: { data: { dim: 4 } }, network }));
  return migrate(file, { output: join(folder, "model.ts"), force: true });
}

test.each<[object, RegExp]>([
  [{ class: "pad", axes: "T", padding: [1, 2, 3] }, /"padding" = \[1, 2, 3\]/],
  [{ class: "pad", axes: "B", padding: 1 }, /batch axis cannot be padded/],
  [
    { class: "pad", axes: "T", padding: 1, mode: "reflect", handle_dynamic_dims: true },
    /"mode" = "reflect"/,
  ],
  [{ class: "slice", axis: "T", slice_start: -2 }, /counts from the end of the dynamic axis/],
  [{ class: "slice", axis: "F", slice_step: 0 }, /"slice_step" = 0/],
  [{ class: "gather", axis: "F", position: 4 }, /has no position 4/],
  [{ class: "gather", axis: "T", position: "data" }, /whole numbers/],
  [{ class: "window", window_size: 3, window_left: 2, window_right: 1 }, /no window of 3/],
  [{ class: "window" }, /size of its window is not given/],
  [{ class: "split", size_splits: [1, 2] }, /add up to 3/],
  [{ class: "split", num_splits: 3 }, /3 equal parts/],
  [{ class: "concat" }, /pairs of a layer and an axis/],
  [{ class: "split_dims", axis: "B", dims: [-1, 2] }, /axes that were merged into it/],
  [{ class: "tile", multiples: { T: 2 } }, /cannot be tiled/],
  [{ class: "top_k", axis: "F", k: 5 }, /cannot take 5/],
  [{ class: "resize", axis: "T", factor: 2, fill_dropout: 0.1 }, /"fill_dropout" is not supported/],
  [{ class: "repeat", axis: "T", repetitions: -1 }, /"repetitions" = -1/],
  [{ class: "transpose", perm: ["T", "T", "F"] }, /names an axis twice/],
  [{ class: "unflatten_batch" }, /does not come from flatten_batch/],
  [{ class: "split_batch_time" }, /no frames were merged/],
  [{ class: "time_unchunking", chunking_layer: "data" }, /takes a time_chunking layer/],
  [{ class: "remove", symbol: 0 }, /no sequence of labels/],
])("refuses %j", async (layer, message) => {
  await expect(migrated(layer)).rejects.toThrow(message);
});

test("cuts a float start of slice_nd to whole numbers", async () => {
  const start = { class: "reduce", from: "data", mode: "max", axes: ["T", "F"] };
  const { source } = await migrated({ class: "slice_nd", start: "start", size: 2 }, { start });
  expect(source).toMatch(/nn\.cast\(.*"int32"\)/);
});
