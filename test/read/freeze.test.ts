import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import fc from "fast-check";
import { readNet } from "../../src/read";
import { BoundaryChangedError, dependencyBoundary } from "../../src/read/dependency-boundary";
import { diffFrozenNet, freezeNet, hashNet } from "../../src/read/freeze";
import type { PythonObject } from "../../src/read/values";
import { scratchFolder } from "../support/environment";
import { configs, messages, noPython, option, plain, read, refusal, writeFiles } from "./helpers";

const frozenFixture = join(configs, "cluster.frozen.json");
const frozenText = readFileSync(frozenFixture, "utf8");

describe("a frozen net", () => {
  test("of version 1 is what the config still gives, and is read with no Python", async () => {
    const fresh = await readNet(join(configs, "cluster.config"));
    expect(freezeNet(fresh)).toBe(frozenText);
    const frozen = await readNet(frozenFixture, noPython);
    expect(frozen.notices).toEqual([]);
    expect(freezeNet(frozen)).toBe(frozenText);
    expect(diffFrozenNet(frozen, fresh)).toBeUndefined();
    const { position } = frozen.globals.get("rescale") as PythonObject;
    expect(frozenText.split("\n")[position.line - 1]).toContain("def rescale");
  });

  test("has the same hash in any key order and layout", async () => {
    const hash = hashNet(await readNet(frozenFixture));
    await fc.assert(
      fc.asyncProperty(fc.func(fc.nat()), fc.nat(4), async (rank, indent) => {
        const shuffle = (_, value) =>
          value && typeof value === "object" && !Array.isArray(value)
            ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => rank(a) - rank(b)))
            : value;
        expect(hashNet(await read(JSON.stringify(JSON.parse(frozenText), shuffle, indent)))).toBe(
          hash,
        );
      }),
      { seed: 7, numRuns: 20 },
    );
  });

  test("hashes the meaning of functions and the identity of dims", async () => {
    const hashOf = async (body: string, layers: string) =>
      hashNet(
        await read(
          `from returnn.tensor import Dim\nk = 2\ns, t, u = Dim(3), Dim(4), Dim(4)\ndef f(x):\n${body}\nnetwork = {${layers}}`,
        ),
      );
    const [a, b] = [
      '"a": {"class": "eval", "eval": f, "dims": [s, t]}',
      '"b": {"class": "copy", "dims": [t, s]}',
    ];
    const hash = await hashOf("  return g(x, 'y') * k", `${a}, ${b}`);
    expect(await hashOf('\t"""Doc."""\n\treturn (g(\n x, "y",\n)*k)  # why', `${b}, ${a}`)).toBe(
      hash,
    );
    expect(await hashOf("  return g(x, 'y') + k", `${a}, ${b}`)).not.toBe(hash);
    expect(await hashOf("  return g(x, 'y') * k\nk = 3", `${a}, ${b}`)).not.toBe(hash);
    expect(await hashOf("  return g(x, 'y') * k", `${a}, ${b.replace("[t", "[u")}`)).not.toBe(hash);
  });

  test("does not depend on where the config lies", async () => {
    const text =
      'import os\nnetwork = {"a": {"class": "linear", "load_on_init": os.path.dirname(os.path.abspath(__file__)) + "/model"}}';
    const [here, there] = [await read(text), await read(text)];
    expect(freezeNet(here)).toBe(freezeNet(there));
    expect(option(here, "a", "load_on_init")).toBe("./model");
  });

  test("keeps numeric layer names in order", async () => {
    const frozen = await read(
      freezeNet(await read('{"2": {"class": "copy"}, "1": {"class": "copy"}}')),
    );
    expect([...frozen.network.keys()]).toEqual(["2", "1"]);
    expect(frozen.notices).toEqual([]);
  });

  test("that was edited says so, and differs", async () => {
    const [frozen, edited] = [
      await readNet(frozenFixture),
      await read(frozenText.replace('"ce"', '"mse"')),
    ];
    expect(messages(edited)).toEqual([expect.stringContaining("was edited")]);
    expect(diffFrozenNet(edited, frozen)).toMatch(/^-.*"mse"[^]*^\+.*"ce"/m);
    expect(
      diffFrozenNet(await read(frozenText.replace('"hash": "', '"hash": "0')), frozen),
    ).toMatch(/^-.*"hash"/m);
  });

  test("of a later version is refused", async () => {
    const later = '{"format": "returnn-migrate/frozen-net", "version": 2, "graph": []}';
    expect(await refusal(read(later))).toMatch(/format version 2[^]*Update returnn-migrate/);
  });
});

describe("dependencyBoundary", () => {
  const newFile = () => join(scratchFolder(), "sizes.json");
  const never = () => {
    throw new Error("called");
  };

  test("writes the file once, and then uses it", async () => {
    const file = newFile();
    expect(await dependencyBoundary(() => ({ size: 3 }), { file })).toEqual({ size: 3 });
    const { hash } = JSON.parse(readFileSync(file, "utf8"));
    expect(await dependencyBoundary(never, { file, hash })).toEqual({ size: 3 });
    expect(await refusal(dependencyBoundary(never, { file, hash: "other" }))).toContain(hash);
    writeFileSync(file, readFileSync(file, "utf8").replace('"size": 3', '"size": 4'));
    expect(await refusal(dependencyBoundary(never, { file, hash }))).toMatch(/was edited/);
  });

  test("checks without writing", async () => {
    const file = newFile();
    await expect(dependencyBoundary(() => 1, { file, check: true })).rejects.toThrow(
      BoundaryChangedError,
    );
    expect(existsSync(file)).toBe(false);
    await dependencyBoundary(() => ({ a: 1, b: 2 }), { file });
    const written = readFileSync(file, "utf8");
    expect(await dependencyBoundary(async () => ({ b: 2, a: 1 }), { file, check: true })).toEqual({
      a: 1,
      b: 2,
    });
    await expect(dependencyBoundary(() => ({ a: 1, b: 3 }), { file, check: true })).rejects.toThrow(
      /- {2}"b": 2\n\+ {2}"b": 3/,
    );
    expect(readFileSync(file, "utf8")).toBe(written);
  });

  test("stores a net as a frozen net", async () => {
    const file = newFile();
    const first = await dependencyBoundary(() => readNet(join(configs, "cluster.config")), {
      file,
    });
    expect(readFileSync(file, "utf8")).toBe(frozenText);
    expect(plain((await dependencyBoundary<typeof first>(never, { file })).network)).toEqual(
      plain(first.network),
    );
  });

  test("writes nothing for a wrong hash or for what JSON would change, and leaves other files alone", async () => {
    const other = writeFiles({ "other.json": "{}" });
    const file = join(dirname(other), "new.json");
    expect(await refusal(dependencyBoundary(() => 1, { file, hash: "wrong" }))).toMatch(
      /expects "wrong"/,
    );
    expect(await refusal(dependencyBoundary(() => ({ a: [NaN] }), { file }))).toMatch(
      /\["a"\]\[0\] cannot be stored/,
    );
    expect(await refusal(dependencyBoundary(() => new Map(), { file }))).toMatch(
      /cannot be stored/,
    );
    expect(existsSync(file)).toBe(false);
    expect(await refusal(dependencyBoundary(() => 1, { file: other }))).toMatch(/not written by/);
  });
});
