import type { ClassDeclarationStructure, OptionalKind } from "ts-morph";
import { append, dependenciesFirst, groupBy } from "../program/collections";
import type { Expression, Member, Variable } from "../program/program";
import type { Definition, ModuleClass, Program } from "../program/shaped";
import { type Code, countUses, uses, variableOf } from "../program/walk";
import { CodePrinter } from "./code-printer";
import { attribute, docComment, entry, wrappedComment } from "./text";

/** Prints the classes of one program, each after those that it uses. */
export class ClassPrinter {
  private readonly options: Map<Variable, number>;
  private readonly derived: Map<Variable, Definition>;
  private readonly takingOptions = new Set<Variable>();

  constructor(private readonly program: Program) {
    this.options = new Map(program.options.map(({ variable }, at) => [variable, at]));
    this.derived = new Map(program.derived.map((dim) => [dim.variable, dim]));
  }

  print(source: ModuleClass): OptionalKind<ClassDeclarationStructure> {
    const isModel = source === this.program.model;
    const { members, body, result } = source;
    const forward = this.method([...body, result], "this.options");
    const construction = this.method(members, "options");
    for (const { variable } of members) {
      construction.printer.spellings.set(variable, `this.${variable.name}`);
    }
    const stored = source.parameters.filter((parameter) => forward.printer.isUsed(parameter));
    for (const variable of [...stored, ...members.map((member) => member.variable)]) {
      forward.printer.spellings.set(variable, `this.${variable.name}`);
    }

    const parameters = source.parameters.map((parameter) => ({
      name: parameter.name!,
      type: construction.printer.type(parameter),
      isReadonly: stored.includes(parameter),
    }));
    const properties = members.map((member) => ({
      name: member.variable.name!,
      type: memberType(member, construction.printer),
      isReadonly: true,
    }));
    const statements = ["super();", ...construction.opening()];
    statements.push(...members.map((member) => memberLines(member, construction.printer)));
    statements.push(...assignmentLines(members, construction.printer));
    if (isModel && this.options.size > 0) {
      const merged = "{ ...defaultOptions, ...overrides }";
      if (forward.needsOptions) {
        properties.unshift({ name: "options", type: "Options", isReadonly: true });
      }
      const value = forward.needsOptions ? `this.options = ${merged}` : merged;
      statements.splice(
        1,
        0,
        construction.needsOptions ? `const options = ${value};` : `${value};`,
      );
      parameters.push({ name: "overrides", type: "Partial<Options> = {}", isReadonly: false });
    } else if (!isModel && (construction.needsOptions || forward.needsOptions)) {
      this.takingOptions.add(source.variable);
      parameters.unshift({ name: "options", type: "Options", isReadonly: forward.needsOptions });
    }

    const { printer } = forward;
    const lines = [...forward.opening(), ...printer.statements(body)];
    if (result.kind !== "list" || result.items.length > 0) {
      lines.push(`return ${printer.expression(result)};`);
    }
    return {
      leadingTrivia: `${docComment(`Was ${source.was}.`)}\n`,
      name: source.variable.name,
      isExported: isModel,
      extends: "nn.Module",
      properties,
      ctors:
        statements.length + parameters.length > 1
          ? [{ parameters, statements: statements.join("\n") }]
          : [],
      methods: [
        {
          name: "forward",
          parameters: isModel
            ? this.inputsParameter([...body, result])
            : source.inputs.map((input) => printer.parameter(input)),
          returnType: isModel ? undefined : resultType(result, source.outputs, printer),
          statements: lines.join("\n"),
        },
      ],
    };
  }

  private inputsParameter(code: readonly Code[]): { name: string; type: string }[] {
    const used = new Set(code.flatMap(uses).map((variable) => variable.narrows ?? variable));
    const entries = this.program.inputs
      .filter(({ variable }) => used.has(variable))
      .map(({ key, variable }) => entry(key, variable.name!));
    return [{ name: entries.length > 0 ? `{ ${entries.join(", ")} }` : "_inputs", type: "Inputs" }];
  }

