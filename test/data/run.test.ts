import { copyFileSync, existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { unzipSync } from "fflate";
import { loadRecognizer } from "returnn-migrate/data";
import { Worker } from "../../dist/commands/run/workers";
import { migrate, verify } from "../../src";
import * as digitsModel from "../../fixtures/spoken-digits/model";
import { migrateCommand } from "../../src/commands/migrate-command";
import { decodeAudio } from "../../src/data/audio/decode";
import { resample } from "../../src/data/audio/resample";
import { parseLiteral } from "../../src/data/text/python-literal";
import { arrayMember, NpzFile, stringsMember, writeNpzMembers } from "../../src/weights/npz";
import { writeSafetensors } from "../../src/weights/safetensors";
import { cli, scratchFolder } from "../support/environment";
import { digits, run, writeEcho } from "./support";

const folder = scratchFolder();
const path = (file: string) => join(folder, file);
const read = (file: string) => readFileSync(path(file), "utf8");
const write = (file: string, content) => (writeFileSync(path(file), content), path(file));

describe("spoken digits", () => {
  const [model, weights, wav] = [
    digits("model.ts"),
    path("digits.safetensors"),
    digits("seven-four-two.wav"),
  ];
  const checkpoint = digits("trained/model");
  beforeAll(() =>
    migrateCommand(digits("asr.config"), { output: model, checkpoint, weights, weightsOnly: true }),
  );

  test("an OggZip gives the n-best lists of RETURNN's search", () => {
    const flags = ["--input", digits("test.zip"), "--outputs", "output", "-o", path("n-best.py")];
    const { status, stdout } = cli(["run", model, "--weights", weights, ...flags]);
    expect([status, stdout]).toEqual([
      0,
      expect.stringMatching(/word error rate of "output": 0.00%/),
    ]);
    const recorded = readFileSync(digits("n-best.txt"), "utf8").replace(
      /np\.float32\((.*?)\)/g,
      "$1",
    );
    const expected = [...(parseLiteral(recorded, "") as Map<string, [number, string][]>)];
    expect([...(parseLiteral(read("n-best.py"), "") as Map<string, unknown>)]).toEqual(
      expected.map(([tag, list]) => [
        tag,
        list.map(([score, text]) => [expect.closeTo(score, 3), text]),
      ]),
    );
  });

  test.each([undefined, ["ctc"]])(
    "a wav file becomes text, from the outputs %j",
    async (outputs) => {
      const references = write("references.txt", "seven two two one\n");
      expect(await run(model, { weights, input: wav, outputs, references })).toMatchObject({
        status: 0,
        stdout: "seven four two\n",
        stderr: expect.stringContaining("50.00% (2 of 4 words)"),
      });
    },
  );

  test("--beam-size sets the length of the n-best list", async () => {
    await run(model, { weights, input: wav, beamSize: 2, output: path("beam.npz") });
    expect(new NpzFile(path("beam.npz")).get("output_scores").shape).toEqual([1, 2]);
  });

  test("a bad utterance is named, and the others keep their lines", async () => {
    mkdirSync(path("audio"));
    write("audio/a.wav", readFileSync(wav).subarray(0, 5000));
    copyFileSync(wav, path("audio/b.wav"));
    write("audio/c.wav", "no audio");
    write("audio/d.ogg", unzipSync(readFileSync(digits("test.zip")))["test/0.ogg"].slice(0, -100));
    const { status, stderr } = await run(model, {
      weights,
      input: path("audio"),
      output: path("out.txt"),
    });
    expect([status, read("out.txt")]).toEqual([2, "\nseven four two\n\n\n"]);
    expect(stderr).toMatch(/"a.wav": the audio is truncated[^]*"c.wav": this is no wav/);
    expect(stderr).toContain('"d.ogg": the audio is truncated');
    expect(stderr).toContain("one sequence at a time");
  });

  test("from code, samples of any rate become text", async () => {
    const data = JSON.parse(readFileSync(digits("model.data.json"), "utf8"));
    const recognize = await loadRecognizer(digitsModel, { weights, data });
    const { samples, sampleRate } = await decodeAudio(readFileSync(wav));
    const faster = resample(Float64Array.from(samples), sampleRate, 48_000);
    expect(await recognize({ samples: faster, sampleRate: 48_000 })).toBe("seven four two");
    await expect(recognize({ samples: [], sampleRate })).rejects.toThrow("no samples");
  });

  test("verify takes audio", async () => {
    const verdict = await verify(digits("asr.config"), { checkpoint, input: wav, device: "wasm" });
    expect(verdict).toMatchObject({ status: "equal", problems: [] });
  });
});

describe("a language model", () => {
  const [model, weights] = [path("lm.ts"), path("lm.safetensors")];
  const identity = {
    dtype: "float32" as const,
    shape: [4, 4],
    values: Float32Array.from({ length: 16 }, (_, i) => Number(i % 5 === 0)),
  };
  writeSafetensors(weights, [{ ...identity, name: "logits.weight", read: () => identity }]);
  const labels = { dim: 4, sparse: true };
  const config = (train: object) =>
    write(
      "lm.json",
      JSON.stringify({
        extern_data: { data: labels, delayed: labels },
        target: "data",
        train,
        network: {
          logits: { class: "linear", from: "data:delayed", n_out: 4, with_bias: false },
          output: { class: "activation", activation: "softmax", from: "logits", loss: "ce" },
        },
      }),
    );
  const dataset = {
    class: "LmDataset",
    orth_symbols_file: "/far/away/words.txt",
    word_based: true,
    seq_end_symbol: "</s>",
    add_delayed_seq_data: true,
    delayed_seq_data_start_symbol: "</s>",
  };
  const migrated = (train: object, force = false) =>
    migrate(config(train), { output: model, force });

  test("what cannot be carried over is named, by migrate and again by run", async () => {
    const { notices } = await migrated(dataset);
    expect(notices).toMatchObject([{ message: expect.stringContaining("/far/away/words.txt") }]);
    await expect(run(model, { weights, input: write("in.txt", "a\n") })).rejects.toThrow(
      "words.txt",
    );
    await migrated({ class: "ExternSprintDataset" });
    await expect(run(model, { weights, input: digits("seven-four-two.wav") })).rejects.toThrow(
      /RASR.*hdf_dump/,
    );
  });

  // The label before has the logit 1, and the three others 0.
  const [same, other] = [1 - Math.log(Math.E + 3), -Math.log(Math.E + 3)];
  test.each([
    ["plain.txt", "a a\nb\n"],
    ["windows.txt", "\uFEFFa\ta \r\n\r\nb"],
    ["mac.txt", "a a\rb\r"],
    ["utf16.txt", Buffer.from("\uFEFFa a\r\nb\r\n", "utf16le")],
    ["packed.txt.gz", gzipSync("a a\nb\n")],
  ])("%s gives each sentence's score, and the perplexity", async (name, content) => {
    if (!existsSync(path("words.txt"))) {
      write("words.txt", "\uFEFF</s>\r\na\r\nb\r\nc\r\n");
      await migrated(dataset);
    }
    const { stdout, stderr } = await run(model, { weights, input: write(name, content) });
    expect(stdout.trim().split("\n").map(Number)).toEqual([
      expect.closeTo(same + 2 * other, 5),
      expect.closeTo(2 * other, 5),
    ]);
    expect(stderr).toContain(`: ${Math.exp(-(same + 4 * other) / 5).toFixed(4)} (5 labels)`);
    expect(stderr).not.toContain("one sequence at a time");
  });

  test("several processes give what one gives", async () => {
    const words = (n: number) => [...n.toString(3)].map((digit) => "abc"[digit]).join(" ");
    const input = write(
      "many.txt",
      Array.from({ length: 2500 }, (_, n) => `${words(n)}\n`).join(""),
    );
    const shared = cli([
      "run",
      model,
      "--weights",
      weights,
      "--input",
      input,
      "--jobs",
      "2",
      "--batch-size",
      "16",
    ]);
    expect(shared).toMatchObject({
      status: 0,
      stdout: (await run(model, { weights, input })).stdout,
    });
  });

  test("a worker answers, and once it has ended leaves the work to its parent", async () => {
    const worker = new Worker({ model, weights, input: "in.txt", format: "txt", search: false });
    const task = { items: [{ text: "b" }, { text: "z" }], batchSize: 9 };
    await worker.started;
    const [good, bad] = (await worker.ask(task).finally(() => worker.stop())) as never[];
    expect(good).toMatchObject({ result: { measures: [{ value: expect.closeTo(2 * other, 5) }] } });
    expect(bad).toMatchObject({ problems: [{ message: expect.stringContaining('"z"') }] });
    expect(await worker.ask(task)).toBeUndefined();
  });

  test("if no sequence gives a result, the cause is told once and nothing is written", async () => {
    const flags = { weights, input: write("unknown.txt", "z\nz\nz\n"), output: path("none.txt") };
    await expect(run(model, flags)).rejects.toThrow(
      '"line-0" and 2 more: "z" is not in the vocabulary',
    );
    expect(existsSync(flags.output)).toBe(false);
  });

  test("a data file is kept if it was edited, or if it holds what is now missing", async () => {
    const whole = read("lm.data.json");
    const kept = (reason: string) => ({ notices: [{ message: expect.stringContaining(reason) }] });
    expect(await migrated({ ...dataset, orth_symbols_file: "gone.txt" })).toMatchObject(
      kept("could not be read"),
    );
    write("lm.data.json", whole.replace('"version": 1', '"version": 2'));
    expect(await migrated(dataset)).toMatchObject(kept("edited"));
    await expect(run(model, { weights, input: path("in.txt") })).rejects.toThrow(
      "format version 2",
    );
    await migrated(dataset, true);
    expect(read("lm.data.json")).toBe(whole);
  });
});

test("an npz may have tags and unused arrays, and its rows keep their order", async () => {
  const model = writeEcho(path("echo.ts"), { data: -9 });
  const ints = (shape: number[], ...values: number[]) => ({
    dtype: "int32" as const,
    shape,
    values: Int32Array.from(values),
  });
  writeNpzMembers(path("in.npz"), [
    arrayMember("data", ints([3, 3], 1, 0, 0, 2, 3, 4, 5, 99, 0)),
    arrayMember("data_lengths", ints([3], 1, 3, 2)),
    stringsMember("seq_tags", ["it's", "ü\n", "bad"]),
    stringsMember("speakers", ["x"]),
  ]);
  const { status, stderr } = await run(model, {
    input: path("in.npz"),
    output: path("echo.py"),
    batchSize: 100,
  });
  expect([status, read("echo.py")]).toEqual([2, `{\n"it's": '1',\n'ü\\n': '2 3 4',\n}\n`]);
  expect(stderr).toContain('"bad": "data" holds 99');
});

test("a config is not taken for an earlier search's output", async () => {
  const output = write("net.py", "{\n'output': {'class': 'softmax'},\n}\n");
  await expect(
    run(path("echo.ts"), { input: path("in.npz"), output, force: false }),
  ).rejects.toThrow("left as it is");
});
