import type { Assignment, Expression, Guard, Repeat } from "../../program/program";
import type { Statement, Variable } from "../../program/program";
import {
  calledName,
  type Code,
  countUses,
  isOption,
  reference,
  targets,
  uses,
  variableOf,
} from "../../program/walk";
import { pageWidth } from "./layout";
import { loopLines } from "./loop-printer";
import { attribute, entry, isIdentifier, numberText, quoted, tuplePattern } from "./text";
import { wrappedComment } from "./text";

type Lambda = Extract<Expression, { kind: "lambda" }>;

const typeNames: Record<Variable["type"], string> = {
  tensor: "nn.Tensor",
  dim: "nn.Dim",
  number: "number",
  state: "nn.LayerState",
  carried: "nn.CarriedState",
  loop: "nn.Loop",
  target: "nn.Tensor | nn.SearchFunc",
  member: "nn.Module",
  record: "object",
  function: "(...args: nn.Tensor[]) => nn.Tensor",
  class: "typeof nn.Module",
};

/** Prints the statements and expressions of one function or method. */
export class CodePrinter {
  private readonly useCounts: Map<Variable, number>;
  /** How to spell the variables that are not plain identifiers here. */
  readonly spellings = new Map<Variable, string>();
  /** Variables that a repeat assigns to something declared before it. */
  private readonly declared = new Set<Variable>();
  private readonly taken = new Set<string | undefined>(["defaultOptions"]);
  private indentation = 4;
  readonly fits = (line: string): boolean => this.indentation + line.length <= pageWidth;

  constructor(
    code: readonly Code[],
    /** The classes whose constructor takes the options first, and how those are spelled here. */
    private readonly takingOptions: ReadonlySet<Variable> = new Set(),
    private readonly options = "options",
  ) {
    this.useCounts = countUses(code);
    this.reserve(this.useCounts.keys());
  }

  isUsed(variable: Variable): boolean {
    return this.useCounts.has(variable);
  }

  name(variable: Variable): string {
    const name = this.spellings.get(variable) ?? (variable.narrows ?? variable).name;
    if (name === undefined) throw new Error(`Nothing defines the value for ${variable.hint}.`);
    return name;
  }

  type(variable: Variable): string {
    const type = variable.instanceOf
      ? this.expression(variable.instanceOf)
      : typeNames[variable.type];
    if (variable.isModuleList) return `nn.ModuleList<${type}>`;
    return variable.list ? `${type}[]` : variable.optional ? `${type} | undefined` : type;
  }

  parameter(variable: Variable): { name: string; type: string } {
    const name = `${this.isUsed(variable) ? "" : "_"}${this.name(variable)}`;
    const byDefault = variable.byDefault ? ` = ${this.expression(variable.byDefault)}` : "";
    return { name, type: this.type(variable) + byDefault };
  }

  expression(source: Expression): string {
    const all = (parts: readonly Expression[]): string[] => parts.map((e) => this.expression(e));
    switch (source.kind) {
      case "literal":
        if (typeof source.value === "number") return numberText(source.value);
        return typeof source.value === "string" ? quoted(source.value) : String(source.value);
      case "variable":
        return this.name(source.variable);
      case "self":
        return "this";
      case "library":
        return `nn.${source.name}`;
      case "property":
        return this.operand(source.owner) + attribute(source.name);
      case "call":
        return `${this.operand(source.callee)}(${all(source.args).join(", ")})`;
      case "new": {
        const callee = variableOf(source.callee);
        const args = all(source.args);
        if (callee && this.takingOptions.has(callee)) args.unshift(this.options);
        return `new ${this.expression(source.callee)}(${args.join(", ")})`;
      }
      case "list":
        return `[${all(source.items).join(", ")}]`;
      case "record": {
        const entries = source.entries.map(([key, value]) => entry(key, this.expression(value)));
        if (source.spread) entries.push(`...${this.expression(source.spread)}`);
        return `{ ${entries.join(", ")} }`;
      }
      case "arithmetic":
        return `${this.operand(source.left)} ${source.operator} ${this.operand(source.right)}`;
      case "lambda":
        return this.lambda(source);
      case "element": {
        const element = `${this.operand(source.list)}[${this.expression(source.index)}]`;
        // Under `noUncheckedIndexedAccess`, which `tsc --init` sets, an element may be undefined.
        return source.fallback ? `${element} ?? ${this.operand(source.fallback)}` : `${element}!`;
      }
      case "ifEqual": {
        const [left, right, then, otherwise] = all([
          source.left,
          source.right,
          source.then,
          source.otherwise,
        ]);
        return `${left} === ${right} ? ${then} : ${otherwise}`;
      }
      case "times": {
        const parameters = this.isUsed(source.index) ? `_, ${this.name(source.index)}` : "";
        const item = this.operand(source.item);
        const list = variableOf(source.count);
        return list?.type === "member"
          ? `${this.name(list)}.map((${parameters}) => ${item})`
          : `Array.from({ length: ${this.expression(source.count)} }, (${parameters}) => ${item})`;
      }
    }
  }

