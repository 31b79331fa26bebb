import { describeWithCorpus } from "./support/environment";
import { runTool } from "./support/tools";

// Published nets of each kind, at full size. `npm run sweep` takes them all.
const sample = [
  ["native", "2016-ctc-paper/switchboard-extended2020/dropout01.l2_1e_2.5l.n500.max_seqs100"],
  ["native", "2022-swb-conformer-hybrid-sat/table_3/concat.json"],
  ["wasm", "2019-lm-transformers/librispeech/bpe_10k/transfo_24_d00.2048_512.sgd.lr1.8_heads"],
  ["wasm", "2019-asr-e2e-trafo-vs-lstm/switchboard/base2.conv2l.specaug4.json"],
];

function expectAllToPass(backend, filter) {
  const { status, output } = runTool("sweep", [filter], { MIGRATE_BACKEND: backend });
  expect([status, output]).toEqual([
    0,
    expect.stringMatching(/: ([1-9]\d*) of \1 recorded nets pass/),
  ]);
}

describeWithCorpus("nets migrate, type-check and match their recordings", () => {
  const folders = [
    ["wasm", "pitfalls/"],
    ["native", "pitfalls/"],
  ];
  test.each([...folders, ...sample])("on %s: %s", expectAllToPass, 600_000);

  // RETURNN shifts that net's `prev:` along the wrong axis; see docs/traps.md.
  test("on wasm: layers/, but for the net that RETURNN computes wrongly", () => {
    const { output } = runTool("sweep", ["layers/"], { MIGRATE_BACKEND: "wasm" });
    expect(output.match(/^FAIL [^:]+/gm)).toEqual([
      "FAIL layers/cumulated_attention_weights_search.json",
    ]);
    expect(output).toMatch(/layers: \d{3} of \d{3} recorded nets pass/);
  }, 600_000);
});

describeWithCorpus("nets export to ONNX, and match their recordings in ONNX Runtime", () => {
  const sweep = (...args) => runTool("sweep", ["--target", "onnx", "--quick", ...args]);
  const passing = {
    status: 0,
    output: expect.stringMatching(/^\w+: ([1-9]\d*) of \1 \w+ nets pass/),
  };

  test.each(["pitfalls/", "2019-asr-local-attention/switchboard/base.bpe2000"])(
    "%s",
    (filter) => expect(sweep(filter)).toEqual(passing),
    600_000,
  );

  test("a Transformer, a transducer and a language model, narrowed, agree with their models", () => {
    const nets = [
      "librispeech/trafo.12l.ffdim4",
      "rna3c-lm4a-noatt",
      "transfo_24_d00.2048_512.sgd.lr1.8_heads",
    ];
    expect(sweep("--narrow", ...nets)).toEqual(passing);
  }, 600_000);
});
