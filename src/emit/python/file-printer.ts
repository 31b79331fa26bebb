import type { Expression, FunctionDefinition, Input } from "../../program/program";
import type { Definition, RecordType } from "../../program/shaped";
import { uses } from "../../program/walk";
import { itemType, parameterOf, typeOf } from "./annotations";
import { type Catalog, codeOfRoutines } from "./catalog";
import { classLines } from "./class-printer";
import { ExpressionPrinter } from "./expression-printer";
import { StatementPrinter } from "./statement-printer";
import { importLines } from "./support-library";
import { callOf, tupleOf } from "./syntax";
import { docstring, indented, lineComment, namesIn, pythonName } from "./text";
import { quoted, wrappedComment } from "./text";

const importable = [
  { module: "collections.abc", name: "Callable" },
  { module: "dataclasses", name: "dataclass" },
  { module: "typing", name: "NamedTuple" },
  { name: "returnn.frontend as rf" },
  ...["Dim", "Tensor", "batch_dim", "single_step_dim"].map((name) => ({
    module: "returnn.tensor",
    name,
  })),
];

/** The whole file, not yet formatted. */
export function printFile(catalog: Catalog, supportModule: string): string {
  const { program } = catalog;
  const printer = new ExpressionPrinter(catalog);
  const classes = [...program.classes, program.model].map((each) => classLines(each, catalog));
  const sections = [
    [...externDataLines(program.inputs, printer), ...searchLines(program.inputs, printer)],
    optionLines(catalog, printer),
    ...program.functions.map((each) => functionLines(each, catalog)),
    ...program.records.map((each) => recordLines(each, catalog)),
    ...classes,
    entryPoints(program.inputs),
  ].filter((lines) => lines.length > 0);
  const rest = sections.map((lines) => lines.join("\n")).join("\n\n");
  const code = [...constantLines(catalog, printer, rest), rest].join("\n");
  const names = namesIn(code);
  const imports = importable.filter(({ name }) => names.has(name.replace(/.* as /, "")));
  const lines = importLines([{ module: "__future__", name: "annotations" }, ...imports]);
  // Whether isort takes the support file for a part of the project depends on where it runs.
  const own = `import ${supportModule} as support  # isort: skip`;
  return [...lines.toSpliced(lines.lastIndexOf("") + 1, 0, own), "", `${code}\n`].join("\n");
}

const withComment = ({ comment }: Definition, line: string): string =>
  comment ? `${line}  ${lineComment(comment)}` : line;

/** A group of options is left out where every call names its parts. */
function constantLines({ program }: Catalog, printer: ExpressionPrinter, code: string): string[] {
  const names = namesIn(code);
  return program.constants.flatMap((constant) => {
    const { variable, value } = constant;
    if (value.kind === "record" && !names.has(variable.name!)) return [];
    return withComment(constant, `${variable.name} = ${printer.print(withPythonKeys(value)).text}`);
  });
}

function withPythonKeys(value: Expression): Expression {
  if (value.kind !== "record") return value;
  return { ...value, entries: value.entries.map(([key, part]) => [pythonName(key), part]) };
}

function externDataLines(inputs: readonly Input[], printer: ExpressionPrinter): string[] {
  const entries = inputs.flatMap(({ key, description }) => {
    if (description?.kind !== "record") return [];
    const given = new Map(description.entries);
    const plain = given.has("sparseDim") ? "int32" : "float32";
    given.set("dtype", given.get("dtype") ?? { kind: "literal", value: plain });
    const record = withPythonKeys({ kind: "record", entries: [...given] });
    return `${quoted(key)}: ${printer.print(record).text},`;
  });
  return ["extern_data = {", ...indented(entries), "}"];
}

function searchLines(inputs: readonly Input[], printer: ExpressionPrinter): string[] {
  const entries = inputs.flatMap(({ key, search }) => (search ? [[key, search] as const] : []));
  const { text } = printer.print({ kind: "record", entries });
  return entries.length > 0 ? [`default_search = ${text}`] : [];
}

function optionLines(catalog: Catalog, printer: ExpressionPrinter): string[] {
  const fields = catalog.program.options.map((option) => {
    const { variable, value } = option;
    const list = value.kind === "list";
    const type = itemType(variable, catalog);
    const { text } = list ? tupleOf(value.items.map(printer.print)) : printer.print(value);
    return withComment(
      option,
      `${variable.name}: ${list ? `tuple[${type}, ...]` : type} = ${text}`,
    );
  });
  if (fields.length === 0) return [];
  return ["@dataclass(frozen=True)", "class Options:", ...indented(fields)];
}

function recordLines({ variable, comment, fields }: RecordType, catalog: Catalog): string[] {
  const lines = fields.map((field) => `${field.name}: ${typeOf(field, catalog)}`);
  const description = docstring(comment, catalog.pageWidth - 4);
  return [`class ${variable.name}(NamedTuple):`, ...indented([...description, "", ...lines])];
}

function functionLines(definition: FunctionDefinition, catalog: Catalog): string[] {
  const { variable, parameters, implementation, comment } = definition;
  if (implementation.kind === "import") return [];
  const signature = parameters.map((each) => parameterOf(each, catalog)).join(", ");
  const head = [
    ...wrappedComment(comment, catalog.pageWidth),
    `def ${variable.name}(${signature}) -> Tensor:`,
  ];
  if (implementation.kind === "missing") {
    const old = implementation.python?.trimEnd().split(/\r?\n/) ?? [];
    const raising = `raise NotImplementedError(${quoted(`Write ${variable.name} here.`)})`;
    return [...head, ...indented([...old.map(lineComment), raising])];
  }
  const { body, result } = implementation;
  const printer = new StatementPrinter(catalog, [...body, result], 1, parameters);
  const layer = firstCaller(definition, catalog);
  return [...head, ...indented(printer.lines({ layer }, () => printer.routine(body, result)))];
}

function firstCaller({ variable }: FunctionDefinition, { classes }: Catalog): string | undefined {
  const callers = [...classes.values()]
    .flatMap(codeOfRoutines)
    .filter((code) => uses(code).includes(variable));
  return callers.flatMap((code) => ("layer" in code ? (code.layer ?? []) : []))[0];
}

/** What a config for `rnn.py` imports. */
function entryPoints(inputs: readonly Input[]): string[] {
  const renamed = inputs.flatMap(({ key, variable: { name } }) =>
    key === name ? [] : `${quoted(name!)}: ${quoted(key)}`,
  );
  const { text } = callOf("support.entry_points", [
    "Model",
    ...(inputs.some(({ search }) => search) ? ["default_search"] : []),
    ...(renamed.length > 0 ? [`keys={${renamed.join(", ")}}`] : []),
  ]);
  return [`get_model, train_step, forward_step = ${text}`];
}
