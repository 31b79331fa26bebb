import type { Problem } from "../support/problems";
import { limits, tooDeep } from "./limits";
import { type Expression, parseStatements, type Statement } from "./python/syntax";
import { SourceText } from "./source-text";
import { Dict, PairDict, type Value } from "./values";

/** The text is Python that has to be run. */
export class NotLiteral extends Error {
  constructor(readonly problem: Problem) {
    super(problem.message);
  }
}

/** Logs print `inf` and `nan`; people mix in JSON's words. */
const words = new Map<string, Value>([
  ["inf", Infinity],
  ["nan", NaN],
  ["true", true],
  ["false", false],
  ["null", null],
]);
const stringOrFunction =
  /"(?:[^"\\\n]|\\.)*"|'(?:[^'\\\n]|\\.)*'|#.*|<function (?:[\w<>]+\.)*([\w<>]+) at 0x[\da-fA-F]+>/g;

export interface Literal {
  readonly value: Value;
  /** Whether `value` holds a config's variables, rather than being one bare dict. */
  readonly isConfig: boolean;
  readonly notices: readonly Problem[];
}

/** Reads one Python dict, or assignments of literals, without running anything. */
export function readLiteral(text: string, file: string): Literal {
  const source = new SourceText(completeExcerpt(text), { file });
  const statements = parseStatements(source.text, { file }).filter(
    (statement) => statement.kind !== "expression" || statement.value.kind !== "string",
  );
  const reader = new LiteralReader(source, statements.length === 1);
  const [first] = statements;
  if (statements.length === 1 && first.kind === "expression") {
    return {
      value: reader.value(withoutLastComma(first.value), 0),
      isConfig: false,
      notices: source.notices,
    };
  }
  return { value: reader.variables(statements), isConfig: true, notices: source.notices };
}

