/** What the printers look up about the program as a whole. */
import { append } from "../../program/collections";
import type { Expression, Variable } from "../../program/program";
import { type ModuleClass, type Program, routinesOf } from "../../program/shaped";
import { allStatements, calledName, type Code, variableOf, visit } from "../../program/walk";
import type { Problem } from "../../support/problems";

export type RecordExpression = Extract<Expression, { kind: "record" }>;
export type Construction = Extract<Expression, { kind: "new" }>;

export function partsOf(code: Code): Expression[] {
  const parts: Expression[] = [];
  const note = <Part extends Expression>(part: Part): Part => (parts.push(part), part);
  visit(code, { leaf: note, after: note });
  return parts;
}

export const codeOfRoutines = (moduleClass: ModuleClass): Code[] =>
  routinesOf(moduleClass).flatMap(({ body, result }) => [...body, result]);

export class Catalog {
  /** What has no Python form. */
  readonly refusals: Problem[] = [];
  /** The classes whose constructor takes the options first. */
  readonly takingOptions = new Set<Variable>();
  /** The groups of options that stand at the top of the file. */
  readonly optionGroups = new Map<Variable, RecordExpression>();
  readonly classes: ReadonlyMap<Variable, ModuleClass>;
  /** For a member, an option, a constructor's parameter or an item of a list: what it may be. */
  private readonly values = new Map<Variable, Expression[]>();

  constructor(
    readonly program: Program,
    readonly pageWidth: number,
  ) {
    const all = [...program.classes, program.model];
    this.classes = new Map(all.map((each) => [each.variable, each]));
    for (const { variable, value } of [...program.constants, ...program.options]) {
      if (value.kind === "record") this.optionGroups.set(variable, value);
      append(this.values, variable, value);
    }
    for (const each of all) {
      for (const { variable, value } of each.members) append(this.values, variable, value);
      for (const part of each.members.flatMap(partsOf)) {
        if (part.kind !== "new") continue;
        const parameters = this.classes.get(variableOf(part.callee)!)?.parameters ?? [];
        parameters.forEach((parameter, at) => append(this.values, parameter, part.args[at]));
      }
      for (const statement of routinesOf(each).flatMap(({ body }) => allStatements(body)))
        if (statement.kind === "repeat" && statement.item)
          append(this.values, statement.item, statement.over);
    }
  }

  /** The expressions that a value may come from, through options, parameters and lists. */
  originsOf(value: Expression, seen = new Set<Variable>()): Expression[] {
    const through = (parts: readonly (Expression | undefined)[]): Expression[] =>
      parts.flatMap((part) => (part ? this.originsOf(part, seen) : []));
    switch (value.kind) {
      case "variable":
        if (seen.has(value.variable)) return [];
        seen.add(value.variable);
        return through(this.values.get(value.variable) ?? []);
      case "list":
        return through(value.items);
      case "element":
        return through([value.list, value.fallback]);
      case "ifEqual":
        return through([value.then, value.otherwise]);
      case "lambda":
        return through([value.result]);
      case "property": {
        const owners = through([value.owner]).flatMap(
          (owner) => this.classOf(owner)?.members ?? [],
        );
        const members = owners.filter(({ variable }) => variable.name === value.name);
        return members.length > 0 ? through(members.map((member) => member.value)) : [value];
      }
      default:
        return (value.kind === "call" || value.kind === "new") &&
          calledName(value)?.startsWith("ModuleList")
          ? through([value.args.at(-1)])
          : [value];
    }
  }

  /** For the `new` of one of the program's classes, that class. */
  classOf(made: Expression): ModuleClass | undefined {
    return made.kind === "new" ? this.classes.get(variableOf(made.callee)!) : undefined;
  }

  /** The variable that says what kind of value this is, where there is one. */
  declarationOf(value: Expression): Variable | undefined {
    if (value.kind === "variable") return value.variable;
    if (value.kind === "element") return this.declarationOf(value.list);
    if (value.kind === "ifEqual") return this.declarationOf(value.then);
    if (value.kind !== "property") return undefined;
    const type = variableOf(this.declarationOf(value.owner)?.instanceOf);
    const fields = this.program.records.find(({ variable }) => variable === type)?.fields;
    return fields?.find(({ name }) => name === value.name);
  }

  isDim(value: Expression): boolean {
    if (value.kind === "library") return value.name.endsWith("Dim");
    if (value.kind === "ifEqual") return this.isDim(value.then);
    if (value.kind === "call") {
      if (value.callee.kind === "property") return this.isDim(value.callee.owner);
      return ["FeatureDim", "SpatialDim", "sequenceDimOf"].includes(calledName(value) ?? "");
    }
    if (value.kind === "property" && variableOf(value.owner)?.type === "loop")
      return value.name === "axis";
    return this.declarationOf(value)?.type === "dim";
  }
}
