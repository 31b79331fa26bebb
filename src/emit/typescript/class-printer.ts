import type { ClassDeclarationStructure, OptionalKind } from "ts-morph";
import { dependenciesFirst } from "../../program/collections";
import type { Member, Variable } from "../../program/program";
import type { Definition, ModuleClass, Program } from "../../program/shaped";
import { type Code, countUses, uses, variableOf } from "../../program/walk";
import { adjustmentLines } from "./adjustments";
import { CodePrinter } from "./code-printer";
import { docComment, entry, quoted, wrappedComment } from "./text";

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
    construction.printer.reserve(source.parameters);
    forward.printer.reserve(source.inputs);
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
    statements.push(...adjustmentLines(source, construction.printer));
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
    const signature = isModel
      ? { parameters: this.inputsParameter([...body, result]), opening: [] }
      : forwardSignature(source, printer);
    const lines = [...signature.opening, ...forward.opening(), ...printer.statements(body)];
    if (source.resultComment) lines.push(...wrappedComment(source.resultComment, 4));
    if (result.kind !== "list" || result.items.length > 0) {
      lines.push(...printer.withValue("return ", result));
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
          parameters: signature.parameters,
          returnType: isModel ? undefined : resultType(source.outputs, printer),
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
      const rows: Variable[][] = [];
      let room = 0;
      for (const option of needed) {
        if (option.name!.length > room) {
          rows.push([]);
          room = 82 - options.length;
        }
        rows[rows.length - 1].push(option);
        room -= option.name!.length + 2;
      }
      for (const row of rows) {
        if (row.length === 1 && counts.get(row[0]) === 1) {
          printer.spellings.set(row[0], `${options}.${row[0].name}`);
        } else {
          lines.push(`const { ${row.map(({ name }) => name).join(", ")} } = ${options};`);
        }
      }
      for (const { variable, value } of derived) {
        const text = printer.expression(value);
        if (counts.get(variable) === 1 && text.length <= Math.max(24, variable.name!.length + 8))
          printer.spellings.set(variable, text);
        else lines.push(`const ${variable.name} = ${text};`);
      }
      return lines;
    };
    return { printer, needsOptions: needed.length > 0 || passesOn, opening };
  }
}

function forwardSignature(
  { inputs, namedInputs = [] }: ModuleClass,
  printer: CodePrinter,
): { parameters: { name: string; type: string }[]; opening: string[] } {
  const parameters = inputs
    .filter((input) => !namedInputs.includes(input))
    .map((input) => printer.parameter(input));
  if (namedInputs.length === 0) return { parameters, opening: [] };
  const names = namedInputs.map((input) => printer.name(input));
  const name = printer.freeName("inputs");
  const type = `Record<${names.map(quoted).join(" | ")}, nn.Tensor>`;
  const opening = [`const { ${names.join(", ")} } = ${name};`];
  return { parameters: [{ name, type }, ...parameters], opening };
}

function resultType(outputs: readonly Variable[], printer: CodePrinter): string {
  const types = outputs.map((output) => printer.type(output));
  if (types.length === 0) return "void";
  return types.length > 1 ? `[${types.join(", ")}]` : types[0];
}

function memberType({ value, libraryType, itemClass }: Member, printer: CodePrinter): string {
  if (itemClass) return `nn.ModuleList<${printer.expression(itemClass)}>`;
  if (libraryType) return `nn.${libraryType}`;
  if (value.kind === "new") return printer.expression(value.callee);
  const other = variableOf(value);
  return other ? printer.type(other) : "nn.Parameter";
}

function memberLines({ variable, value, comment }: Member, printer: CodePrinter): string {
  const lines = printer.withValue(`${printer.name(variable)} = `, value, variable.name);
  return [...wrappedComment(comment ?? "", 4), ...lines].join("\n");
}
