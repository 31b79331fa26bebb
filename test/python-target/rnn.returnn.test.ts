// The generated files in real rnn.py, on PyTorch.
import { spawnSync } from "node:child_process";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { migrate } from "returnn-migrate";
import {
  corpus,
  describeWithCorpus,
  describeWithReturnn,
  fixtures,
  returnnPython,
  scratchFolder,
} from "../support/environment";

function rnn(cwd, ...args) {
  const env = { ...process.env, DISABLE_CUDA: "1", OMP_NUM_THREADS: "1" };
  const run = spawnSync(returnnPython, ["-B", "-m", "returnn", ...args], { cwd, env });
  if (run.status !== 0) throw new Error(`${run.stdout}${run.stderr}`.slice(-3000));
}

async function migrated(old, options = {}) {
  const folder = scratchFolder();
  const [output, weights, rnnConfig] = ["model.py", "model.safetensors", "rnn.config"].map((name) =>
    join(folder, name),
  );
  await migrate(old, { output, weights, rnnConfig, python: returnnPython, ...options });
  return { folder, rnnConfig };
}

/** Each epoch's value of a key in a learning rate file. */
function byEpoch(file, key) {
  const found = readFileSync(file, "utf8").matchAll(new RegExp(`'${key}': ([\\d.e+-]+)`, "g"));
  return [...found].map(([, value]) => Number(value));
}

describeWithReturnn("rnn.py on PyTorch", () => {
  // With L2, TensorFlow adds up an embedding's gradient before it clips it, as PyTorch does.
  const clipping = 'gradient_clip, network["embed"]["L2"] = 2, 0.001';

  test.each([
    ["without clipping", "", 0.9],
    ["with clipping", clipping, 0.98],
  ])(
    "trains on from converted weights as rnn.py on TensorFlow does, %s",
    async (_, setting, lossLeft) => {
      const old = scratchFolder();
      cpSync(join(fixtures, "sort-digits"), old, { recursive: true });
      writeFileSync(join(old, "trained/model.meta"), "");
      // One batch is an epoch. The targets are unsorted, so that the trained net has much to learn.
      const lines = [
        "#!rnn.py",
        "import json, numpy",
        'globals().update(json.load(open("net.json")))',
        'network["hidden"]["L2"] = network["fw"]["L2"] = 0.05',
        "rows = [numpy.array(row, 'int32') for row in ([3, 1, 2], [9, 0, 4, 4, 7], [5, 2])]",
        'train = {"class": "StaticDataset", "data": [{"data": row, "classes": row} for row in rows],',
        '         "output_dim": {"data": (10, 1), "classes": (10, 1)}}',
        "forward_data = train",
        "use_tensorflow = True",
        'model, import_model_train_epoch1, learning_rate_file = "on/epoch", "trained/model", "rates"',
        "num_epochs, batch_size, learning_rate, momentum = 3, 100, 0.0002, 0.9",
        "log, log_verbosity = ['./log'], 5",
        setting,
      ];
      writeFileSync(join(old, "old.config"), lines.join("\n"));
      rnn(old, "old.config");
      const log = readFileSync(join(old, "log"), "utf8");
      const objectives = [...log.matchAll(/train epoch \d, step 0,.* loss ([\d.e+]+)/g)];

      const checkpoint = join(old, "trained/model");
      const { folder, rnnConfig } = await migrated(join(old, "old.config"), { checkpoint });
      rnn(folder, rnnConfig);
      const rates = join(folder, "model-training/learning-rates");
      const [scores, penalties] = ["output", "weight_decay"].map((name) =>
        byEpoch(rates, `train_loss_${name}`),
      );
      const frames = 10;
      const own = scores.map((score, epoch) => score * frames + penalties[epoch]);
      expect(objectives).toHaveLength(3);
      expect(own).toEqual(objectives.map(([, objective]) => expect.closeTo(Number(objective), 2)));
      expect(scores[2]).toBeLessThan(lossLeft * scores[0]);

      rnn(folder, rnnConfig, "++task", "forward", "++load_epoch", "3");
      expect(readFileSync(join(folder, "output.hdf"), "latin1")).toMatch(/^.HDF[^]*seq-2/);
    },
  );

  describeWithCorpus("decodes a trained setup", () => {
    const tones = join(corpus, "setups/tones");
    const hypotheses = (file) => readFileSync(file, "utf8").trim().split("\n").sort();

    test.each(["asr", "fusion"])("with the old hypotheses of %s.config", async (name) => {
      const overrides = { task: "search", set: { load_epoch: 5 } };
      const { folder, rnnConfig } = await migrated(join(tones, `${name}.config`), overrides);
      const found = join(folder, "found.py");
      rnn(tones, rnnConfig, "++task", "forward", "++output_file", found);
      expect(hypotheses(found)).toEqual(hypotheses(join(tones, `expected/${name}.py`)));
    });
  });
});
