import { Project, StructureKind, type StatementStructures } from "ts-morph";
import type { FunctionDefinition } from "../../program/program";
import type { Definition, Program } from "../../program/shaped";
import { ClassPrinter } from "./class-printer";
import { CodePrinter } from "./code-printer";
import { entry, isIdentifier, lineComment, objectKey, quoted, wrappedComment } from "./text";
import { typeDeclarations } from "./types";

type Part = string | StatementStructures;

/** The whole file, not yet formatted. */
export function printFile(program: Program): string {
  const classes = new ClassPrinter(program);
  const parts: Part[][] = [
    ['import * as nn from "returnn-migrate/nn";', ...program.functions.flatMap(importLine)],
    ...header(program).map((lines) => (lines.length > 0 ? [lines.join("\n")] : [])),
    ...typeDeclarations(program).map((declaration) => [declaration]),
    ...program.functions.map(functionParts),
    ...[...program.classes, program.model].map((each): Part[] => [
      { ...classes.print(each), kind: StructureKind.Class },
    ]),
  ];
  const statements = parts.flatMap((section) => (section.length > 0 ? [...section, "\n"] : []));
  const project = new Project({ useInMemoryFileSystem: true, skipLoadingLibFiles: true });
  return project.createSourceFile("model.ts", { statements }).getFullText();
}

/** The dims, the inputs and the options. */
function header({ constants, inputs, options }: Program): string[][] {
  const searches = inputs.flatMap(({ key, search }) => (search ? [{ key, search }] : []));
  const printer = new CodePrinter([
    ...constants.map(({ value }) => value),
    ...searches.map(({ search }) => search),
  ]);
  const withComment = ({ comment }: Definition, line: string): string =>
    comment ? `${line} ${lineComment(comment)}` : line;
  const dims = constants.map((dim) => {
    const { variable, value } = dim;
    // Options such as `padding` take only certain strings.
    const hasText =
      value.kind === "record" &&
      value.entries.some(([, part]) => part.kind === "literal" && typeof part.value === "string");
    const line = `const ${variable.name} = ${printer.expression(value)}${hasText ? " as const" : ""};`;
    return withComment(dim, dim.exported ? `export ${line}` : line);
  });
  const externData = [
    "export const externData = {",
    ...inputs.flatMap(({ key, description }) =>
      description ? `${entry(key, printer.expression(description))},` : [],
    ),
    "} satisfies nn.ExternData;",
  ];
  const inputTypes = inputs.map(({ key, variable, optional }) => {
    const type = printer.type({ ...variable, optional: false });
    return `${objectKey(key)}${optional ? "?" : ""}: ${type};`;
  });
  const search = searches.map(({ key, search }) => entry(key, printer.expression(search)));
  const defaults = [
    "export const defaultOptions = {",
    ...options.map((option) =>
      withComment(option, `${entry(option.variable.name!, printer.expression(option.value))},`),
    ),
    "};",
    "export type Options = typeof defaultOptions;",
  ];
  return [
    dims,
    [...externData, `export type Inputs = { ${inputTypes.join(" ")} };`],
    search.length > 0 ? [`export const defaultSearch = { ${search.join(", ")} };`] : [],
    options.length > 0 ? defaults : [],
  ];
}

function importLine({ variable, implementation }: FunctionDefinition): string[] {
  if (implementation.kind !== "import") return [];
  const { name, path } = implementation;
  const imported = isIdentifier(name) ? name : quoted(name);
  const clause = name === variable.name ? name : `${imported} as ${variable.name}`;
  return [`import { ${clause} } from ${quoted(path)};`];
}

function functionParts(definition: FunctionDefinition): Part[] {
  const { variable, parameters, implementation, comment } = definition;
  if (implementation.kind === "import") return [];
  const written = implementation.kind === "body";
  const printer = new CodePrinter(written ? [...implementation.body, implementation.result] : []);
  const python = written ? [] : (implementation.python?.trimEnd().split(/\r?\n/) ?? []);
  const statements = written
    ? [
        ...printer.statements(implementation.body),
        `return ${printer.expression(implementation.result)};`,
      ]
    : [`throw new Error(${quoted(implementation.message)});`];
  const comments = [...wrappedComment(comment ?? "", 0), ...python.map(lineComment)];
  return [
    {
      kind: StructureKind.Function,
      leadingTrivia: comments.map((line) => `${line}\n`).join(""),
      name: variable.name,
      parameters: parameters.map((parameter) => printer.parameter(parameter)),
      returnType: written ? undefined : "nn.Tensor",
      statements: statements.join("\n"),
    },
  ];
}