/** Makes Python of what people paste: layers without their braces, or a log's labelled dict. */
function completeExcerpt(pasted: string): string {
  const text = pasted.includes("<function ") ? replaceLoggedFunctions(pasted) : pasted;
  if (/^\s*(["'])[^\n"']*\1 *:/.test(text)) return `{${text}\n}`;
  return text.replace(/^(\n*)[\w .]+:(?=\s*\{)/, "$1");
}

/** A log shows a function as `<function name at 0x…>`. */
function replaceLoggedFunctions(text: string): string {
  return text.replace(stringOrFunction, (whole, name?: string) =>
    name ? `{"$python": "${name}"}`.padEnd(whole.length) : whole,
  );
}

/** A dict that was copied out of a larger one often brings its comma along. */
function withoutLastComma(node: Expression): Expression {
  return node.kind === "tuple" && node.items.length === 1 && node.items[0].kind === "dict"
    ? node.items[0]
    : node;
}

class LiteralReader {
  private lastWasFloat = false;

  /** In an excerpt, a function that an `eval` names is defined elsewhere, and can be bound. */
  constructor(
    private readonly source: SourceText,
    private readonly isExcerpt: boolean,
  ) {}

  variables(statements: readonly Statement[]): Dict {
    const variables = new Dict();
    for (const statement of statements) {
      if (statement.kind !== "assign") throw this.notLiteral(statement);
      for (const target of statement.targets) {
        if (target.kind !== "name") throw this.notLiteral(target);
        const node =
          target.name === "network" ? withoutLastComma(statement.value) : statement.value;
        const value = this.value(node, 0);
        // Assigning a variable again is ordinary Python, not a repeated key.
        variables.delete(target.name);
        this.source.addEntry(
          variables,
          target.name,
          value,
          this.source.positionAt(target.start),
          this.lastWasFloat,
        );
      }
    }
    return variables;
  }

  value(node: Expression, depth: number): Value {
    if (depth > limits.nesting) throw this.source.errorAt(node.start, tooDeep);
    const number = this.number(node, depth);
    const value = number ? number.value : this.otherValue(node, depth);
    this.lastWasFloat = number?.isFloat ?? false;
    return value;
  }

  private otherValue(node: Expression, depth: number): Value {
    switch (node.kind) {
      case "string":
      case "constant":
        return node.value;
      case "list":
      case "tuple":
        return node.items.map((item) => this.value(item, depth + 1));
      case "set":
        return sortSet(node.items.map((item) => this.value(item, depth + 1)));
      case "dict":
        return this.dict(
          node,
          node.entries.map(({ key, value }) => {
            if (!key) throw this.notLiteral(value);
            return { key: this.value(key, depth + 1), start: key.start, value };
          }),
          depth,
        );
      case "call":
        if (!isCallOf(node, "dict") || node.args.length > 0) break;
        return this.dict(
          node,
          node.keywords.map(({ name, start, value }) => {
            if (!name) throw this.notLiteral(value);
            return { key: name, start, value };
          }),
          depth,
        );
      case "name": {
        const word = words.get(node.name);
        if (word !== undefined) return word;
      }
    }
    throw this.notLiteral(node);
  }

  private dict(
    node: Expression,
    entries: { key: Value; start: number; value: Expression }[],
    depth: number,
  ): Value {
    if (entries.some(({ key }) => typeof key !== "string")) {
      return new PairDict(entries.map(({ key, value }) => [key, this.value(value, depth + 1)]));
    }
    const dict = new Dict();
    dict.position = this.source.positionAt(node.start);
    for (const { key, start, value: item } of entries) {
      const isFunction = this.isExcerpt && key === "eval" && item.kind === "name";
      const value = isFunction ? new Dict([["$python", item.name]]) : this.value(item, depth + 1);
      this.source.addEntry(
        dict,
        String(key),
        value,
        this.source.positionAt(start),
        !isFunction && this.lastWasFloat,
      );
    }
    return dict;
  }

  /** Also the plain arithmetic that sizes are written with, such as `2 * 512`. */
  private number(node: Expression, depth: number): { value: number; isFloat: boolean } | undefined {
    if (depth > limits.nesting) return undefined;
    if (node.kind === "number") return node;
    if (node.kind === "name") return specialFloat(node.name);
    if (node.kind === "call" && isCallOf(node, "float") && node.args[0]?.kind === "string") {
      return specialFloat(node.args[0].value);
    }
    if (node.kind === "unary" && "+-".includes(node.operator)) {
      const operand = this.number(node.operand, depth + 1);
      const isNegated = node.operator === "-" && (operand?.isFloat || operand?.value !== 0);
      return (
        operand && { value: isNegated ? -operand.value : operand.value, isFloat: operand.isFloat }
      );
    }
    if (node.kind !== "binary") return undefined;
    const [left, right] = [this.number(node.left, depth + 1), this.number(node.right, depth + 1)];
    if (!left || !right) return undefined;
    const [a, b] = [left.value, right.value];
    const isFloat = left.isFloat || right.isFloat;
    const results: Record<string, number> = {
      "+": a + b,
      "-": a - b,
      "*": a * b,
      "/": a / b,
      "//": isFloat ? NaN : Math.floor(a / b),
    };
    const value = results[node.operator];
    return Number.isFinite(value)
      ? { value, isFloat: isFloat || node.operator === "/" }
      : undefined;
  }

  private notLiteral({ start, end }: { start: number; end: number }): NotLiteral {
    const [excerpt] = this.source.text.slice(start, Math.min(end, start + 40)).split("\n");
    return new NotLiteral({
      position: this.source.positionAt(start),
      message: `\`${excerpt}\` is not a literal`,
    });
  }
}

function isCallOf({ callee }: Expression & { kind: "call" }, name: string): boolean {
  return callee.kind === "name" && callee.name === name;
}

function specialFloat(text: string): { value: number; isFloat: true } | undefined {
  const value = words.get(text.replace(/^[+-]/, ""));
  return typeof value === "number"
    ? { value: text[0] === "-" ? -value : value, isFloat: true }
    : undefined;
}

/** Numbers, then strings, each ascending, as config_evaluator/encoding.py orders a set. */
function sortSet(items: Value[]): Value[] {
  const distinct = [...new Set(items)];
  const numbers = distinct.filter((item) => typeof item === "number").sort((a, b) => a - b);
  return [...numbers, ...distinct.filter((item) => typeof item !== "number").sort()];
}