  /** A printer for a method, and the lines that bring the options that it needs into scope. */
  private method(
    code: readonly Code[],
    options: string,
  ): { printer: CodePrinter; needsOptions: boolean; opening(): string[] } {
    const derived = dependenciesFirst(code.flatMap(uses), (used) =>
      this.derived.has(used) ? uses(this.derived.get(used)!.value) : [],
    ).flatMap((used) => this.derived.get(used) ?? []);
    const all = [...derived.map(({ value }) => value), ...code];
    const printer = new CodePrinter(all, this.takingOptions, options);
    const counts = countUses(all);
    const needed = [...counts.keys()]
      .filter((used) => this.options.has(used))
      .sort((one, other) => this.options.get(one)! - this.options.get(other)!);
    const passesOn = [...counts.keys()].some((used) => this.takingOptions.has(used));
    const opening = (): string[] => {
      const lines: string[] = [];
      const unpacked = new Set<Variable>();
      let room = 82 - options.length;
      for (const option of needed.toSorted((one, other) => counts.get(other)! - counts.get(one)!)) {
        const isWorthALine = needed.length > 1 || counts.get(option)! > 1;
        room -= option.name!.length + 2;
        if (room >= -2 && isWorthALine) unpacked.add(option);
        else printer.spellings.set(option, `${options}.${option.name}`);
      }
      if (unpacked.size > 0) {
        const names = needed.filter((option) => unpacked.has(option)).map(({ name }) => name);
        lines.push(`const { ${names.join(", ")} } = ${options};`);
      }
      for (const { variable, value } of derived) {
        const text = printer.expression(value);
        if (counts.get(variable) === 1 && text.length <= 32) printer.spellings.set(variable, text);
        else lines.push(`const ${variable.name} = ${text};`);
      }
      return lines;
    };
    return { printer, needsOptions: needed.length > 0 || passesOn, opening };
  }
}

function resultType(
  result: Expression,
  outputs: readonly Variable[],
  printer: CodePrinter,
): string {
  const types = outputs.map((output) => printer.type(output));
  if (types.length === 0) return "void";
  return result.kind === "list" ? `[${types.join(", ")}]` : types[0];
}

function memberType({ value, libraryType, itemClass }: Member, printer: CodePrinter): string {
  if (itemClass) return `nn.ModuleList<${printer.expression(itemClass)}>`;
  if (libraryType) return `nn.${libraryType}`;
  if (value.kind === "new") return printer.expression(value.callee);
  const other = variableOf(value);
  return other ? printer.type(other) : "nn.Parameter";
}

function memberLines({ variable, value, comment }: Member, printer: CodePrinter): string {
  const line = `${printer.name(variable)} = ${printer.expression(value)};`;
  return [...wrappedComment(comment ?? "", 4), line].join("\n");
}

const isAdjustment = (path: readonly string[]): boolean =>
  ["weightDecay", "initial", "trainable"].includes(path[path.length - 1]);

/** Sets what is set after construction. What three or more members share is said once. */
function assignmentLines(members: readonly Member[], printer: CodePrinter): string[] {
  const lines: string[] = [];
  const owners = new Map<string, Member[]>();
  for (const member of members) {
    for (const [path, value] of member.assignments ?? []) {
      const text = `${path.map(attribute).join("")} = ${printer.expression(value)};`;
      const key = isAdjustment(path) && !member.itemClass ? text : undefined;
      const name = printer.name(member.variable);
      if (key) append(owners, key, member);
      else
        lines.push(member.itemClass ? `for (const module of ${name}) module${text}` : name + text);
    }
  }
  const byOwners = groupBy(owners, ([, sharing]) =>
    sharing.map(({ variable }) => printer.name(variable)).join(", "),
  );
  for (const [names, shared] of byOwners) {
    const texts = shared.map(([text]) => text);
    const sharing = shared[0][1];
    if (sharing.length * texts.length <= 2 || sharing.length === 1) {
      for (const { variable } of sharing) {
        for (const text of texts) lines.push(printer.name(variable) + text);
      }
    } else {
      lines.push(`for (const module of [${names}]) {`, ...texts.map((t) => `module${t}`), "}");
    }
  }
  return lines;
}
