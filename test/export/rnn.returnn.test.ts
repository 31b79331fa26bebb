import { spawnSync } from "node:child_process";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { migrate } from "../../src";
import { exportCommand } from "../../src/commands/export";
import * as nn from "../../src/nn";
import { ModelFile } from "../../src/verify/sides/model-file";
import {
  describeWithReturnn,
  projectRoot,
  returnnPython,
  scratchFolder,
} from "../support/environment";
import { randomizeWeights } from "./round-trip";

const unit = {
  embed: { class: "linear", from: "prev:output", n_out: 4, activation: "tanh" },
  prob: { class: "softmax", from: ["embed", "base:gist"], target: "classes", loss: "ce" },
  output: { class: "choice", from: "prob", target: "classes", beam_size: 3, initial_output: 0 },
  end: { class: "compare", from: "output", value: 0 },
};
const net = {
  extern_data: {
    data: { dim: 2 },
    classes: { dim: 9, sparse: true, available_for_inference: false },
  },
  search_output_layer: "decision",
  network: {
    gist: { class: "reduce", from: "data", mode: "mean", axis: "T" },
    output: { class: "rec", from: [], target: "classes", max_seq_len: 4, unit },
    decision: { class: "decide", from: "output", loss: "edit_distance", target: "classes" },
  },
};
const frames = [
  [1, -2],
  [0.5, 3],
];
const dataset = `
import numpy
from returnn.datasets.generating import StaticDataset
class Digits(StaticDataset):
    def __init__(self, **options):
        super().__init__(**options)
        self.labels = {"classes": list("012345678")}
def dataset():
    sequence = {"data": numpy.array(${JSON.stringify(frames)}, "float32"), "classes": numpy.array([1, 2, 0], "int32")}
    return {"class": Digits, "data": [sequence], "output_dim": {"data": (2, 2), "classes": (9, 1)}}
batch_size = 100
device = "cpu"
`;

/** The line in the table of docs/export.md. */
function documented(purpose: string) {
  const page = readFileSync(join(projectRoot, "docs/export.md"), "utf8");
  return new RegExp(`\\| ${purpose} +\\| \`(.*)\``).exec(page)[1].replace("path/to/", "");
}

describeWithReturnn("an export in rnn.py", () => {
  const folder = scratchFolder();
  const at = (name: string) => join(folder, name);
  let source: ModelFile;

  beforeAll(async () => {
    await nn.ready();
    writeFileSync(at("net.json"), JSON.stringify(net));
    await migrate(at("net.json"), { output: at("model.ts") });
    source = new ModelFile(at("model.ts"));
    randomizeWeights(source.model);
    await nn.saveWeights(source.model, at("model.safetensors"));
    const flags = { output: at("net.config"), weights: at("model.safetensors") };
    await exportCommand(at("model.ts"), flags);
    // Its own checkpoint, with the .meta, is replaced without force.
    await exportCommand(at("model.ts"), flags);
  }, 300_000);

  function start(...lines: string[]) {
    writeFileSync(
      at("run.config"),
      [readFileSync(at("net.config"), "utf8"), dataset, ...lines].join("\n"),
    );
    const { status, stdout, stderr } = spawnSync(returnnPython, ["-m", "returnn", "run.config"], {
      cwd: folder,
      encoding: "utf8",
      env: { ...process.env, DISABLE_CUDA: "1" },
    });
    if (status !== 0) throw new Error((stdout + stderr).slice(-3000));
    return stdout;
  }

  test("searches, and writes the model's best hypothesis", () => {
    start(
      documented("search or score"),
      'task = "search"',
      "search_data = dataset()",
      'search_output_file = "found.py"',
      'search_output_file_format = "py"',
    );
    const data = nn.input(source.externData.data, frames.flat(), { shape: [1, 2, 2] });
    const { decision } = source.model.forward({ data, ...source.defaultSearch }) as Record<
      string,
      nn.Tensor
    >;
    const labels = [...decision.data([nn.batchDim, nn.sequenceDimOf(decision)])];
    expect(labels.length).toBeGreaterThan(0);
    const [, found] = /'seq-0': (.*)/.exec(readFileSync(at("found.py"), "utf8"));
    expect(found.match(/\d/g).map(Number)).toEqual(labels);
  }, 300_000);

  test("trains on", () => {
    const log = start(
      documented("train on"),
      "train = dataset()",
      "num_epochs = 1",
      "learning_rate = 0.01",
      'model = "trained"',
    );
    expect(log).toMatch(/loading weights from.*net\.ckpt/);
    expect(readdirSync(folder)).toContain("trained.001.index");
  }, 300_000);
});
