// `migrate NET -o model.py --rnn-config FILE`, as far as that needs no RETURNN.
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { migrate } from "returnn-migrate";
import { loadNet } from "../../src/commands/load-net";
import { torchConfig } from "../../src/export/torch-config";
import { engineKeys } from "../../src/export/torch-config/settings";
import { scratchFolder } from "../support/environment";
import { netFile } from "../support/verdicts";

const network = {
  aux: { class: "softmax", from: "data", loss: "ce", target: "classes" },
  output: { class: "softmax", from: "data", loss: "ce", target: "classes" },
};
const train = { class: "HDFDataset", files: ["train.hdf"] };

async function configOf(net, options = {}) {
  const folder = scratchFolder();
  const files = { output: join(folder, "model.py"), rnnConfig: join(folder, "rnn.config") };
  const { notices } = await migrate(net, { ...files, ...options });
  const said = notices.map(({ message }) => message).join("\n");
  return { ...files, net, said, text: readFileSync(files.rnnConfig, "utf8") };
}

/** The config alone, which takes far less time than the model. */
async function withSettings(settings) {
  const net = await loadNet(netFile(network, { train, ...settings }), { engineKeys });
  const { text, notices } = torchConfig(net, { config: "rnn.config", model: "model.py" });
  return { text, said: notices.map(({ message }) => message).join("\n") };
}

test.each([
  [{ adam: true, optimizer_epsilon: 1e-8 }, '{"class": "Adam", "eps": 1e-8}'],
  [{ optimizer: { class: "adam", beta2: 0.98 } }, '"betas": [0.9, 0.98]'],
  [{ momentum: 0.9 }, '{"class": "SGD", "momentum": 0.9}'],
  [{ adadelta: true }, '{"class": "Adadelta", "eps": 1e-16, "rho": 0.95}'],
  [{}, 'optimizer = {"class": "SGD"}'],
  [{ chunking: "50:25" }, "chunking = [50, 25]"],
  [{ learning_rate_control: "newbob" }, 'error_measure = "dev_loss_output"'],
  [
    { learning_rate_control: "newbob", learning_rate_control_error_measure: "dev_score_aux" },
    'error_measure = "dev_loss_aux"',
  ],
])("%j becomes %s", async (settings, expected) => {
  const { text, said } = await withSettings(settings);
  expect(text).toContain(expected);
  expect(text).toContain('"files": ["train.hdf"]');
  expect(said).not.toMatch(/carried over|take over/);
});

test.each([
  [{ optimizer: { class: "adamw", weight_decay: 0.1 } }, /optimiser is not carried over.*"adamw"/],
  [{ nadam: true }, /not quite the old one/],
  [{ gradient_nan_inf_filter: true, pretrain: "default" }, /gradient_nan_inf_filter, pretrain/],
  [{ train: "config:make()" }, /train is not carried over/],
  [{ train: null }, /no dataset `train`/],
])("%j gets a notice", async (settings, notice) => {
  expect((await withSettings(settings)).said).toMatch(notice);
});

test("gradient_clip gets a notice only in a net with an embedding", async () => {
  const embed = { class: "linear", from: "data:classes", n_out: 3 };
  const net = netFile(
    { embed, output: { ...network.output, from: "embed" } },
    { train, gradient_clip: 1 },
  );
  expect((await configOf(net)).said).toMatch(/gradient_clip acts a little differently/);
  expect((await withSettings({ gradient_clip: 1 })).said).not.toMatch(/gradient_clip/);
});

test("what a config computes is carried over, and a function becomes a comment", async () => {
  const net = join(scratchFolder(), "old.config");
  const lines = [
    "#!rnn.py",
    'extern_data = {"data": {"dim": 3}, "classes": {"dim": 4, "sparse": True}}',
    `network = ${JSON.stringify(network)}`,
    'def part(name): return {"class": "OggZipDataset", "path": name + "\\"\\n.zip"}',
    'train = dict(part("train"), epoch_wise_filter={(1, 5): {"max_mean_len": 200.0}})',
    'dev = dict(part("dev"), targets_post_process=lambda text: text)',
    "learning_rates = [0.5 ** step for step in range(1, 3)]",
  ];
  writeFileSync(net, lines.join("\n"));
  const { text, said } = await configOf(net);
  expect(text).toContain('"path": "train\\"\\n.zip"');
  expect(text).toContain('(1, 5): {"max_mean_len": 200.0}');
  expect(text).toContain("learning_rates = [0.5, 0.25]");
  expect(text).toMatch(/^# dev = .*"targets_post_process": \.\.\./ms);
  expect(said).toMatch(/dev is not carried over, since it holds a Python function/);
});

test("an edited config is kept, and --check shows the edit", async () => {
  const { net, output, rnnConfig, text } = await configOf(netFile(network, { train }));
  await migrate(net, { output, rnnConfig });
  writeFileSync(rnnConfig, `${text}num_epochs = 7\n`);
  await expect(migrate(net, { output, rnnConfig })).rejects.toThrow(/left as it is/);
  expect((await migrate(net, { output, rnnConfig, check: true })).diff).toContain(
    "-num_epochs = 7",
  );
  await migrate(net, { output, rnnConfig, force: true });
  expect(readFileSync(rnnConfig, "utf8")).toBe(text);
});

test.each([
  ["model.ts", /needs a model in Python/],
  ["torch.py", /cannot import a model of this name/],
])("with -o %s it is refused, and nothing is written", async (name, message) => {
  const output = join(scratchFolder(), name);
  await expect(configOf(netFile(network), { output })).rejects.toThrow(message);
  expect(existsSync(output)).toBe(false);
});
