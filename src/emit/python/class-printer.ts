import { dependenciesFirst, groupBy } from "../../program/collections";
import type { Member, Variable } from "../../program/program";
import { type ModuleClass, type Routine, routinesOf } from "../../program/shaped";
import { type Code, countUses, reference, uses } from "../../program/walk";
import { parameterOf, resultType, typeOf } from "./annotations";
import { type Catalog, codeOfRoutines } from "./catalog";
import { StatementPrinter } from "./statement-printer";
import { atom, callOf } from "./syntax";
import { docstring, indented, pythonName } from "./text";

/** Classes must be printed in their order, since each may pass the options on to earlier ones. */
export function classLines(source: ModuleClass, catalog: Catalog): string[] {
  const { model, options, derived } = catalog.program;
  const isModel = source === model;
  const isOption = (used: Variable): boolean => options.some(({ variable }) => variable === used);
  const inRoutines = countUses(codeOfRoutines(source));
  const definitions = new Map(derived.map(({ variable, value }) => [variable, value]));
  const ownDerived = dependenciesFirst(
    [...source.members.flatMap(uses), ...inRoutines.keys()],
    (used) => (definitions.has(used) ? uses(definitions.get(used)!) : []),
  ).filter((used) => definitions.has(used));
  const code: Code[] = [...ownDerived.map((dim) => definitions.get(dim)!), ...source.members];
  const inConstructor = countUses(code);
  const keepsOptions = [...inRoutines.keys()].some(isOption);
  const passesOptions = [...inConstructor.keys()].some(
    (used) => isOption(used) || catalog.takingOptions.has(used),
  );
  const takesOptions = keepsOptions || passesOptions || (isModel && options.length > 0);
  if (takesOptions) catalog.takingOptions.add(source.variable);

  const printer = new StatementPrinter(catalog, code, 2, source.parameters);
  spellAsAttributes(
    printer,
    "options",
    options.map(({ variable }) => variable),
  );
  const kept = [...source.parameters, ...ownDerived].filter((each) => inRoutines.has(each));
  const attributes = [...kept, ...source.members.map(({ variable }) => variable)];
  spellAsAttributes(
    printer,
    "self",
    attributes.filter((each) => !source.parameters.includes(each)),
  );
  const borrowed = kept
    .filter(({ type }) => type === "member")
    .map(({ name }) => `${name}=${name}`);
  const stored = kept
    .filter((each) => each.type !== "member" && !definitions.has(each))
    .map(({ name }) => name!);
  if (keepsOptions && !isModel) stored.unshift("options");
  const owners = [
    ...(keepsOptions ? ["self.options"] : []),
    ...(passesOptions || !keepsOptions ? ["options"] : []),
  ];
  const construction = [
    ...(isModel && takesOptions ? [[...owners, "options or Options()"].join(" = ")] : []),
    ...storing(stored, catalog.pageWidth - 8),
    ...(borrowed.length > 0 ? [callOf("self.borrow", borrowed).text] : []),
    ...ownDerived.flatMap((dim) => {
      const value = printer.print(definitions.get(dim)!);
      const name = printer.variable(dim).text;
      if (inRoutines.has(dim) && inConstructor.has(dim))
        printer.spellings.set(dim, atom(dim.name!));
      const isShort =
        inConstructor.get(dim) === 1 && !inRoutines.has(dim) && value.text.length <= 36;
      if (isShort) printer.spellings.set(dim, value);
      return isShort
        ? []
        : [...new Set([name, printer.variable(dim).text]), value.text].join(" = ");
    }),
    ...source.members.flatMap((member) =>
      printer.lines(member, () => [memberLine(member, printer)]),
    ),
    ...printer.lines({}, () => adjustmentLines(source, printer)),
  ];
  const parameters = source.parameters.map((each) => parameterOf(each, catalog));
  if (takesOptions) parameters.unshift(`options: Options${isModel ? " | None = None" : ""}`);
  const signature = `def __init__(${["self", ...parameters].join(", ")}):`;

  const methods = routinesOf(source).map((routine) =>
    methodLines(routine, source, attributes, catalog),
  );
  const blocks = [
    docstring(`Was ${source.was}.`, catalog.pageWidth - 4),
    ...(construction.length + parameters.length > 0
      ? [[signature, ...indented(["super().__init__()", ...construction])]]
      : []),
    ...methods,
  ];
  const borrows = construction.some((line) => line.startsWith("self.borrow("));
  const head = `class ${source.variable.name}(${borrows ? "support.Shared" : "rf.Module"}):`;
  return [head, ...indented(blocks.flatMap((block) => ["", ...block]).slice(1))];
}

