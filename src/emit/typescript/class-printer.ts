import type { ClassDeclarationStructure, OptionalKind } from "ts-morph";
import { dependenciesFirst } from "../../program/collections";
import type { Member, Variable } from "../../program/program";
import type { Definition, ModuleClass, Program, Routine } from "../../program/shaped";
import { routinesOf } from "../../program/shaped";
import { type Code, countUses, uses, variableOf } from "../../program/walk";
import { adjustmentLines } from "./adjustments";
import { CodePrinter } from "./code-printer";
import { forwardOverloads } from "./types";
import { docComment, entry, quoted, wrappedComment } from "./text";

interface MethodPrinter {
  readonly printer: CodePrinter;
  readonly needsOptions: boolean;
  opening(): string[];
}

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
    const { members, methods = [] } = source;
    const routines = routinesOf(source).map(({ inputs, body, result }) => {
      const routine = this.method([...body, result], "this.options");
      routine.printer.reserve(inputs);
      return routine;
    });
    const [forward, ...others] = routines;
    const keepsOptions = routines.some(({ needsOptions }) => needsOptions);
    const construction = this.method(members, "options");
    for (const { variable } of members) {
      construction.printer.spellings.set(variable, `this.${variable.name}`);
    }
    construction.printer.reserve(source.parameters);
    const stored = source.parameters.filter((parameter) =>
      routines.some(({ printer }) => printer.isUsed(parameter)),
    );
    for (const variable of [...stored, ...members.map((member) => member.variable)]) {
      for (const { printer } of routines) printer.spellings.set(variable, `this.${variable.name}`);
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
      if (keepsOptions) {
        properties.unshift({ name: "options", type: "Options", isReadonly: true });
      }
      const value = keepsOptions ? `this.options = ${merged}` : merged;
      statements.splice(
        1,
        0,
        construction.needsOptions ? `const options = ${value};` : `${value};`,
      );
      parameters.push({ name: "overrides", type: "Partial<Options> = {}", isReadonly: false });
    } else if (!isModel && (construction.needsOptions || keepsOptions)) {
      this.takingOptions.add(source.variable);
      parameters.unshift({ name: "options", type: "Options", isReadonly: keepsOptions });
    }

    const { printer } = forward;
    const overloads = isModel ? forwardOverloads(this.program) : [];
    const signature = isModel
      ? { parameters: this.inputsParameter([...source.body, source.result]), opening: [] }
      : forwardSignature(source, printer);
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
        ...methods.map((method, at) => ({
          leadingTrivia: `${docComment(method.comment)}\n`,
          name: method.name,
          parameters: method.inputs.map((input) => others[at].printer.parameter(input)),
          returnType: resultType(method.outputs, printer),
          statements: routineLines(method, others[at]).join("\n"),
        })),
        {
          overloads,
          name: "forward",
          parameters: signature.parameters,
          returnType: isModel ? overloads.at(-1)?.returnType : resultType(source.outputs, printer),
          statements: [...signature.opening, ...routineLines(source, forward)].join("\n"),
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
  private method(code: readonly Code[], options: string): MethodPrinter {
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

function routineLines(
  { body, result, resultComment = "" }: Routine,
  { printer, opening }: MethodPrinter,
): string[] {
  const lines = [...opening(), ...printer.statements(body), ...wrappedComment(resultComment, 4)];
  const isVoid = result.kind === "list" && result.items.length === 0;
  return isVoid ? lines : [...lines, ...printer.withValue("return ", result)];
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
