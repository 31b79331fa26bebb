import { execFileSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { openCheckpoint } from "../../src/weights/checkpoint";
import { matchCheckpoint } from "../../src/weights/match";
import { readNpz, writeNpz } from "../../src/weights/npz";
import { writeSafetensors } from "../../src/weights/safetensors";
import { parseSafetensors } from "../../src/weights/safetensors-parser";
import { describeWithReturnn, returnnPython, scratchFolder } from "../support/environment";
import { counting, lazily, plain, save } from "./arrays";

describeWithReturnn("files exchanged with Python", () => {
  const folder = scratchFolder();
  const at = (name) => join(folder, name);
  const contents = (arrays) =>
    [...arrays.values()].map(({ shape, values }) => [[...shape], [...values]]);
  const written = [
    [2, 3],
    [-2, -1, 0, 1, 2, 3],
  ];
  let report;

  beforeAll(async () => {
    const ours = {
      "b/W": counting([2, 2]),
      a: counting([2], 5, "int32"),
      flag: counting([1], 1, "bool"),
      s: counting([], 3),
    };
    await save(at("ours"), ours);
    writeNpz(at("ours.npz"), new Map(Object.entries(ours)));
    writeSafetensors(at("ours.safetensors"), lazily(Object.entries(ours)));
    execFileSync(returnnPython, [join(__dirname, "exchange.py"), folder], { stdio: "pipe" });
    report = JSON.parse(readFileSync(at("report.json"), "utf8"));
  });

  test("TensorFlow, NumPy and safetensors read ours", () => {
    const expected = {
      "b/W": [
        [0, 1],
        [2, 3],
      ],
      a: [5, 6],
      flag: [true],
      s: 3,
    };
    expect([report.checkpoint, report.npz, report.safetensors]).toEqual([
      { ...expected, global_step: 0 },
      expected,
      expected,
    ]);
  });

  test("a checkpoint with shards, partitions and every dtype", async () => {
    expect(existsSync(at("theirs.data-00001-of-00003"))).toBe(true);
    const checkpoint = await openCheckpoint(at("theirs.data-00001-of-00003"));
    const typed = ["float16", "bfloat16", "float32", "float64", "int64"].map(checkpoint.read);
    expect(contents(typed)).toEqual(Array(5).fill(written));
    for (const name of ["partitioned0", "partitioned1"])
      expect(plain(checkpoint.read(name))).toEqual(plain(counting([200, 130])));
    expect(() => checkpoint.read("note")).toThrow("has no numbers");
  });

  test("cuDNN's first format converts as in RETURNN", async () => {
    const variables = [
      { name: "l/lstm_block_wrapper/kernel", shape: [5, 8] },
      { name: "l/lstm_block_wrapper/bias", shape: [8] },
    ];
    const match = matchCheckpoint(await openCheckpoint(at("cudnn")), variables);
    for (const { name } of variables)
      expect([...match.read(name).values]).toEqual(report.cudnn[name].flat());
  });

  test.each(["plain", "compressed", "zip64"])("a %s npz", (name) => {
    expect(contents(readNpz(at(`${name}.npz`)))).toEqual(Array(6).fill(written));
  });

  test("an npz that no model can take says why", () => {
    expect(() => readNpz(at("ragged.npz"))).toThrow(/"data" has the dtype "\|O".*NAME_lengths/s);
    expect(() => readNpz(at("huge.npz"))).toThrow('"data" holds 1099511627776');
  });

  test("safetensors of other dtypes", () => {
    expect(contents(parseSafetensors(readFileSync(at("theirs.safetensors"))).tensors)).toEqual(
      Array(3).fill(written),
    );
  });
});
