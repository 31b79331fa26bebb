import { dependenciesFirst, groupBy } from "../../program/collections";
import type { Expression, Member, Variable } from "../../program/program";
import type { ModuleClass } from "../../program/shaped";
import { countUses, reference, uses } from "../../program/walk";
import { parameterOf } from "./annotations";
import { type Catalog, codeOfRoutines } from "./catalog";
import { StatementPrinter } from "./statement-printer";
import { atom, callOf } from "./syntax";
import { indented, pythonName } from "./text";

export interface Constructor {
  /** None where the class has nothing to set up. */
  readonly lines: readonly string[];
  /** The attribute for each value that the other methods find on `self`. */
  readonly attributes: ReadonlyMap<Variable, string>;
  /** It uses modules or parameters that others own. */
  readonly borrows: boolean;
}

export function printConstructor(source: ModuleClass, catalog: Catalog): Constructor {
  const { model, options, derived } = catalog.program;
  const { members, parameters } = source;
  const isOption = (used: Variable): boolean => options.some(({ variable }) => variable === used);
  const inMethods = new Set(codeOfRoutines(source).flatMap(uses));
  const definitions = new Map(derived.map(({ variable, value }) => [variable, value]));
  const dims = dependenciesFirst([...members.flatMap(uses), ...inMethods], (used) =>
    definitions.has(used) ? uses(definitions.get(used)!) : [],
  ).filter((used) => definitions.has(used));
  const code = [...dims.map((dim) => definitions.get(dim)!), ...members];
  const useCounts = countUses(code);

  const keepsOptions = [...inMethods].some(isOption);
  const readsOptions = [...useCounts.keys()].some(
    (used) => isOption(used) || catalog.takingOptions.has(used),
  );
  const signature = ["self", ...parameters.map((each) => parameterOf(each, catalog))];
  if (keepsOptions || readsOptions) {
    catalog.takingOptions.add(source.variable);
    signature.splice(1, 0, `options: Options${source === model ? " | None = None" : ""}`);
  }

  const printer = new StatementPrinter(catalog, code, 2, parameters);
  const kept = parameters.filter((each) => inMethods.has(each));
  const attributes = new Map(
    [...kept, ...members.map(({ variable }) => variable)].map((each) => [each, each.name!]),
  );
  for (const { variable } of options)
    printer.spellings.set(variable, atom(`options.${variable.name}`));
  for (const { variable } of members)
    printer.spellings.set(variable, atom(`self.${variable.name}`));
  const dimLine = (dim: Variable): string[] => {
    const value = printer.print(definitions.get(dim)!);
    if (!inMethods.has(dim) && useCounts.get(dim) === 1 && value.text.length <= 36) {
      printer.spellings.set(dim, value);
      return [];
    }
    const isTaken = [...attributes.values()].includes(dim.name!);
    if (inMethods.has(dim)) attributes.set(dim, isTaken ? `${dim.name}_` : dim.name!);
    const owners = [
      inMethods.has(dim) && `self.${attributes.get(dim)}`,
      useCounts.has(dim) && dim.name,
    ];
    return [[...owners.filter(Boolean), value.text].join(" = ")];
  };
  const borrowed = kept.flatMap(({ type, name }) => (type === "member" ? `${name}=${name}` : []));
  const stored = kept.flatMap(({ type, name }) => (type === "member" ? [] : name!));
  const owners = [keepsOptions && "self.options", readsOptions && "options"].filter(Boolean);
  if (keepsOptions && source !== model) stored.unshift("options");
  const body = [
    ...(source === model && owners.length > 0
      ? [`${owners.join(" = ")} = options or Options()`]
      : []),
    ...storing(stored, catalog.pageWidth - 8),
    ...(borrowed.length > 0 ? [callOf("self.borrow", borrowed).text] : []),
    ...dims.flatMap(dimLine),
    ...members.flatMap((member) => printer.lines(member, () => [memberLine(member, printer)])),
    ...printer.lines({}, () => adjustmentLines(members, printer)),
  ];
  const lines = [
    `def __init__(${signature.join(", ")}):`,
    ...indented(["super().__init__()", ...body]),
  ];
  return {
    lines: body.length + parameters.length > 0 ? lines : [],
    attributes,
    borrows: body.some((line) => line.startsWith("self.borrow(")),
  };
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

/** The code for the parameters at these attribute chains; the member itself if they are all it has. */
function ownersOf(
  member: Member,
  chains: readonly (readonly string[])[],
  printer: StatementPrinter,
): string[] {
  const all = Object.keys((member.itemClass ? member.parts![0][1] : member).weights);
  const given = new Set(chains.map((chain) => chain.join(".")));
  const whole = printer.variable(member.variable).text;
  if (all.length > 0 && all.every((chain) => given.has(chain))) return [whole];
  return chains.map((chain) => {
    const path = chain.reduce<Expression>(
      (owner, name) => ({ kind: "property", owner, name }),
      reference(member.variable),
    );
    const { text } = printer.print(path);
    return member.itemClass ? `*(each${text.slice(whole.length)} for each in ${whole})` : text;
  });
}

/** Sets what is set after construction. What several parameters share is said once. */
function adjustmentLines(members: readonly Member[], printer: StatementPrinter): string[] {
  const settingOf = ([path, value]: NonNullable<Member["assignments"]>[number]): string =>
    `${pythonName(path.at(-1)!)}=${printer.print(value).text}`;
  const adjusted = members.flatMap((member) =>
    [...groupBy(member.assignments ?? [], settingOf)].flatMap(([setting, alike]) => {
      const chains = alike.map(([path]) => path.slice(0, -1));
      return ownersOf(member, chains, printer).map((owner) => ({ setting, owner }));
    }),
  );
  const every = members.map(({ variable }) => `self.${variable.name}`).join(", ");
  const bySetting = [...groupBy(adjusted, ({ setting }) => setting)].map(([setting, alike]) => {
    const owners = alike.map(({ owner }) => owner).join(", ");
    return { setting, owners: owners === every ? "self" : owners };
  });
  return [...groupBy(bySetting, ({ owners }) => owners)].map(
    ([owners, alike]) =>
      callOf("support.adjust", [owners, ...alike.map(({ setting }) => setting)]).text,
  );
}
