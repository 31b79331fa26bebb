import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { migrate, readNet } from "returnn-migrate";
import { listNets } from "../../src/commands/net-list";
import { diffFrozenNet, freezeNet, hashNet } from "../../src/read/freeze";
import { cli, fixtures, scratchFolder } from "../support/environment";

const folder = scratchFolder();
function file(name: string, text: string): string {
  writeFileSync(join(folder, name), text);
  return join(folder, name);
}
const size = ({ network }) => network.get("output").get("n_out");
const messages = ({ notices }) => notices.map(({ message }) => message).join("\n");
const net = (units: string) =>
  `{"output": {"class": "softmax", "from": "data", "n_out": ${units}}}`;

const branching = file(
  "branching.config",
  `task = config.value("task", "train")
width = config.int("width", 3) * (2 if config.bool("double", False) else 1)
fixed = 1
behavior_version = 1
load = "first"
network = ${net('fixed * (width if task == "train" else 10 * width)')}`,
);

test("a config that asks for a value says which it took", async () => {
  const config = await readNet(branching);
  expect(size(config)).toBe(3);
  expect(config.notices).toMatchObject([
    {
      position: { line: 1 },
      message: expect.stringMatching(/task = "train", width = 3, double = False$/),
    },
  ]);
});

test("overrides reach what the config asks for, and replace its variables afterwards", async () => {
  const set = { width: 4, double: "yes", fixed: 7, behavior_version: "6 * 2", load: 12 };
  const config = await readNet(branching, { task: "search", set });
  expect(size(config)).toBe(80);
  expect(config.settings.get("behavior_version")).toBe(12);
  expect(config.setup.loading.get("load")).toBe("12");
  expect(messages(config)).toMatch(/^--set fixed comes too late[^\n]*$/);
});

test("a value of the wrong kind is refused", async () => {
  await expect(readNet(branching, { set: { width: "wide" } })).rejects.toThrow(
    /width=wide is no int/,
  );
  await expect(readNet(branching, { set: { "++width": 1 } })).rejects.toThrow(/not the name of/);
});

test("get_network sees the task, and builds the net of the epoch that is loaded", async () => {
  const path = file(
    "epochs.config",
    `task = "train"\ndef get_network(epoch, **_):\n  return ${net('epoch + (100 if task == "search" else 0)')}`,
  );
  expect(messages(await readNet(path))).toMatch(/task = "train"/);
  expect(size(await readNet(path, { task: "search", set: { load_epoch: 2 } }))).toBe(102);
  expect(size(await readNet(path, { task: "search", set: { load: "run/net.003" } }))).toBe(103);
});

test("a net that needs no Python takes overrides too", async () => {
  const config = await readNet(file("bare.json", net("3")), { set: { behavior_version: 12 } });
  expect(config.settings.get("behavior_version")).toBe(12);
});

test("a frozen net keeps its task and its checkpoints, and refuses another task", async () => {
  const fresh = await readNet(branching, { task: "search" });
  const path = file("frozen.json", freezeNet(fresh));
  const frozen = await readNet(path, { task: "search", set: { load_epoch: 2 } });
  expect(hashNet(frozen)).toBe(hashNet(fresh));
  expect(Object.fromEntries(frozen.setup.loading)).toEqual({
    task: "search",
    load: "first",
    load_epoch: 2,
  });
  await expect(readNet(path, { task: "train" })).rejects.toThrow(/frozen with task = search/);
  await expect(readNet(path, { set: { width: 4 } })).rejects.toThrow(/frozen with width = 3/);
  const moved = await readNet(branching, { task: "search", set: { load: "second" } });
  expect(diffFrozenNet(await readNet(path), fresh)).toBeUndefined();
  expect(diffFrozenNet(await readNet(path), moved)).toMatch(/^\+.*"second"/m);
});

test("a net that was frozen before tasks were known says that --task does not change it", async () => {
  const old = join(fixtures, "released/0.1.0/models/attention-stack/net.json");
  expect(messages(await readNet(old, { task: "search" }))).toMatch(/--task does not change it/);
});

test("the command line and a manifest give them", async () => {
  const { stdout } = cli(["freeze", branching, "--task", "search", "--set", "width=5"]);
  expect(JSON.parse(stdout).network.output.n_out).toBe(50);
  const entry = { task: "search", set: { width: 5 }, trainedOn: "gpu" };
  const nets = [{ net: "branching.config", relocate: { load: "w", model: "none" }, ...entry }];
  const listed = await listNets([file("list.json", JSON.stringify({ nets }))]);
  const relocate = { load: join(folder, "w"), model: "none" };
  expect(listed.nets[0].options).toMatchObject({ ...entry, relocate });
});

test("the settings of the training are named once", async () => {
  const text = `network = ${net("3")}\nadam = True\nnadam = False\nlearning_rates = [0.1] * 2\nchunking = "50:25"`;
  const { notices } = await migrate(file("training.config", text), { data: { data: 3 } });
  expect(notices.map(({ message }) => message)).toEqual([
    "these settings of the training are not carried over: the optimiser (adam); the learning rate (learning_rates); chunking (chunking)",
  ]);
});
