// `run` and `verify` on ONNX files, and a decoder in Python that drives them.
import "../support/onnx-runtime";
import { execFileSync } from "node:child_process";
import { copyFileSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { migrate, verify } from "../../src";
import { exportOnnxCommand } from "../../src/commands/export-onnx";
import { migrateCommand } from "../../src/commands/migrate-command";
import { openModel } from "../../src/commands/run/open";
import { batchOf, inputShapes, sequenceOf } from "../../src/data/sequence";
import { readStoredSetup } from "../../src/export/onnx/running/files";
import * as nn from "../../src/nn";
import { ModelFile } from "../../src/verify/sides/model-file";
import { readNpz, writeNpz } from "../../src/weights/npz";
import { digits, printing, run } from "../data/support";
import { carriedNet } from "../mapping/carried-nets";
import {
  cli,
  describeWithReturnn,
  describeWithWebGpu,
  fixtures,
  projectRoot,
  returnnPython,
  scratchFolder,
} from "../support/environment";

const folder = scratchFolder();
const path = (name: string) => join(folder, name);
const exported = (model: string, output: string, flags = {}) =>
  printing(() => exportOnnxCommand(model, { output: path(output), force: true, ...flags }));

describeWithReturnn("exported decoders", () => {
  beforeAll(() => nn.ready());

  test("the manual's decoder in Python finds what `migrate run` finds", async () => {
    const page = readFileSync(join(projectRoot, "docs/onnx-decoding.md"), "utf8");
    const [commands, script] = ["sh", "python"].map(
      (language) => new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\`$`, "m").exec(page)[1],
    );
    const cwd = scratchFolder();
    symlinkSync(fixtures, join(cwd, "fixtures"));
    for (const command of commands.trim().split("\n"))
      expect(cli(command.split(" ").slice(1), { cwd })).toMatchObject({ status: 0 });
    const [model, input] = ["out/asr.onnx", "features.npz"].map((name) => join(cwd, name));
    const shapes = inputShapes((await openModel(model, {})).inputs);
    const audio = readFileSync(digits("seven-four-two.wav"));
    writeNpz(input, batchOf([await sequenceOf({ audio }, readStoredSetup(model), shapes)], shapes));
    const found = JSON.parse(
      execFileSync(returnnPython, ["-c", script], { cwd, encoding: "utf8" }),
    );
    await run(model, { input, output: path("found.npz"), search: true });
    const results = readNpz(path("found.npz"));
    const [length] = results.get("output_lengths").values;
    expect(length).toBeGreaterThan(2);
    expect(found).toEqual([...results.get("output").values.subarray(0, length)]);
  });

  test("a language model's step graph gives the distributions of its file for scoring", async () => {
    await exported(join(fixtures, "transformer-lm/model.ts"), "lm.onnx");
    const script = join(__dirname, "language-model-steps.py");
    const error = execFileSync(returnnPython, [script, path("lm")], { encoding: "utf8" });
    expect(Number(error)).toBeLessThan(1e-5);
  });

  describe("a trained recogniser", () => {
    const [net, checkpoint] = [digits("asr.config"), digits("trained/model")];
    const [model, weights, file] = ["asr.ts", "asr.safetensors", "asr.onnx"].map(path);
    const input = digits("seven-four-two.wav");
    const copyAs = (name: string) => {
      for (const suffix of ["", ".encoder", ".step", ".result"])
        copyFileSync(path(`asr${suffix}.onnx`), path(`${name}${suffix}.onnx`));
      return path(`${name}.onnx`);
    };
    beforeAll(async () => {
      await printing(() => migrateCommand(net, { output: model, checkpoint, weights }));
      await exported(model, "asr.onnx", { weights, check: false });
    });

    test.each([undefined, ["ctc"]])(
      "turns a wav file into text, from the outputs %j",
      async (outputs) => {
        const result = await run(copyAs("renamed"), { input, outputs });
        expect(result).toMatchObject({ status: 0, stdout: "seven four two\n" });
      },
    );

    test("writes the n-best lists that the TypeScript model writes", () => {
      const flags = ["--input", digits("test.zip"), "--outputs", "output", "--jobs", "1", "-o"];
      const lists = [[model, "--weights", weights], [file]].map((given, at) => {
        expect(cli(["run", ...given, ...flags, path(`${at}.py`)])).toMatchObject({ status: 0 });
        return readFileSync(path(`${at}.py`), "utf8").split(/(-\d+\.\d+(?:e-\d+)?)/);
      });
      const [expected, actual] = lists.map((parts) =>
        parts.map((part, at) => (at % 2 ? Number(part) : part)),
      );
      expect(expected.length).toBeGreaterThan(10);
      expect(actual).toEqual(
        expected.map((part) => (typeof part === "number" ? expect.closeTo(part, 3) : part)),
      );
    });

    test("is equal to its net, on the checkpoint", async () => {
      const { status, checks } = await verify(net, { model: file, checkpoint });
      const subjects = [...new Set(checks.map(({ subject }) => subject))];
      expect([status, subjects]).toEqual([
        "equal",
        expect.arrayContaining(["output", "search", "weight"]),
      ]);
    });

    describeWithWebGpu("on WebGPU", () =>
      test("gives the same text", () => {
        const result = cli(["run", file, "--input", input, "--device", "webgpu"]);
        const stderr = expect.stringContaining("ONNX Runtime, WebGPU");
        expect(result).toEqual({ status: 0, stdout: "seven four two\n", stderr });
      }),
    );

    test("names the package that runs it, if that is missing", () => {
      const hide = `const Module = require("node:module"), resolve = Module._resolveFilename;
        Module._resolveFilename = (name, ...rest) => {
          if (name === "onnxruntime-node") throw new Error("Cannot find module 'onnxruntime-node'");
          return resolve.call(Module, name, ...rest);
        };`;
      writeFileSync(path("hide.js"), hide);
      const env = { ...process.env, NODE_OPTIONS: `--require ${path("hide.js")}` };
      const stderr = expect.stringMatching(/is not installed\.\n.*npm install onnxruntime-node\n$/);
      expect(cli(["run", file, "--input", input], { env })).toEqual({
        status: 2,
        stdout: "",
        stderr,
      });
    });

    test("is refused with --weights, without its step graph, or if it is damaged", async () => {
      await expect(run(file, { input, weights })).rejects.toThrow("takes no --weights");
      await expect(run(path("asr.step.onnx"), { input })).rejects.toThrow("it is a step graph");
      const lacking = copyAs("lacking");
      rmSync(path("lacking.step.onnx"));
      await expect(run(lacking, { input })).rejects.toThrow(
        "the step graph of the model, is missing",
      );
      const bytes = readFileSync(file, "latin1");
      for (const [content, message] of [
        [bytes.slice(0, 9000), "the file is truncated"],
        ["no ONNX file at all", /truncated|no ONNX file/],
        [bytes.replace('{"version":1', '{"version":2'), "format version 2"],
      ] as const) {
        writeFileSync(lacking, content, "latin1");
        await expect(run(lacking, { input })).rejects.toThrow(message);
      }
    });
  });

  describe("verify", () => {
    const decoder = (name: string) => join(fixtures, "attention-decoder", name);
    const verdictOn = (name: string) =>
      verify(decoder("net.json"), { model: path(name), reference: decoder("net.ref.json") });

    test("holds the files against a recording, and tells a wrong step graph", async () => {
      await exported(decoder("model.ts"), "decoder.onnx", { check: false });
      const { status, coverage } = await verdictOn("decoder.onnx");
      expect([status, coverage.trials]).toEqual(["equal", expect.arrayContaining(["search"])]);

      const step = readFileSync(path("decoder.step.onnx"), "latin1");
      writeFileSync(path("decoder.step.onnx"), step.replaceAll("Tanh", "Relu"), "latin1");
      const wrong = await verdictOn("decoder.onnx");
      const failed = wrong.checks.filter(({ passed }) => !passed).map(({ trial }) => trial);
      expect([wrong.status, ...new Set(failed)]).toEqual(["different", "search"]);
    });

    test("tells a file that has other weights than the recording", async () => {
      const { model } = new ModelFile(decoder("model.ts"));
      const weights = path("other.safetensors");
      await nn.saveWeights(model, weights);
      await exported(decoder("model.ts"), "other.onnx", { weights, check: false });
      const { status, checks } = await verdictOn("other.onnx");
      expect([status, checks.find(({ passed }) => !passed).subject]).toEqual([
        "different",
        "weight",
      ]);
    });

    test("carries the state of a stream through its step graph", async () => {
      const net = carriedNet("attention");
      await migrate(net, { output: path("stream.ts") });
      await exported(path("stream.ts"), "stream.onnx");
      const { status, coverage } = await verify(net, { model: path("stream.onnx") });
      expect([status, coverage.trials.join()]).toEqual([
        "equal",
        expect.stringMatching(/after two batches/),
      ]);
    });
  });
});
