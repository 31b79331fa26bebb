import fc from "fast-check";
import { readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { InputError } from "../../src/support/problems";
import { openCheckpoint } from "../../src/weights/checkpoint";
import { writeCheckpoint } from "../../src/weights/checkpoint-writer";
import { readNpz, writeNpz } from "../../src/weights/npz";
import { openSafetensors, writeSafetensors } from "../../src/weights/safetensors";
import { parseSafetensors } from "../../src/weights/safetensors-parser";
import { applySteps } from "../../src/weights/steps";
import { formatWeightMap, parseWeightMap } from "../../src/weights/weight-map";
import { scratchFolder } from "../support/environment";
import { counting, lazily, namedArrays, plain, save } from "./arrays";

const folder = scratchFolder();
const [prefix, safetensors, npz] = ["model.001", "w.safetensors", "a.npz"].map((name) =>
  join(folder, name),
);
const [index, data] = [`${prefix}.index`, `${prefix}.data-00000-of-00001`];

test("each format gives back what was written", () =>
  fc.assert(
    fc.asyncProperty(namedArrays, async (arrays) => {
      await writeCheckpoint(prefix, lazily(arrays));
      writeSafetensors(safetensors, lazily(arrays));
      writeNpz(npz, arrays);
      const [checkpoint, file] = [await openCheckpoint(prefix), openSafetensors(safetensors)];
      const [parsed, unzipped] = [
        parseSafetensors(readFileSync(safetensors)).tensors,
        readNpz(npz),
      ];
      for (const [name, array] of arrays) {
        const copies = [
          checkpoint.read(name),
          file.read(name),
          parsed.get(name),
          unzipped.get(name),
        ];
        for (const copy of copies) expect(plain(copy)).toEqual(plain(array));
      }
      file.close();
    }),
    { seed: 1, numRuns: 40 },
  ));

describe("damage", () => {
  const array = counting([3, 2], 1);
  const fromCheckpoint = async () => (await openCheckpoint(prefix)).read("W");
  beforeEach(async () => {
    await save(prefix, { W: array });
    writeNpz(npz, new Map([["W", array]]));
    writeSafetensors(safetensors, lazily([["W", array]]));
  });

  const checksummed = [
    ["an index", index, fromCheckpoint],
    ["a data file", data, fromCheckpoint],
    ["an npz", npz, async () => [...readNpz(npz).values()][0]],
  ];

  test.each(checksummed)("no changed byte of %s changes a value", async (_, file, read) => {
    const whole = readFileSync(file);
    let refused = 0;
    for (let at = 0; at < whole.length; at++) {
      writeFileSync(file, whole.with(at, whole[at] ^ 0x55));
      const result = await read().catch((error) => error);
      if (result instanceof InputError) refused++;
      else expect(plain(result)).toEqual(plain(array));
    }
    expect(refused).toBeGreaterThan(whole.length / 2);
  });

  test.each([
    ...checksummed,
    ["safetensors", safetensors, async () => openSafetensors(safetensors)],
  ])("%s that is cut short is called truncated", async (_, file, read) => {
    const whole = readFileSync(file);
    for (let length = 9; length < whole.length; length += 7) {
      writeFileSync(file, whole.subarray(0, length));
      await expect(read()).rejects.toThrow(`${file}: the file is truncated`);
    }
  });

  test("a failed checksum names the file and the variable", async () => {
    writeFileSync(data, readFileSync(data).with(5, 1));
    await expect(fromCheckpoint()).rejects.toThrow(
      `${data}: the file is corrupt: the variable "W" fails its checksum`,
    );
  });

  test("a checkpoint is found by any of its files, and a missing one is named", async () => {
    for (const path of [index, data, `${prefix}.meta`])
      expect((await openCheckpoint(path)).prefix).toBe(prefix);
    for (const path of [folder, `${prefix}2`])
      await expect(openCheckpoint(path)).rejects.toThrow(`Did you mean "${prefix}"?`);
    rmSync(data);
    await expect(fromCheckpoint()).rejects.toThrow(`${data}: cannot read`);
  });

  test("a file of another kind or of a later version is refused", () => {
    expect(() => readNpz(safetensors)).toThrow("not an .npz file");
    expect(() => openSafetensors(npz)).toThrow("not a safetensors file");
    const later = readFileSync(safetensors, "latin1").replace('version":"1"', 'version":"2"');
    expect(() => parseSafetensors(Buffer.from(later, "latin1"))).toThrow("Update returnn-migrate");
  });

  test("a write that fails midway leaves the older file, and no other", () => {
    const before = [readdirSync(folder), readFileSync(safetensors)];
    const failing = { ...array, name: "b", read: () => JSON.parse("") };
    expect(() => writeSafetensors(safetensors, [...lazily([["a", array]]), failing])).toThrow(
      SyntaxError,
    );
    expect([readdirSync(folder), readFileSync(safetensors)]).toEqual(before);
  });
});

describe("steps", () => {
  test.each([
    [{ op: "reshape", shape: [4, 2] }, [4, 2], [0, 1, 2, 3, 4, 5, 6, 7]],
    [{ op: "transpose", order: [1, 0] }, [4, 2], [0, 4, 1, 5, 2, 6, 3, 7]],
    [{ op: "slice", axis: -1, start: 1, end: 3 }, [2, 2], [1, 2, 5, 6]],
    [{ op: "slice", axis: -2, start: 0, end: 1 }, [1, 4], [0, 1, 2, 3]],
    [{ op: "slice", axis: 0, start: 1, end: 2 }, [1, 4], [4, 5, 6, 7]],
    [{ op: "reorder", axis: 1, order: [1, 2, 0, 3] }, [2, 4], [1, 2, 0, 3, 5, 6, 4, 7]],
    [{ op: "add", value: 10, start: 2, end: 3 }, [2, 4], [0, 1, 12, 3, 4, 5, 16, 7]],
  ])("%j", (step, shape, values) => {
    const source = counting([2, 4]);
    expect(plain(applySteps(source, [step]))).toEqual({ dtype: "float32", shape, values });
    expect(plain(source)).toEqual(plain(counting([2, 4])));
  });

  test("a transpose of three axes, wider than a tile", () => {
    const { values } = applySteps(counting([70, 2, 3]), [{ op: "transpose", order: [1, 2, 0] }]);
    expect([...values]).toEqual(Array.from(values, (_, i) => (i % 70) * 6 + Math.floor(i / 70)));
  });

  test.each([
    { op: "reshape", shape: [3] },
    { op: "transpose", order: [0, 0] },
    { op: "slice", axis: 2, start: 0, end: 1 },
    { op: "reorder", axis: 1, order: [2, 0, 1] },
    { op: "add", value: 1, start: 3, end: 5 },
  ])("%j does not fit", (step) => {
    expect(() => applySteps(counting([2, 4]), [step])).toThrow(
      "does not fit an array of shape [2, 4]",
    );
  });
});

describe("the weight map", () => {
  const parameters = new Map([
    ["out.weight", { variable: 'a"{/W' }],
    ["lstm.bias", { variable: "b", steps: [{ op: "reorder", axis: 0, order: [1, 0] }] }],
  ]);
  const text = formatWeightMap(parameters, "abc");

  test("has one line for each parameter, found again after reformatting", () => {
    const map = parseWeightMap(text, "m.json");
    expect([[...map.parameters], map.generated]).toEqual([[...parameters], "abc"]);
    expect(map.lines.get("out.weight")).toEqual({
      line: 6,
      text: '"out.weight": { "variable": "a\\"{/W" },',
    });
    expect(
      parseWeightMap(JSON.stringify(JSON.parse(text), null, 1), "m.json").lines.get("lstm.bias")
        .line,
    ).toBe(9);
  });

  test.each([
    ["reorder", "shuffle", 'm.json:7: parameter "lstm.bias": a step\'s "op"'],
    ["steps", "step", 'm.json:7: parameter "lstm.bias": it has the unknown key "step"'],
    ["lstm.bias", "out.weight", 'm.json:7: parameter "out.weight" is already on line 6'],
    ['"b",', '"b"', "m.json:7: not valid JSON"],
    ['"version": 1', '"version": 2', "Update returnn-migrate"],
  ])("with %s as %s is refused", (from, to, message) => {
    expect(() => parseWeightMap(text.replace(from, to), "m.json")).toThrow(message);
  });
});
