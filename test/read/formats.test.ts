import { spawnSync } from "node:child_process";
import { readFileSync, truncateSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import JSON5 from "json5";
import { readNet } from "../../src/read";
import { fromPlain, toPlain } from "../../src/read/plain";
import {
  type Dict,
  DimTag,
  type NetConfig,
  NumericArray,
  PairDict,
  PythonObject,
} from "../../src/read/values";
import { InputError } from "../../src/support/problems";
import { projectRoot } from "../support/environment";
import { configs, messages, noPython, option, plain, read, refusal, writeFiles } from "./helpers";

const layer = '{"class": "copy"}';
const seeded = { seed: 5, numRuns: 60 };

describe("JSON", () => {
  test("keeps awkward layer names, in order, with their positions", async () => {
    const names = ["b", "__proto__", "2", "constructor", "1", "network", "class", "$dim"];
    const { network, settings } = await read(
      `{\n${names.map((name) => ` "${name}": ${layer}`).join(",\n")}}`,
      noPython,
    );
    expect([...network.keys()]).toEqual(names);
    expect(network.positionOf("1")).toMatchObject({ line: 6, column: 2 });
    expect(settings.size).toBe(0);
    const stored = toPlain(network);
    expect([
      ...(fromPlain(JSON.parse(JSON.stringify(stored.value)), stored) as Dict).keys(),
    ]).toEqual(names);
  });

  test("reads the forms for what JSON lacks", async () => {
    const config = await read(
      `{
      dims: {t: {kind: "spatial", size: null, name: "time"}, two: {kind: null, size: 2, name: "2"},
             tt: {kind: "spatial", size: null, name: "time*2", op: "mul", of: ["t", "two"]}},
      extern_data: {data: {dim_tags: [{$dim: "batch"}, {$dim: "t"}]}},
      network: {a: {class: "x", dim: {$dim: "tt"}, set: {$set: ["T"]}, pairs: {$dict: [[1, "one"]]},
                    low: {$float: "-inf"}, array: {$array: [[1, 2], [3, 4]], dtype: "int32"},
                    eval: {$python: "f"}, whole: 1, float: 1.0}}}`,
      noPython,
    );
    const [batch, time] = ((config.settings.get("extern_data") as Dict).get("data") as Dict).get(
      "dim_tags",
    ) as DimTag[];
    expect(batch).toBe(DimTag.batch);
    expect(option<DimTag>(config, "a", "dim").derivation.operands[0]).toBe(time);
    expect(option(config, "a", "set")).toEqual(["T"]);
    expect(option(config, "a", "pairs")).toEqual(new PairDict([[1, "one"]]));
    expect(option(config, "a", "low")).toBe(-Infinity);
    expect(option(config, "a", "array")).toEqual(new NumericArray([1, 2, 3, 4], [2, 2], "int32"));
    expect(option(config, "a", "eval")).toEqual(new PythonObject("f"));
    expect([...(config.network.get("a") as Dict).floatKeys]).toEqual(["low", "float"]);
    const stored = toPlain(config.network);
    expect(toPlain(fromPlain(stored.value, stored))).toEqual(stored);
  });

  test("any value reads as JSON.parse and JSON5 read it", async () => {
    await fc.assert(
      fc.asyncProperty(
        fc.jsonValue({ stringUnit: "binary" }),
        fc.boolean(),
        async (value, asJson5) => {
          const net = { a: { class: "constant", value } };
          const text = asJson5 ? JSON5.stringify(net, null, 2) : JSON.stringify(net);
          const { network } = await read(text, noPython);
          const withoutFloatness = (key, item) => (item?.$float ? Number(item.$float) : item);
          expect(JSON.stringify(plain(network), withoutFloatness)).toBe(
            JSON.stringify(plain(fromPlain(net))),
          );
        },
      ),
      seeded,
    );
  });
});

describe("Python literals, with no Python", () => {
  test("a config of literals and a commented-JSON config give the same net", async () => {
    const literal = await readNet(join(configs, "literal.config"), noPython);
    const json = await readNet(join(configs, "commented-json.config"), noPython);
    expect(plain(literal.network)).toEqual(plain(json.network));
    expect(plain(literal.settings)).toEqual(plain(json.settings));
    expect([...json.settings.keys()]).toEqual(["extern_data"]);
    expect(literal.network.positionOf("output").line).toBe(7);
  });

  test.each([
    "{'a': {'class': 'copy', 'from': ('data',), 'x': None}}",
    "    network = {u'a': {'class': 'co' \"py\", 'from': ['data',], 'x': None,},},  # pasted",
    "'a': {'class': 'copy', 'from': ['data'], 'x': None},",
    "Net dict:\n{'a': {'class': 'copy', 'from': ['data'], 'x': None}}",
    "dict(a={'class': 'copy', 'from': {'data'}, 'x': null});",
  ])("reads %s", async (text) => {
    expect(plain((await read(text, noPython)).network)).toEqual({
      a: { class: "copy", from: ["data"], x: null },
    });
  });

  test.each(["<function build.<locals>.mask at 0x7f3a5c0>", "mask"])(
    "takes %s as a function to bind",
    async (name) => {
      const config = await read(`{'a': {'class': 'eval', 'eval': ${name}, 'low': -inf}}`, noPython);
      expect(option(config, "a", "eval")).toEqual(new PythonObject("mask"));
      expect(option(config, "a", "low")).toBe(-Infinity);
    },
  );

  test("says why it needs Python", async () => {
    const message = await refusal(
      read("network = {\n'a': {'class': 'linear', 'n_out': size}}", noPython),
    );
    expect(message).toMatch(/:2:\d+: `size` is not a literal, so this file needs Python/);
  });
});

describe("files as people save them", () => {
  const utf32 = (text: string) =>
    Buffer.from(Uint32Array.from(text, (character) => character.codePointAt(0)).buffer);
  const variants: Record<string, (text: string) => string | Buffer> = {
    BOM: (text) => `\uFEFF${text}`,
    "UTF-16": (text) => Buffer.from(`\uFEFF${text}`, "utf16le"),
    "UTF-16, big-endian, no BOM": (text) => Buffer.from(text, "utf16le").swap16(),
    "UTF-32": (text) => utf32(`\uFEFF${text}`),
    "a Latin-1 comment": (text) => Buffer.from(`${text}# Größe\n`, "latin1"),
    "a Markdown fence": (text) => `\`\`\`python\n${text}\`\`\`\n`,
    "colour codes": (text) => text.replace('"output"', '\x1b[1;32m"output"\x1b[0m'),
    CRLF: (text) => text.replaceAll("\n", "\r\n"),
    CR: (text) => text.replaceAll("\n", "\r"),
    tabs: (text) => text.replaceAll("    ", "\t"),
  };
  const texts = [
    readFileSync(join(configs, "commented-json.config"), "utf8"),
    readFileSync(join(configs, "literal.config"), "utf8"),
    `def net():\n    return {\n"output": ${layer}}\nnetwork = net()\n`,
  ];

  let usualNets: NetConfig[];
  beforeAll(async () => {
    usualNets = await Promise.all(texts.map((text) => read(text)));
  });

  test.each(Object.keys(variants))("%s", async (name) => {
    for (const [index, text] of texts.entries()) {
      const [usual, varied] = [usualNets[index], await read(variants[name](text))];
      expect(plain(varied.network)).toEqual(plain(usual.network));
      const addedLines = name.includes("fence") ? 1 : 0;
      expect(varied.network.positionOf("output").line).toBe(
        usual.network.positionOf("output").line + addedLines,
      );
      expect(varied.notices).toEqual([]);
    }
  });

  test("a guessed code page is told where it reaches the net, and a declared one is used", async () => {
    const text = `network = {"\xe4": ${layer}}`;
    expect(messages(await read(Buffer.from(text, "latin1")))).toEqual([
      expect.stringContaining('has the text "ä"'),
    ]);
    const inDim = '{"dims": {"t": {"name": "\xe4"}}, "network": {"a": {"axis": {"$dim": "t"}}}}';
    expect(messages(await read(Buffer.from(inDim, "latin1")))).toHaveLength(1);
    const declared = await read(Buffer.from(`# coding: cp1251\n${text}`, "latin1"));
    expect([...declared.network.keys(), ...declared.notices]).toEqual(["д"]);
  });

  test("standard input", () => {
    const script = `require("./dist/read").readNet("-").then((net) => console.log(net.file, ...net.network.keys()))`;
    const input = `network = {name: ${layer} for name in "ab"}`;
    const { stdout } = spawnSync(process.execPath, ["-e", script], {
      cwd: projectRoot,
      input,
      encoding: "utf8",
    });
    expect(stdout).toBe("<stdin> a b\n");
  });

  test.each([
    ["JSON", ""],
    ["a literal", "network = "],
    ["a config", "import os; network = "],
  ])("a repeated layer name in %s warns, and the last one counts", async (_, prefix) => {
    const config = await read(`${prefix}{\n"a": ${layer},\n"a": {"class": "linear"}}`);
    expect(option(config, "a", "class")).toBe("linear");
    expect(config.notices).toMatchObject([
      {
        position: { line: 3 },
        message: expect.stringMatching(/layer name "a" is repeated.* line 2/),
      },
    ]);
  });
});

describe("refusals", () => {
  test.each(
    [
      ["", /is empty/],
      ["{}", /no layers/],
      ["[1]", /holds a list/],
      [layer, /one layer, not a net/],
      ['{"name": "x"}', /no net dict/],
      ['{"network": "net.json"}', /"network" holds a string/],
      [`net = {"a": ${layer}}`, /If "net" is the net/],
      [`{1: ${layer}}`, /layer name that is not a string/],
      [`{\n"a": ${layer}\n"b": ${layer}}`, /:3:1: expected "," or "}"/],
      [`{"a": ${layer},\n"b": {"class"`, /:2:\d+: .*(end|closed)/],
      ["{“a”: 1}", /typographic quotes/],
      ['{"a": {"class": "x", "dim": {"$dim": "t"}}}', /no dim "t"/],
      [
        '{"dims": {"t": {"same_as": "t"}}, "network": {"a": {"dim": {"$dim": "t"}}}}',
        /through itself/,
      ],
      ['{"a": {"class": "x", "value": {"$array": [[1], []], "dtype": "int32"}}}', /equal length/],
      ["[*.corpus]\nfile = corpus.xml.gz\nwarn-about-unexpected-elements = no\n", /RASR/],
      ["task train\ninitialize_from_json net.json\n", /line-based[^]*net\.json/],
      ["{'a': {'class': 'copy',\n'out_dim': Dim{F'x'(3)}}}", /:2: a dim tag .* log/],
      ["<!DOCTYPE html>\n<html>", /HTML/],
      ["\x1f\x8b\x08\0\0\x01", /binary/],
      [`[${"1,".repeat(1_000_001)}]`, /more than 1000000 values/],
      ["[".repeat(100_000), /nested more than 200/],
      [`network = ${"(".repeat(100_000)}`, /nested more than 200/],
      [`network = ${"-".repeat(100_000)}1`, /nested more than 200/],
    ].map(([text, expected]) => [String(expected), text as string, expected]),
  )("%s", async (_, text, expected) => {
    expect(await refusal(read(text as string, noPython))).toMatch(expected);
  });

  test("a missing file, a folder, and a file over the size limit", async () => {
    expect(await refusal(readNet(join(configs, "absent.json")))).toMatch(/no such file/);
    expect(await refusal(readNet(configs))).toMatch(/is a folder/);
    const large = writeFiles({ "large.json": "{" });
    truncateSync(large, 65 * 2 ** 20);
    expect(await refusal(readNet(large))).toMatch(/larger than 64 MiB/);
  });

  test("a damaged file is read or refused, and never crashes", async () => {
    const texts = ["literal.config", "commented-json.config"].map((name) =>
      readFileSync(join(configs, name), "utf8"),
    );
    const damage = fc.string({
      unit: fc.constantFrom(..."{}[]():,'\"\\\n #*-.0ef$"),
      maxLength: 4,
    });
    await fc.assert(
      fc.asyncProperty(
        fc.constantFrom(...texts),
        fc.nat(330),
        fc.nat(9),
        damage,
        async (text, at, cut, inserted) => {
          const outcome = await read(
            text.slice(0, at) + inserted + text.slice(at + cut),
            noPython,
          ).catch((error) => error);
          expect(outcome instanceof InputError || outcome.network.size > 0).toBe(true);
        },
      ),
      { ...seeded, numRuns: 200 },
    );
  });
});

test("a chain of 10,000 layers is read in each format", async () => {
  const layers = Array.from(
    { length: 10_000 },
    (_, index) => `"l${index + 1}": {"class": "copy", "from": "l${index}"}`,
  );
  const dict = `{${layers.join(",\n")}}`;
  for (const text of [dict, `network = ${dict}`, `import os; network = ${dict}`]) {
    const config = await read(text);
    expect(config.network.size).toBe(10_000);
    expect(config.network.positionOf("l10000").line).toBe(10_000);
  }
});
