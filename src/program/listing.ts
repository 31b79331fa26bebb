import { Numbering } from "./collections";
import type { Expression, FunctionDefinition, Member, Statement, Variable } from "./program";
import type { Definition, Draft, ModuleClass } from "./shaped";
import { targets } from "./walk";

/** A program as text for debugging, in no language. Its variables need no names yet. */
export function listProgram(draft: Draft): string {
  return new Lister().file(draft);
}

const indented = (lines: readonly string[]): string =>
  lines.map((line) => `\n${line}`.replaceAll("\n", "\n  ")).join("");

class Lister {
  /** Tells apart variables of one name. Counting by name keeps the diff of two listings short. */
  private readonly namesakes = new Map<string, Numbering<Variable>>();

  file({ constants, options, derived, inputs, functions, records, classes, model }: Draft): string {
    const defining =
      (keyword: string) =>
      ({ variable, value }: Definition): string =>
        `${keyword} ${this.name(variable)} = ${this.text(value)}`;
    return [
      ...constants.map(defining("constant")),
      ...options.map(defining("option")),
      ...derived.map(defining("derived")),
      ...inputs.map(({ variable, description: value }) =>
        value ? defining("input")({ variable, value }) : `input ${this.name(variable)}`,
      ),
      ...functions.map((each) => this.function(each)),
      ...records.map(
        ({ variable, fields }) =>
          `record ${this.name(variable)}(${fields.map(({ name }) => name).join(", ")})`,
      ),
      ...[...classes, model].map((each) => this.moduleClass(each)),
    ].join("\n");
  }

  private function({ variable, parameters, implementation }: FunctionDefinition): string {
    const head = `function ${this.name(variable)}(${this.names(parameters)})`;
    if (implementation.kind !== "body") return `${head} ${implementation.kind}`;
    return head + this.block(implementation.body, `return ${this.text(implementation.result)}`);
  }

  private moduleClass(source: ModuleClass): string {
    const { variable, parameters, members, methods = [] } = source;
    const head = `class ${this.name(variable)}(${this.names(parameters)})`;
    const lines = members.flatMap((member) => this.member(member));
    for (const { name, inputs, body, result } of [...methods, { ...source, name: "forward" }]) {
      lines.push(
        `${name}(${this.names(inputs)})${this.block(body, `return ${this.text(result)}`)}`,
      );
    }
    return head + indented(lines);
  }

  private member({ variable, value, assignments = [] }: Member): string[] {
    const name = this.name(variable);
    return [[[], value] as const, ...assignments].map(
      ([path, set]) => `${[name, ...path].join(".")} = ${this.text(set)}`,
    );
  }

  private block(body: readonly Statement[], ...ending: string[]): string {
    return indented([...body.map((statement) => this.statement(statement)), ...ending]);
  }

  private statement(statement: Statement): string {
    const bound = this.names(targets(statement));
    const start = bound && `${bound} = `;
    const pair = (variable: Variable, value: Expression): string =>
      `${this.name(variable)} = ${this.text(value)}`;
    const gathering = ({ target, value }: { target: Variable; value: Expression }): string =>
      `gather ${pair(target, value)}`;
    switch (statement.kind) {
      case "assign":
        return start + this.text(statement.value);
      case "guard":
        return `without ${this.names(statement.inputs)} return ${this.text(statement.result)}`;
      case "loop": {
        const { loop, options, state, body, stack } = statement;
        const first = state.map(({ previous, initial }) => pair(previous, initial));
        const next = state.map((each) => `next ${pair(each.previous, each.next)}`);
        const head = `loop ${pair(loop, options)} from (${first.join(", ")})`;
        return start + head + this.block(body, ...next, ...stack.map(gathering));
      }
      case "repeat": {
        const { over, item, index, carried, body, collected } = statement;
        const first = carried.map(({ current, initial }) => pair(current, initial));
        const next = carried.map((each) => `next ${pair(each.current, each.next)}`);
        const counters = this.names(item ? [index, item] : [index]);
        const head = `repeat ${counters} over ${this.text(over)} from (${first.join(", ")})`;
        return start + head + this.block(body, ...next, ...collected.map(gathering));
      }
    }
  }

  private text(source: Expression): string {
    const all = (parts: readonly Expression[]): string[] => parts.map((part) => this.text(part));
    switch (source.kind) {
      case "literal":
        return typeof source.value === "string" ? JSON.stringify(source.value) : `${source.value}`;
      case "variable":
        return this.name(source.variable);
      case "self":
        return "self";
      case "library":
        return source.name;
      case "property":
        return `${this.text(source.owner)}.${source.name}`;
      case "call":
      case "new":
        return `${this.text(source.callee)}(${all(source.args).join(", ")})`;
      case "list":
        return `[${all(source.items).join(", ")}]`;
      case "record": {
        const entries = source.entries.map(([key, value]) => `${key}: ${this.text(value)}`);
        if (source.spread) entries.push(`...${this.text(source.spread)}`);
        return `{${entries.join(", ")}}`;
      }
      case "arithmetic":
        return `(${this.text(source.left)} ${source.operator} ${this.text(source.right)})`;
      case "lambda": {
        const head = `lambda (${this.names(source.parameters)})`;
        return `(${head}${this.block(source.body, `return ${this.text(source.result)}`)})`;
      }
      case "element": {
        const element = `${this.text(source.list)}[${this.text(source.index)}]`;
        return source.fallback ? `(${element} or ${this.text(source.fallback)})` : element;
      }
      case "ifEqual": {
        const { left, right, then, otherwise } = source;
        const [one, other, yes, no] = all([left, right, then, otherwise]);
        return `(if ${one} == ${other} then ${yes} else ${no})`;
      }
      case "times":
        return `[${this.text(source.item)} for ${this.name(source.index)} in ${this.text(source.count)}]`;
    }
  }

  private names(variables: readonly Variable[]): string {
    return variables.map((variable) => this.name(variable)).join(", ");
  }

  private name(variable: Variable): string {
    const { name, type, hint, role } = variable;
    const text = name ?? `${type}<${hint}${role ? `:${role}` : ""}>`;
    if (!this.namesakes.has(text)) this.namesakes.set(text, new Numbering());
    const number = this.namesakes.get(text)!.of(variable);
    return number > 0 ? `${text}#${number}` : text;
  }
}