  /** The formatter takes away the brackets that are not needed. */
  private operand(source: Expression): string {
    const text = this.expression(source);
    return ["variable", "self", "library", "call", "property"].includes(source.kind)
      ? text
      : `(${text})`;
  }

  private lambda({ parameters, body, result }: Lambda): string {
    const list = parameters
      .map((each) => ({ ...this.parameter(each), isIndex: each.role === "index" }))
      .map(({ name, type, isIndex }) => (isIndex ? name : `${name}: ${type}`));
    if (body.length === 0) return `(${list.join(", ")}) => ${this.operand(result)}`;
    const lines = [...this.nested(body), `return ${this.expression(result)};`];
    return `(${list.join(", ")}) => {\n${lines.join("\n")}\n}`;
  }

  statements(body: readonly Statement[]): string[] {
    return body.flatMap((statement) => [
      ...wrappedComment(statement.comment ?? "", this.indentation),
      ...this.statement(statement),
    ]);
  }

  nested(body: readonly Statement[]): string[] {
    this.indentation += 2;
    const lines = this.statements(body);
    this.indentation -= 2;
    return lines;
  }

  private statement(statement: Statement): string[] {
    switch (statement.kind) {
      case "assign":
        return this.assignment(statement);
      case "guard":
        return [this.guard(statement)];
      case "loop":
        return loopLines(this, statement);
      case "repeat":
        return this.repeat(statement);
    }
  }

  private assignment(statement: Assignment): string[] {
    const bound = targets(statement);
    const names = bound.map((target) => (this.isUsed(target) ? this.name(target) : ""));
    const keyword = bound.some((target) => target.overwrites ?? this.declared.has(target))
      ? ""
      : bound.some((target) => target.reassigned)
        ? "let "
        : "const ";
    const pattern = "type" in statement.target ? names[0] : tuplePattern(names);
    const start = pattern ? `${keyword}${pattern} = ` : "";
    return this.withValue(start, statement.value);
  }

  /** One line; or two, with a call's options first, where the call would take a line for each. */
  withValue(start: string, value: Expression, subject?: string): string[] {
    const line = `${start}${this.expression(value)};`;
    if (this.fits(line) || (value.kind !== "call" && value.kind !== "new")) return [line];
    const [first, ...others] = value.args;
    if (first?.kind === "record" && calledName(value) === "forward") {
      const name = this.freeName("inputs");
      const args = [reference({ type: "function", hint: "", name }), ...others];
      const call = `${start}${this.expression({ ...value, args })};`;
      return [`const ${name} = ${this.expression(first)};`, call];
    }
    const options = value.args.at(-1);
    if (options?.kind !== "record" || options.entries.length + (options.spread ? 1 : 0) < 2)
      return [line];
    const owner = value.callee.kind === "property" ? variableOf(value.callee.owner) : undefined;
    const called = calledName(value)
      ?.replace(/^.*(?=[A-Z][a-z]+$)/, "")
      .toLowerCase();
    const stems =
      owner?.type === "member"
        ? [owner.name]
        : value.kind === "new"
          ? [subject, called]
          : [calledName(value)];
    // Options such as `mode` take only certain values, and some results have the shape of `axis`.
    const isExact = options.entries.some(
      ([key, part]) =>
        part.kind === "list" ||
        isOption(key, "direction") ||
        (part.kind === "literal" && typeof part.value === "string"),
    );
    for (const stem of stems) {
      const name = `${stem}Options`;
      const args = [...value.args.slice(0, -1), reference({ type: "function", hint: "", name })];
      const lines = [
        `const ${name} = ${this.expression(options)}${isExact ? " as const" : ""};`,
        `${start}${this.expression({ ...value, args })};`,
      ];
      if (!stem || !isIdentifier(stem) || this.taken.has(name) || !lines.every(this.fits)) continue;
      this.taken.add(name);
      return lines;
    }
    return [line];
  }

