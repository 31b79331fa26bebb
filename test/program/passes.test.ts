import { join } from "node:path";
import { migrate } from "../../src";
import { loadNet } from "../../src/commands/load-net";
import { passWatcher } from "../../src/commands/watch-passes";
import { emitTypeScript, typeScript } from "../../src/emit/typescript";
import { mapNet } from "../../src/mapping/map-net";
import { assign, expression, nn, node, variable } from "../../src/program/build";
import { checkProgram } from "../../src/program/check";
import { listProgram } from "../../src/program/listing";
import { startDraft } from "../../src/program/passes/start-draft";
import { shapeProgram } from "../../src/program/pipeline";
import { fixtures } from "../support/environment";
import { linear, writeNet } from "./support";

const flatProgram = async (fixture: string) =>
  mapNet(await loadNet(join(fixtures, fixture, "net.json"), {})).program;

function freeze(value: unknown) {
  if (typeof value !== "object" || value === null || Object.isFrozen(value)) return;
  Object.values(Object.freeze(value)).forEach(freeze);
}

describe("the passes", () => {
  test.each(["transformer-lm", "resnet"])("leave the %s as they were given it", async (fixture) => {
    const flat = await flatProgram(fixture);
    const listings = new Map();
    const first = shapeProgram(flat, typeScript, (_, program) => {
      listings.set(program, listProgram(program));
      freeze(program);
    });
    for (const [program, listing] of listings) expect(listProgram(program)).toBe(listing);
    expect(await emitTypeScript(shapeProgram(flat, typeScript))).toBe(await emitTypeScript(first));
  });

  test("spell names and fill lines as the language says", async () => {
    const flat = await flatProgram("transformer-lm");
    const shaped = (spelling = {}, layout = {}) =>
      listProgram(
        shapeProgram(flat, {
          spelling: { ...typeScript.spelling, ...spelling },
          layout: { ...typeScript.layout, ...layout },
        }),
      );
    const usual = shaped();
    expect(usual).toMatch(/^constant timeDim = /m);
    expect(usual).toMatch(/\bx(#\d+)? = /);

    const snake = shaped({ valueName: (words) => words.join("_"), reservedNames: ["x"] });
    expect(snake).toMatch(/^constant time_dim = /m);
    expect(snake).not.toMatch(/^(constant|option) \w*[A-Z]/m);
    expect(snake).not.toMatch(/\bx(#\d+)? = /);
    expect(shaped({}, { pageWidth: 0 }).split("\n").length).toBeGreaterThan(
      usual.split("\n").length,
    );
  });
});

describe("the checker", () => {
  const [x, y, z] = ["x", "y", "z"].map((hint) => variable("tensor", hint));
  const time = variable("dim", "pool", "time");
  const draftOf = (body, result, more = {}) =>
    startDraft({
      ...{ sourceName: "net.json", dims: [], distinctDims: [], functions: [], members: [] },
      inputs: [{ key: "x", variable: x, description: expression({}), optional: false }],
      ...{ body, result: expression(result), groups: [], ...more },
    });
  const faults = (...parts) => checkProgram(draftOf(...parts));
  const loop = (initial) => ({
    ...{ kind: "loop", loop: variable("loop", "loop"), options: expression({}), axis: time },
    state: [{ previous: y, initial: expression(initial), next: expression(z) }],
    body: [assign(z, nn("tanh", y))],
    stack: [],
  });

  test("wants a dim bound before it is read", () => {
    const pool = assign([y, time], nn("pool", x, { mode: "max", size: 2 }), "pool");
    const range = assign(z, nn("rangeOverDim", time), "range");
    expect(faults([pool, range], z)).toEqual([]);
    expect(faults([range, pool], z)).toEqual([
      "in the layer range, the dim pool (time) is read but not bound",
    ]);
  });

  test("wants a declared dim put on a tensor before it is measured", () => {
    const keys = variable("dim", "keys");
    const dims = [time, keys].map((dim) => ({
      variable: dim,
      value: nn("SpatialDim", dim.hint),
      origin: "layer",
    }));
    const lend = assign(y, nn("replaceDim", x, { from: time, to: keys }));
    const range = assign(z, nn("rangeOverDim", keys), "cut");
    expect(faults([lend, range], z, { dims })).toEqual([]);
    expect(faults([range, lend], z, { dims })).toEqual([
      "in the layer cut, the dim keys is measured before it has lengths",
    ]);
  });

  test("keeps what a loop or a lambda binds within it", () => {
    expect(faults([loop(x)], time)).toEqual([]);
    expect(faults([loop(x)], z)).toEqual([expect.stringMatching(/tensor z is read but not/)]);
    expect(faults([loop(y)], x)).toEqual([expect.stringMatching(/tensor y is read but not/)]);
    const lambda = node({ kind: "lambda", parameters: [y], body: [], result: expression(y) });
    expect(faults([assign(z, lambda)], z)).toEqual([]);
    expect(faults([assign(z, lambda)], y)).toEqual([expect.stringMatching(/tensor y is read/)]);
  });

  test("lets no constructor and no constant read what only `forward` has", () => {
    const member = { variable: variable("member", "m"), value: expression(x), weights: {} };
    expect(faults([], x, { members: [member] })).toHaveLength(1);
    const dim = { variable: time, value: expression(x), origin: "layer" };
    expect(faults([], x, { dims: [dim] })).toHaveLength(1);
  });

  test("wants a variable bound once, and an input narrowed only after its guard", () => {
    expect(faults([assign(y, x), assign(y, x)], y)).toEqual([expect.stringMatching(/twice/)]);
    const narrowed = node({ kind: "variable", variable: { ...x, narrows: x } });
    const guard = { kind: "guard", inputs: [x], result: expression({}) };
    expect(faults([guard], narrowed)).toEqual([]);
    expect(faults([], narrowed)).toEqual([expect.stringMatching(/before its guard/)]);
  });

  test("is on in the tests, and names the pass", () => {
    expect(() => passWatcher()("inlineValues", draftOf([], y))).toThrow(
      "After inlineValues, in the class model, the tensor y is read but not bound.",
    );
  });
});

test("MIGRATE_PRINT_PASSES prints the program after each pass", async () => {
  const net = writeNet({ output: linear("data", 3) });
  const write = jest.spyOn(process.stderr, "write").mockImplementation(() => true);
  process.env.MIGRATE_PRINT_PASSES = "1";
  try {
    await migrate(net, { output: net.replace(/json$/, "ts") });
    const printed = write.mock.calls.map(([text]) => text);
    expect(printed[0]).toMatch(/^=== after mapping\n[^]*member<output> = Linear\(dim<data>, /);
    expect(printed[1]).toBe("=== after dropDeadCode\n(the same)\n");
    expect(printed.join("")).toMatch(/=== after chooseNames\n[^=]* timeDim = /);
  } finally {
    delete process.env.MIGRATE_PRINT_PASSES;
    write.mockRestore();
  }
});