function spellAsAttributes(
  printer: StatementPrinter,
  owner: string,
  variables: readonly Variable[],
): void {
  for (const each of variables) printer.spellings.set(each, atom(`${owner}.${each.name}`));
}

/** `self.a, self.b = a, b`, in as few lines as fit. */
function storing(names: readonly string[], room: number): string[] {
  const line = (row: readonly string[]): string =>
    `${row.map((name) => `self.${name}`).join(", ")} = ${row.join(", ")}`;
  const rows: string[][] = [];
  for (const name of names) {
    const row = rows.at(-1);
    if (row && line([...row, name]).length <= room) row.push(name);
    else rows.push([name]);
  }
  return rows.map(line);
}

function memberLine({ variable, value }: Member, printer: StatementPrinter): string {
  const { text } = printer.print(value);
  const isMade = value.kind === "new" || value.kind === "call";
  return isMade ? `self.${variable.name} = ${text}` : `self.borrow(${variable.name}=${text})`;
}

/** Sets what is set after construction. What several parameters share is said once. */
function adjustmentLines({ members }: ModuleClass, printer: StatementPrinter): string[] {
  const adjusted = members.flatMap((member) => {
    const all = Object.keys((member.itemClass ? member.parts![0][1] : member).weights);
    const setting = ([path, value]: NonNullable<Member["assignments"]>[number]): string =>
      `${pythonName(path.at(-1)!)}=${printer.print(value).text}`;
    return [...groupBy(member.assignments ?? [], setting)].flatMap(([text, alike]) => {
      const chains = alike.map(([path]) => path.slice(0, -1));
      const owner = reference(member.variable);
      const isWhole =
        all.length > 0 && all.every((chain) => chains.some((each) => each.join(".") === chain));
      const paths = isWhole ? [[]] : chains;
      return paths.map((path) => {
        const part = printer.print(
          path.reduce<Member["value"]>(
            (whole, name) => ({ kind: "property", owner: whole, name }),
            owner,
          ),
        ).text;
        const list = printer.print(owner).text;
        const inEach = member.itemClass && !isWhole;
        return {
          text,
          owner: inEach ? `*(module${part.slice(list.length)} for module in ${list})` : part,
        };
      });
    });
  });
  const every = members.map(({ variable }) => `self.${variable.name}`).join();
  const bySetting = [...groupBy(adjusted, ({ text }) => text)].map(([text, alike]) => {
    const owners = alike.map(({ owner }) => owner);
    return { text, owners: owners.join() === every ? ["self"] : owners };
  });
  return [...groupBy(bySetting, ({ owners }) => owners.join()).values()].map(
    (alike) =>
      callOf("support.adjust", [...alike[0].owners, ...alike.map(({ text }) => text)]).text,
  );
}

function methodLines(
  routine: Routine,
  source: ModuleClass,
  attributes: readonly Variable[],
  catalog: Catalog,
): string[] {
  const { model, options, inputs } = catalog.program;
  const { body, result, resultComment } = routine;
  const method = source.methods?.find((each) => each === routine);
  const isModel = routine === model;
  const given = isModel ? inputs.map(({ variable }) => variable) : routine.inputs;
  const bodyWith = (owner: string): string[] => {
    const printer = new StatementPrinter(catalog, [...body, result], 2, given);
    spellAsAttributes(
      printer,
      owner,
      options.map(({ variable }) => variable),
    );
    spellAsAttributes(printer, "self", attributes);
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