  reserve(variables: Iterable<Variable>): void {
    for (const { name } of variables) this.taken.add(name);
  }

  /** Takes a name that hides no other. */
  freeName(wish: string): string {
    let name = wish;
    while (this.taken.has(name)) name = `more${name[0].toUpperCase()}${name.slice(1)}`;
    this.taken.add(name);
    return name;
  }

  private guard({ inputs, acceptsSearch, result }: Guard): string {
    const missing = inputs
      .map((input) => this.name(input))
      .map((name) => (acceptsSearch ? `!${name}` : `!(${name} instanceof nn.Tensor)`));
    return `if (${missing.join(" || ") || "false"}) return ${this.expression(result)};`;
  }

  private repeat(repeat: Repeat): string[] {
    const { over, item, index, carried, body, collected } = repeat;
    const before = carried.flatMap(({ current, initial }) => {
      const [name, value] = [this.name(current), this.expression(initial)];
      return name === value ? [] : [`${current.overwrites ? "" : "let "}${name} = ${value};`];
    });
    for (const { target } of collected) {
      before.push(`const ${this.name(target)}: ${this.type(target)} = [];`);
    }
    const direct = this.assignDirectly(repeat);
    const lines = this.nested(body);
    let indexed = this.isUsed(index);
    for (const { target, value } of collected) {
      if (direct.has(target)) indexed = true;
      else lines.push(`${this.name(target)}.push(${this.expression(value)});`);
    }
    const waiting = carried.filter(({ current }) => !direct.has(current));
    if (waiting.length > 0) {
      const together = (parts: string[]): string =>
        parts.length > 1 ? `[${parts.join(", ")}]` : parts[0];
      const names = together(waiting.map(({ current }) => this.name(current)));
      lines.push(`${names} = ${together(waiting.map(({ next }) => this.expression(next)))};`);
    }
    const [i, list] = [this.name(index), this.expression(over)];
    const head = !item
      ? `let ${i} = 0; ${i} < ${list}; ${i}++`
      : indexed
        ? `const [${i}, ${this.name(item)}] of ${list}.entries()`
        : `const ${this.name(item)} of ${list}`;
    const inner = lines.join("\n");
    const fits = lines.length === 1 && this.indentation + head.length + inner.length <= 93;
    return [...before, `for (${head}) ${fits ? inner : `{\n${inner}\n}`}`];
  }

  /**
   * Lets the body's statements write straight to the carried variables and the lists, where nothing
   * reads the old value afterwards. Returns those that are written so.
   */
  private assignDirectly({ body, carried, collected, index }: Repeat): Set<Variable> {
    const direct = new Set<Variable>();
    const ending = [...carried.map(({ next }) => next), ...collected.map(({ value }) => value)];
    const readLater = new Set(ending.flatMap(uses));
    for (const statement of body.toReversed()) {
      const bound = statement.kind === "assign" ? targets(statement) : [];
      const used = bound.filter((target) => this.isUsed(target));
      const homes = used.map(
        (target) =>
          carried.find((each) => variableOf(each.next) === target && !readLater.has(each.current))
            ?.current ??
          collected.find(({ value }) => variableOf(value) === target && bound.length > 1)?.target,
      );
      if (homes.every((home) => home !== undefined)) {
        homes.forEach((home, at) => {
          const slot = collected.some(({ target }) => target === home) ? `[${index.name}]` : "";
          this.spellings.set(used[at], this.name(home) + slot);
          this.declared.add(used[at]);
          direct.add(home);
        });
      }
      for (const read of uses(statement)) readLater.add(read);
    }
    return direct;
  }
}
