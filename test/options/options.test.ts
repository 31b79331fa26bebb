import { join } from "node:path";
import { migrate } from "returnn-migrate";
import { globSync } from "tinyglobby";
import { initBackend } from "../../src/backend";
import { readNet } from "../../src/read";
import { catalog, sitesOf } from "../../tools/options/catalog";
import { weaklyShown, withoutEvidence } from "../../tools/options/exceptions";
import { recordedSubjects } from "../../tools/options/recorded";
import { findEvidence } from "../../tools/options/search";
import { fixtures } from "../support/environment";
import { netFile } from "../support/verdicts";

const ids = catalog().map(({ id }) => id);

test("some net sets each option that is no exception", async () => {
  const ignore = ["**/*.ref.json"];
  const nets = globSync("{layers,options}/**/*.{json,config}", { cwd: fixtures, ignore });
  const set = new Set(withoutEvidence.keys());
  for (const net of nets) {
    for (const { id } of sitesOf((await readNet(join(fixtures, net))).network)) set.add(id);
  }
  expect(ids.filter((id) => !set.has(id))).toEqual([]);
});

test("the exceptions are options", () => {
  expect([...withoutEvidence.keys(), ...weaklyShown].filter((id) => !ids.includes(id))).toEqual([]);
});

test("an option that a recorded net sets is evidence only if its result depends on it", async () => {
  await initBackend();
  const subjects = await recordedSubjects("layers/options/{padding,cells}.ref.json");
  expect(await findEvidence("stft.use_time_mask", subjects)).toMatchObject({ change: "values" });
  expect(subjects.flatMap(({ sites }) => sites.map(({ id }) => id))).toContain("rec.unroll");
  expect(await findEvidence("rec.unroll", subjects)).toBeUndefined();
});

const feature = { $dim: "feature" };

test.each([
  [
    /has no option "use_peepholes"/,
    { class: "rec", from: "data", unit: "basiclstm", n_out: 2, unit_opts: { use_peepholes: true } },
  ],
  [
    /its mask .* has no time axis/,
    {
      class: "masked_computation",
      from: "data",
      mask: "high",
      in_spatial_dim: feature,
      unit: { class: "copy", from: "data" },
    },
  ],
])("is refused: %s", async (message, output) => {
  const peak = { class: "reduce", from: "data", mode: "max", axis: "T" };
  const high = { class: "compare", from: "peak", kind: "greater", value: 0 };
  const dims = { feature: { kind: "feature", size: 6, name: "feature" } };
  await expect(migrate(netFile({ peak, high, output }, { dims }))).rejects.toThrow(message);
});
