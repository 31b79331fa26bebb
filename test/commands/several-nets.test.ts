import { readFileSync } from "node:fs";
import { cli } from "../support/environment";
import { edited, exampleMap, exampleModel, exampleNet, folderWith } from "../verify/example";

const withModel = (stem: string, model: string) => ({
  [`${stem}.json`]: exampleNet,
  [`${stem}.ts`]: model,
  [`${stem}.map.json`]: exampleMap,
});

const cwd = folderWith({
  ...withModel("nets/good", exampleModel),
  ...withModel("nets/deeper/wrong", edited(exampleModel, ["nn.relu", "nn.tanh"])),
  "nets/broken.json": '{"output": {"class": "linear",',
  "nets/tsconfig.json": { compilerOptions: {} },
  "ci/nets.json": {
    version: 1,
    nets: [{ net: "../nets/deeper/wrong.json", model: "../nets/good.ts" }],
  },
  "ci/typo.json": { nets: [{ net: "a.json", modell: "a.ts" }] },
})();

function statuses(...args: string[]) {
  const { status } = cli(["verify", ...args, "--report", "report.json"], { cwd });
  const { results } = JSON.parse(readFileSync(`${cwd}/report.json`, "utf8"));
  return [status, Object.fromEntries(results.map((result) => [result.net, result.status]))];
}

test("a folder gives each net its verdict, and the worst sets the status", () => {
  expect(statuses("nets", "--jobs", "2")).toEqual([
    2,
    {
      "nets/broken.json": "unverified",
      "nets/deeper/wrong.json": "different",
      "nets/good.json": "equal",
    },
  ]);
});

test("the shards of a glob share out the nets", () => {
  const glob = "nets/**/{good,wrong}*.json";
  expect(statuses(glob, "--shard", "1/2")).toEqual([1, { "nets/deeper/wrong.json": "different" }]);
  expect(statuses(glob, "--shard", "2/2")).toEqual([0, { "nets/good.json": "equal" }]);
});

test("a manifest pairs nets and models, by paths from its own folder", () => {
  expect(statuses("ci/nets.json")).toEqual([0, { "nets/deeper/wrong.json": "equal" }]);
});

test.each([
  [["nets", "--shard", "0/2"], /not i\/n/],
  [["absent/*.json"], /no net matches/],
  [["ci"], /holds no net/],
  [["ci/typo.json"], /unknown key "modell".\n {2}Did you mean "model"/],
  [["nets/good.ts", "nets/good.json"], /a model, where a net should be/],
  [["nets", "--reference", "x.ref.json"], /goes with one net/],
])("%j is refused", (args, message) => {
  expect(cli(["verify", ...args], { cwd })).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(message),
  });
});
