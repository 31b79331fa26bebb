import { join } from "node:path";
import ts from "typescript";
import { projectRoot } from "../support/environment";

const opening = `
import { construct, library, literal, method, nn, property, variable } from "./build";
import { calledName, isKindOf, isOption } from "./walk";
const [x, axis] = [variable("tensor", "x"), variable("dim", "time")];
const lstm = construct("LSTM", axis, axis);
`.trim();

/** A line that compiles, a slip in it, and what the compiler then says. */
const cases = [
  ["a function", `nn("relu", x);`, "relu", "rleu", /'"rleu"' is not assignable/],
  ["an initialiser", `nn("init.Glorot");`, "Glorot", "glorot", /"init.glorot"/],
  ["a value", `library("batchDim");`, "batchDim", "batch", /'"batch"' is not assignable/],
  ["a module", `construct("Linear", axis, axis);`, "Linear", "Dense", /'"Dense"' is not/],
  ["a method", `method(x, "add", 1);`, "add", "plus", /'"plus"' is not assignable/],
  ["a module's method", `method(lstm, "forward", x, { axis });`, "forward", "add", /'"add"'/],
  ["an attribute", `property(axis, "size");`, "size", "sise", /'"sise"' is not assignable/],
  ["an option", `nn("cumsum", x, { axis, reverse: true });`, "reverse", "name", /Option: "name"/],
  [
    "an option that is not written in the call",
    `{ const options = { axis, reverse: true }; nn("cumsum", x, { ...options }); }`,
    "reverse",
    "revers",
    /unknownOption: "revers"/,
  ],
  [
    "a module's option",
    `construct("LSTM", axis, axis, { peepholes: true, cellClip: 1 });`,
    "cellClip",
    "clip",
    /unknownOption: "clip"/,
  ],
  [
    "an option of another module's method",
    `method(lstm, "forward", x, { axis, direction: -1 });`,
    "direction: -1",
    "keyShift: x",
    /unknownOption: "keyShift"/,
  ],
  [
    "a nested option",
    `nn("specAugment", x, { axis, timeMasks: { min: 0, max: 0 } });`,
    "max",
    "most",
    /unknownOption: "most"/,
  ],
  ["a choice", `nn("reduce", x, { axis, mode: "mean" });`, "mean", "average", /"average"/],
  ["a number", `nn("dropout", x, { rate: 0.1 });`, "0.1", `"0.1"`, /not assignable/],
  ["a setting", `nn("dropout", x, { rate: literal(0.1, "dropout") });`, "0.1", "true", /true/],
  ["a number for a dim", `nn("rangeOverDim", axis);`, "axis", "3", /not assignable/],
  [
    "a missing option",
    `nn("reduce", x, { axis, mode: "sum" });`,
    "axis, ",
    "",
    /'axis' is missing/,
  ],
  ["a name in a pass", `calledName(lstm) === "pool";`, "pool", "pooling", /no overlap/],
  ["a kind in a pass", `isKindOf(calledName(lstm), "Norm");`, "Norm", "Nrom", /'"Nrom"'/],
  ["an option in a pass", `isOption("", "direction");`, "direction", "way", /'"way"'/],
] as const;

/** The compiler's messages for each of these lines, as a file in src/program. */
function compile(lines: string[]): string[] {
  const path = join(projectRoot, "src/program/example.ts");
  const options = {
    ...{ strict: true, noErrorTruncation: true, types: [] },
    ...{ target: ts.ScriptTarget.ES2023, module: ts.ModuleKind.Preserve },
  };
  const host = ts.createCompilerHost(options);
  host.jsDocParsingMode = ts.JSDocParsingMode.ParseNone;
  const { readFile } = host;
  host.readFile = (name) => (name === path ? [opening, ...lines].join("\n") : readFile(name));
  const program = ts.createProgram([path], options, host);
  const file = program.getSourceFile(path);
  const messages = file.getLineStarts().map(() => "");
  for (const { start, messageText } of program.getSemanticDiagnostics(file)) {
    const { line } = file.getLineAndCharacterOfPosition(start);
    messages[line] += ts.flattenDiagnosticMessageText(messageText, "\n");
  }
  const openingMessages = messages.splice(0, opening.split("\n").length);
  expect(openingMessages.join("")).toBe("");
  return messages;
}

let messages: string[];
beforeAll(() => {
  messages = compile(cases.flatMap(([, line, right, wrong]) => [line, line.replace(right, wrong)]));
});

test.each(cases.map(([what, , , , message], at) => [what, message, at]))(
  "the compiler catches a slip in %s",
  (_, message, at) => {
    expect(messages[2 * at]).toBe("");
    expect(messages[2 * at + 1]).toMatch(message);
  },
);
