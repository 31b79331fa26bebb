import { readFileSync } from "node:fs";
import { join } from "node:path";
import { migrate } from "../../src";
import * as nn from "../../src/nn";
import { initialSettings, typeErrors } from "../../tools/type-check";
import { fixtures } from "../support/environment";
import { fusionProject } from "./fusion-support";
import { linear, load, migrateAndVerify, transformerDecoder, writeNet } from "./support";

beforeAll(() => nn.ready());

const labels = { dim: 5, sparse: true };
const ofLabels = { extern_data: { data: labels } };
const lstm = (from, more = {}) => ({ class: "rec", unit: "nativelstm2", from, n_out: 6, ...more });
const sourceOf = async (network, config = {}) => (await migrate(writeNet(network, config))).source;
const fixture = (name) => load(readFileSync(join(fixtures, name, "model.ts"), "utf8"));

function features(spec, lengths) {
  const frame = (at) => Array.from({ length: spec.dims[2].size }, (_, i) => Math.sin(at * 3 + i));
  return nn.input(
    spec,
    lengths.map((length, row) => Array.from({ length }, (_, at) => frame(at + row))),
  );
}

const distance = (a, b) => Math.max(...nn.abs(a.sub(b)).hostValues());

const languageModel = {
  embed: linear("data", 4),
  lstm: lstm("embed"),
  gru: { class: "rec", unit: "gru", from: "lstm", n_out: 3 },
  output: { class: "softmax", from: "gru", n_out: 5 },
};

const decoder = (more = {}) => ({
  encoder: lstm("data"),
  ctc: { class: "softmax", from: "encoder", loss: "ctc", target: "classes" },
  output: {
    class: "rec",
    from: [],
    target: "classes",
    max_seq_len: "max_len_from('base:encoder')",
    unit: {
      embed: linear("output", 3, { initial_output: 0 }),
      s: lstm(["prev:embed", "prev:att"]),
      att: { class: "dot_attention", from: "s", base: "base:encoder", base_ctx: "base:encoder" },
      prob: { class: "softmax", from: ["s", "att"], target: "classes", loss: "ce" },
      output: { class: "choice", from: "prob", target: "classes", beam_size: 4, initial_output: 0 },
      end: { class: "compare", from: "output", value: 0 },
      ...more,
    },
  },
});

