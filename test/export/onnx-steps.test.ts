// Loops and step graphs in ONNX.
import "../support/onnx-runtime";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { exportOnnxCommand } from "../../src/commands/export-onnx";
import { openModel } from "../../src/commands/run/open";
import { readDescription } from "../../src/export/onnx/running/files";
import { whyNoRuntime } from "../../src/export/onnx/runtime";
import * as nn from "../../src/nn";
import { ModelFile } from "../../src/verify/sides/model-file";
import { toArray } from "../../src/verify/sides/model-tensors";
import { printing } from "../data/support";
import { describeIf, scratchFolder } from "../support/environment";
import { randomInputs, randomizeWeights } from "./round-trip";

const folder = scratchFolder();
const path = (name: string) => join(folder, name);
const written = (name: string) => join(__dirname, "step-models", name);
const exported = (model: string, output: string, flags = {}) =>
  printing(() => exportOnnxCommand(model, { output: path(output), force: true, ...flags }));

function edited(file: string, from: string, to: string): string {
  const source = readFileSync(file, "utf8");
  expect(source).toContain(from);
  const copy = join(scratchFolder(), "model.ts");
  writeFileSync(copy, source.replace(from, to));
  return copy;
}

describeIf(!whyNoRuntime(), "onnxruntime-node", "ONNX files with loops", () => {
  beforeAll(() => nn.ready());

  test("each kind of loop and condition agrees with nn", async () => {
    const { stdout } = await exported(written("stepping.ts"), "stepping.onnx");
    expect(stdout).toMatch(/ONNX Runtime agrees with the model within \de-[6-9].* and /);
  });

  describe("a search", () => {
    const [model, weights] = [written("searching.ts"), path("searching.safetensors")];
    let source: ModelFile;
    beforeAll(async () => {
      source = new ModelFile(model);
      randomizeWeights(source.model);
      await nn.saveWeights(source.model, weights);
      await exported(model, "searching.onnx", { weights });
    });

    test("gives what nn gives, for any lengths and beam", async () => {
      const lengths = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1, maxLength: 3 });
      const agrees = async (sizes: number[], beamSize: number) => {
        const sorted = sizes.toSorted((a, b) => b - a);
        const { data } = randomInputs({ data: source.externData.data }, sorted);
        const inputs = new Map([["data", toArray(data)]]);
        const results = [];
        for (const [file, flags] of [[model, { weights }], [path("searching.onnx")]] as const) {
          const opened = await openModel(file, { ...flags, beamSize });
          results.push(await opened.compute(inputs, { search: true }));
        }
        const [expected, actual] = results;
        expect([...actual.keys()].sort()).toEqual(["decision", "mean", "merged", "output"]);
        for (const name of ["output", "merged", "decision"]) {
          const [{ scores, ...labels }, own] = [expected.get(name), actual.get(name)];
          expect({ ...own, scores: undefined }).toEqual(labels);
          expect([...(own.scores?.values ?? [])]).toEqual(
            [...(scores?.values ?? [])].map((score) => expect.closeTo(score, 4)),
          );
        }
      };
      await fc.assert(fc.asyncProperty(lengths, fc.integer({ min: 1, max: 4 }), agrees), {
        seed: 1,
        numRuns: 5,
      });
    });

    test("has the beam second in each state, also in one that is time-major", async () => {
      const weights = "nn.softmax(energy, { axis: time });";
      const zeros = "nn.zeros([time, nn.batchDim, input]).mul(previous.context)";
      const timeMajor = `nn.reduce(${zeros}, { mode: "sum", axis: input }).add(${weights.slice(0, -1)});
        const coverage = weights.add(previous.coverage);`;
      const keepsWeights = edited(model, weights, timeMajor);
      const keepsSum = edited(keepsWeights, "coverage: previous.coverage.add(weights)", "coverage");
      for (const own of [keepsWeights, keepsSum]) {
        const { stdout } = await exported(own, "time-major.onnx");
        expect(stdout).toContain("ONNX Runtime agrees with the model");
        const { state } = readDescription(path("time-major.onnx")).search;
        expect(state.map(({ shape }) => shape)).toContainEqual(["batch", "beam", "time"]);
        expect(state.filter(({ shape }) => shape.indexOf("beam") > 1)).toEqual([]);
      }
    });

    test("that cannot be exported is named with its line, and the file still scores", async () => {
      const choice = "nn.choice(nn.logSoftmax(logits), { loop";
      const own = edited(model, choice, `${choice}, combine: (_, step, sum) => step.add(sum)`);
      const { stderr } = await exported(own, "combined.onnx", { check: false });
      expect(stderr).toMatch(/model\.ts:\d+: layer "label": a choice with combine cannot be/);
      expect(["combined.onnx", "combined.step.onnx"].map(path).map(existsSync)).toEqual([
        true,
        false,
      ]);
      const opened = await openModel(path("combined.onnx"), {});
      await expect(opened.compute(new Map(), { search: true })).rejects.toThrow(
        /its search was not exported: .*combine/,
      );
    });

    test("is left out if an empty state stands for other values than zeros", async () => {
      const query = "this.embed.forward(label)";
      const shift = ".add(previous.attention.keys ? 0 : 1)";
      const { stderr } = await exported(edited(model, query, query + shift), "start.onnx", {
        check: false,
      });
      expect(stderr).toMatch(/model\.ts:\d+: .*empty LayerState stands for something else/);
    });

    test("whose step differs from the model's is not written", async () => {
      const factor = 'typeof classes === "function" && nn.batchDim.size > 3 ? 2 : 3';
      const own = edited(model, ".mul(3)", `.mul(${factor})`);
      await expect(exported(own, "unlike.onnx")).rejects.toThrow(/step by step.*log probabilities/);
      expect(existsSync(path("unlike.onnx"))).toBe(false);
    });
  });
});
