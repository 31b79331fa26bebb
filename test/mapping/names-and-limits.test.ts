import { readFileSync } from "node:fs";
import { join } from "node:path";
import { migrate, verify } from "returnn-migrate";
import { fixtures } from "../support/environment";
import { edited, folderWith } from "../verify/example";

const linear = (from) => ({ class: "linear", from, n_out: 3, activation: "tanh" });
const chain = (first, second, from = "data") => ({
  [first]: linear(from),
  [second]: linear(first),
  output: { class: "copy", from: second },
});

async function migrated(network, options = {}) {
  const at = folderWith({ "net.json": { extern_data: { data: { dim: 3 } }, network } });
  const { notices } = await migrate(at("net.json"), { ...options, output: at("model.ts") });
  expect((await verify(at("net.json"), { model: at("model.ts") })).status).toBe("equal");
  const { parameters } = JSON.parse(readFileSync(at("model.map.json"), "utf8"));
  const variables = Object.values(parameters).map(({ variable }) => variable);
  return { variables: variables.sort(), notices: notices.map(({ message }) => message) };
}

test.each([
  ["at the top", chain("编码", "解码"), {}],
  ["in a script that makes no identifiers", chain("אב", "גד"), {}],
  [
    "in a wrapped subnetwork",
    { output: { class: "subnetwork", from: "data", subnetwork: chain("编码", "解码") } },
    { wrap: ["output"] },
  ],
])("layers with no ASCII in their names have their own weights: %s", async (_, net, options) => {
  const { variables, notices } = await migrated(net, options);
  expect(new Set(variables).size).toBe(4);
  expect(notices).toContainEqual(expect.stringContaining("RETURNN cannot build"));
});

test("names that differ only outside ASCII share, as in RETURNN, with a notice", async () => {
  const { variables, notices } = await migrated(chain("编1", "解1"));
  expect(variables).toEqual(["1/W", "1/b"]);
  expect(notices).toContainEqual(expect.stringContaining('shares its weights with "编1"'));
});

test.each([
  ["net.json", '"beam_size": 2', '"beam_size": 65537', /net\.json:\d+.*65536, which is the limit/],
  ["model.ts", "beamSize: 2", "beamSize: 1e9", /from 1 to 65536/],
])("a beam past the limit is refused in %s", async (file, from, to, message) => {
  const sample = (name) =>
    readFileSync(join(fixtures, "released/0.1.0/models/search-loop", name), "utf8");
  const files = Object.fromEntries(
    ["net.json", "model.ts", "model.map.json"].map((name) => [name, sample(name)]),
  );
  const at = folderWith({ ...files, [file]: edited(sample(file), [from, to]) });
  const outcome = await verify(at("net.json"), { model: at("model.ts") }).then(
    JSON.stringify,
    String,
  );
  expect(outcome).toMatch(message);
});
