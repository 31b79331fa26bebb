import type { Variable } from "../../program/program";
import { type ModuleClass, type Routine, routinesOf } from "../../program/shaped";
import { parameterOf, resultType, typeOf } from "./annotations";
import type { Catalog } from "./catalog";
import { printConstructor } from "./constructor-printer";
import { StatementPrinter } from "./statement-printer";
import { atom } from "./syntax";
import { docstring, indented } from "./text";

/** Classes must be printed in their order, since each may pass the options on to earlier ones. */
export function classLines(source: ModuleClass, catalog: Catalog): string[] {
  const { lines, attributes, borrows } = printConstructor(source, catalog);
  const methods = routinesOf(source).map((each) => methodLines(each, source, attributes, catalog));
  const blocks = [lines, ...methods].flatMap((block) => (block.length > 0 ? ["", ...block] : []));
  return [
    `class ${source.variable.name}(${borrows ? "support.Shared" : "rf.Module"}):`,
    ...indented([...docstring(`Was ${source.was}.`, catalog.pageWidth - 4), ...blocks]),
  ];
}

function methodLines(
  routine: Routine,
  source: ModuleClass,
  attributes: ReadonlyMap<Variable, string>,
  catalog: Catalog,
): string[] {
  const { model, options, inputs } = catalog.program;
  const { body, result, resultComment } = routine;
  const method = source.methods?.find((each) => each === routine);
  const isModel = routine === model;
  const given = isModel ? inputs.map(({ variable }) => variable) : routine.inputs;
  const bodyWith = (owner: string): string[] => {
    const printer = new StatementPrinter(catalog, [...body, result], 2, given);
    for (const { variable } of options)
      printer.spellings.set(variable, atom(`${owner}.${variable.name}`));
    for (const [variable, name] of attributes)
      printer.spellings.set(variable, atom(`self.${name}`));
    return printer.routine(body, result, resultComment);
  };
  // The options get a short name where that keeps a line from being broken.
  const [plain, short] = [bodyWith("self.options"), bodyWith("options")];
  const broken = (lines: readonly string[]): number =>
    lines.filter(({ length }) => length + 8 > catalog.pageWidth).length;
  const lines = broken(short) < broken(plain) ? ["options = self.options", ...short] : plain;

  const named = isModel ? given : method ? [] : (source.namedInputs ?? []);
  const keywords = named.map((each) => {
    const isOptional = inputs.some(
      ({ variable, optional }) => isModel && optional && variable === each,
    );
    return isOptional
      ? `${each.name}: ${typeOf({ ...each, optional: true }, catalog)} = None`
      : parameterOf(each, catalog);
  });
  const positional = given
    .filter((each) => !named.includes(each))
    .map((each) => parameterOf(each, catalog));
  const parameters = ["self", ...positional, ...(named.length > 0 ? ["*", ...keywords] : [])];
  const carries = inputs.some(({ variable }) => variable.type === "carried");
  const outputs = carries ? "dict[str, Tensor | dict[str, rf.State]]" : "dict[str, Tensor]";
  const type = isModel ? outputs : resultType(routine.outputs, catalog);
  return [
    `def ${method?.name ?? "__call__"}(${parameters.join(", ")}) -> ${type}:`,
    ...indented([
      ...(method?.comment ? docstring(method.comment, catalog.pageWidth - 8) : []),
      ...lines,
    ]),
  ];
}
