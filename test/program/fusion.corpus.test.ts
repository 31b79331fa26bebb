// The manual's example on trained models, against RETURNN's own search with both in one net.
import { readFileSync } from "node:fs";
import { join } from "node:path";
import * as nn from "../../src/nn";
import { readNpz } from "../../src/weights/npz";
import { initialSettings, typeErrors } from "../../tools/type-check";
import { corpus, describeWithCorpus, scratchFolder } from "../support/environment";
import { fusionProject } from "./fusion-support";

describeWithCorpus("the language model of tones, migrated on its own", () => {
  test("gives RETURNN's fused search when added to the decoder's", async () => {
    const [setup, folder] = [join(corpus, "setups/tones"), scratchFolder()];
    const checkpoints = { asr: "net-model/network.005", lm: "lm-model/network.003" };
    const weights = (name) => join(folder, `${name}.safetensors`);
    const { example, fusedSearch, asr, lm } = await fusionProject(
      { asr: join(setup, "asr.config"), lm: join(setup, "lm.config") },
      (name) => ({ checkpoint: join(setup, checkpoints[name]), weights: weights(name) }),
    );
    expect([...typeErrors([example], initialSettings).values()]).toEqual([]);

    await nn.ready();
    const recogniser = await new asr.Model().loadWeights(readFileSync(weights("asr")));
    const languageModel = await new lm.Model().loadWeights(readFileSync(weights("lm")));
    const arrays = readNpz(join(setup, "expected/features.npz"));
    const { values, shape } = arrays.get("data");
    const lengths = Array.from(arrays.get("data_lengths").values, Number);
    const data = nn.input(asr.externData.data, values, { shape, lengths });
    const words = "</s> <unk> ab ad be c@@ de@@ c e@@ a b@@".split(" ");
    const found = (lmScale) => {
      const labels = fusedSearch(recogniser, languageModel, data, lmScale);
      const [best, axis] = nn.decide(labels, nn.sequenceDimOf(labels));
      const rows = best.toArray([nn.batchDim, axis]);
      return best
        .lengths(axis)
        .map((length, at) =>
          rows[at]
            .slice(0, length)
            .map((label) => words[label])
            .join(" "),
        )
        .sort();
    };
    // The features are in another order than RETURNN's results.
    const expected = (name) =>
      [...readFileSync(join(setup, `expected/${name}.py`), "utf8").matchAll(/: '(.*)'/g)]
        .map(([, text]) => text)
        .sort();
    expect(found(0.9)).toEqual(expected("fusion"));
    expect(found(0)).toEqual(expected("asr"));
  });
});