describe("a decoder", () => {
  test("takes in a language model that was migrated on its own, as if both were one net", async () => {
    const { asr, lm, fusedSearch } = await fusionProject({
      asr: writeNet(decoder()),
      lm: writeNet(languageModel, ofLabels),
    });
    const { output } = decoder().output.unit;
    const source = await sourceOf(
      decoder({
        lm_prob: { class: "subnetwork", from: "prev:output", subnetwork: languageModel },
        fused: {
          class: "eval",
          from: ["prob", "lm_prob"],
          eval: "safe_log(source(0)) + 0.7 * safe_log(source(1))",
        },
        output: { ...output, from: "fused", input_type: "log_prob" },
      }),
    );
    const joint = load(source);
    expect(joint.defaultOptions.lmScale).toBe(0.7);

    nn.setSeed(1);
    const [recogniser, scorer] = [new asr.Model(), new lm.Model()];
    const whole = new joint.Model({ lmScale: 3 });
    const parts = new Map([
      ...recogniser.namedParameters(),
      ...scorer.namedParameters().map(([name, value]) => [`decoder.lmProb.${name}`, value]),
    ]);
    for (const [name, parameter] of whole.namedParameters())
      parameter.assign(parts.get(name).hostValues());

    const hypotheses = (found) => ({
      labels: found.toArray([nn.batchDim, found.beamDim, nn.sequenceDimOf(found)]),
      scores: [...nn.beamScores(found).hostValues()].map((score) => score.toFixed(3)),
    });
    const data = features(joint.externData.data, [6, 4]);
    const expected = hypotheses(whole.forward({ data, ...joint.defaultSearch }).output);
    const own = features(asr.externData.data, [6, 4]);
    expect(hypotheses(fusedSearch(recogniser, scorer, own, 3))).toEqual(expected);
    expect(hypotheses(fusedSearch(recogniser, scorer, own, 0)).labels).not.toEqual(expected.labels);
  });

  test("is left out of a forward pass that has neither targets nor a search", () => {
    const { Model, externData, defaultSearch } = fixture("attention-decoder");
    const [model, data] = [new Model(), features(externData.data, [8, 5])];
    const step = jest.spyOn(model.decoder, "step");
    const alone = model.forward({ data });
    expect([Object.keys(alone), step.mock.calls.length]).toEqual([["ctc"], 0]);
    expect(distance(alone.ctc, model.forward({ data, ...defaultSearch }).ctc)).toBe(0);
    expect(step).toHaveBeenCalled();
  });

  test("type-checks with three sets of outputs: alone, with a search, and with targets", async () => {
    const given = linear("data:classes", 2, { is_output_layer: true });
    const net = writeNet({ ...decoder(), given });
    const output = net.replace(/\.json$/, ".ts");
    expect((await migrate(net, { output })).source).toContain('Partial<Record<"given"');
    expect([...typeErrors([output], initialSettings).values()]).toEqual([]);
  });

  test("encodes the input that it is given, not the one that was made last", async () => {
    const { Model, externData } = load(await sourceOf(decoder()));
    const [model, data] = [new Model(), features(externData.data, [6, 4])];
    features(externData.data, [2]);
    const encoded = model.encode(data);
    expect(encoded.maxSteps.item()).toBe(6);
    features(externData.data, [2]);
    expect(encoded.encoder.lengths(encoded.axis)).toEqual([6, 4]);
  });

  test("that is a Transformer scores labels one by one as it does all at once", async () => {
    const { Model, externData } = load(await sourceOf(transformerDecoder(2)));
    const [model, data] = [new Model(), features(externData.data, [5])];
    const classes = nn.input(externData.classes, [[2, 4, 1]]);
    const all = model.forward({ data, classes })["output/prob"];
    const encoded = model.encode(data);
    let state = model.decoder.initialState();
    for (const [at, previous] of [0, 2, 4].entries()) {
      const label = nn.constant(previous, [nn.batchDim], { sparseDim: classes.sparseDim });
      const step = model.decoder.step(label, state, encoded);
      const expected = nn.gather(all, { axis: classes.dims[1], indices: at });
      expect(distance(nn.exp(step.logProbs), expected)).toBeLessThan(1e-5);
      state = step.state;
    }
  });

  test("gives way to a layer called step, and gives many results by name", async () => {
    const shown = { is_output_layer: true };
    const more = { step: linear("s", 2, shown), other: linear("prev:step", 2, shown) };
    const source = await migrateAndVerify(decoder(more));
    const model = new (load(source).Model)();
    expect(model.namedParameters().map(([name]) => name)).toContain("decoder.step.weight");
    expect(source).toMatch(/this\.runStep\(/);
    expect(source).toMatch(/forward\(encoded: Encoded, .*\): DecoderResult/);
  });
});

describe("a language model", () => {
  const stack = (more = {}) => ({
    embed: linear("data", 6),
    ...Object.fromEntries(
      [0, 1, 2, 3].map((at) => [`lstm${at}`, lstm(at ? `lstm${at - 1}` : "embed", more)]),
    ),
    output: { class: "softmax", from: "lstm3", n_out: 5 },
  });

  test.each([
    ["cells", async () => load(await sourceOf(languageModel, ofLabels))],
    ["a stack of cells", async () => load(await sourceOf(stack(), ofLabels))],
    [
      "cells that keep their state",
      async () =>
        load(await sourceOf(stack({ initial_state: "keep_over_epoch_no_init" }), ofLabels)),
    ],
    ["Transformer blocks", async () => fixture("transformer-lm")],
  ])("of %s goes on from a prompt label by label", async (_, migrated) => {
    const { Model, externData } = await migrated();
    const [model, text] = [new Model(), [0, 3, 1, 4, 2]];
    const [, axis] = externData.data.dims;
    const all = model.forward({ data: nn.input(externData.data, [text]) }).output;
    const expected = text.map((_, indices) => nn.gather(all, { axis, indices }));

    const position = (value) => (model.step.length > 2 ? [value] : []);
    const prompt = nn.input(externData.data, [text.slice(0, 2)]);
    let { state } = model.step(
      prompt,
      model.initialState(),
      ...position(nn.rangeOverDim(axis)),
      axis,
    );
    for (let at = 2; at < text.length; at++) {
      const label = nn.constant(text[at], [nn.batchDim], { dtype: "int32" });
      const step = model.step(label, state, ...position(nn.constant(at, [], { dtype: "int32" })));
      expect(distance(nn.softmax(step.logits), expected[at])).toBeLessThan(1e-5);
      state = step.state;
    }
  });

  test.each([
    ["runs backwards", lstm("embed", { direction: -1 })],
    ["convolves", { class: "conv", from: "embed", filter_size: [3], padding: "same", n_out: 6 }],
    ["sums up", { class: "cumsum", from: "embed" }],
    [
      "sees all frames",
      { class: "self_attention", from: "embed", num_heads: 1, total_key_dim: 2, n_out: 6 },
    ],
  ])("has no step if a layer %s", async (_, layer) => {
    expect(await sourceOf({ ...languageModel, lstm: layer }, ofLabels)).not.toMatch(/step\(/);
  });
});
