import { limits, tooDeep, tooLarge } from "../limits";
import type {
  BinaryOperator,
  CompareOperator,
  DictEntry,
  Expression,
  ExpressionBody,
  ForClause,
  Keyword,
  Parameter,
  Span,
} from "./ast";
import { joinStrings } from "./strings";
import { type Token, TokenStream } from "./tokens";

/** How tightly each kind of operator binds. */
const level = { or: 1, and: 2, not: 3, compare: 4, bitOr: 5, sign: 11, power: 12 };
const infixLevels = new Map(
  [
    ["or"],
    ["and"],
    [],
    ["<", "<=", ">", ">=", "==", "!=", "in", "not", "is"],
    ["|"],
    ["^"],
    ["&"],
    ["<<", ">>"],
    ["+", "-"],
    ["*", "/", "//", "%", "@"],
    [],
    ["**"],
  ].flatMap((operators, index) => operators.map((operator) => [operator, index + 1] as const)),
);
const constants = new Map([
  ["True", true],
  ["False", false],
  ["None", null],
]);
const reservedWords = new Set(
  (
    "and as assert break class continue def del elif else except finally for from global if " +
    "import in is lambda nonlocal not or pass raise return try while with yield"
  ).split(" "),
);
const openers = new Set(["(", "[", "{", "-", "+", "~", "*", "...", "not", "lambda"]);

export class ExpressionParser {
  private depth = 0;
  private count = 0;

  constructor(protected readonly tokens: TokenStream) {}

  /** An expression, or a tuple without parentheses. */
  expressionList(item = (): Expression => this.starredExpression()): Expression {
    const { start } = this.tokens.peek();
    if (this.tokens.take("yield")) {
      const isFrom = this.tokens.take("from");
      const value = this.atExpression() ? this.expressionList() : undefined;
      return this.node(start, { kind: "yield", value, isFrom });
    }
    const items = [item()];
    if (!this.tokens.at(",")) return items[0];
    while (this.tokens.take(",") && (this.atExpression() || this.tokens.at(":")))
      items.push(item());
    return this.node(start, { kind: "tuple", items });
  }

  protected node<const Body extends object>(start: number, body: Body): Body & Span {
    // A key and its value are two nodes.
    if (++this.count > 2 * limits.values) throw this.tokens.source.errorAt(start, tooLarge);
    const { line } = this.tokens.source.positionAt(start);
    return Object.assign(body, { start, end: this.tokens.lastEnd, line });
  }

  protected atExpression(): boolean {
    const { kind, text } = this.tokens.peek();
    if (kind === "number" || kind === "string" || openers.has(text)) return true;
    return kind === "name" && !reservedWords.has(text);
  }

  protected name(): string {
    const { kind, text } = this.tokens.peek();
    if (kind !== "name" || reservedWords.has(text)) throw this.tokens.expected("a name");
    return this.tokens.next().text;
  }

  protected expression(): Expression {
    return this.nested(() => {
      const { start, kind } = this.tokens.peek();
      if (this.tokens.take("lambda")) {
        const parameters = this.parameters(":");
        return this.node(start, { kind: "lambda", parameters, body: this.expression() });
      }
      if (kind === "name" && this.tokens.peek(1).text === ":=") {
        const name = this.name();
        this.tokens.next();
        return this.node(start, { kind: "walrus", name, value: this.expression() });
      }
      const whenTrue = this.operation(level.or);
      if (!this.tokens.take("if")) return whenTrue;
      const test = this.operation(level.or);
      this.tokens.expect("else");
      return this.node(start, {
        kind: "conditional",
        test,
        whenTrue,
        whenFalse: this.expression(),
      });
    });
  }

  /** What stands between `for` and `in`. */
  protected targets(): Expression {
    return this.expressionList(() =>
      this.tokens.at("*") ? this.starredExpression() : this.operation(level.bitOr),
    );
  }

  protected parameters(close: ":" | ")"): Parameter[] {
    const parameters: Parameter[] = [];
    let usualKind: Parameter["kind"] = "positional";
    this.items(close, () => {
      if (this.tokens.take("/")) return;
      let kind = usualKind;
      if (this.tokens.take("**")) kind = "keywordRest";
      else if (this.tokens.take("*")) [kind, usualKind] = ["rest", "keywordOnly"];
      if (kind === "rest" && this.tokens.at(",")) return;
      const name = this.name();
      if (close === ")" && this.tokens.take(":")) this.expression();
      parameters.push({
        name,
        kind,
        default: this.tokens.take("=") ? this.expression() : undefined,
      });
    });
    return parameters;
  }

  protected items(close: string, readItem: () => void): void {
    while (!this.tokens.take(close)) {
      readItem();
      if (!this.tokens.take(",") && !this.tokens.at(close))
        throw this.tokens.expected(`"," or "${close}"`);
    }
  }

  protected nested<Result>(parse: () => Result): Result {
    if (++this.depth > 2 * limits.nesting)
      throw this.tokens.source.errorAt(this.tokens.lastEnd, tooDeep);
    const result = parse();
    this.depth--;
    return result;
  }

  private starredExpression(): Expression {
    const { start } = this.tokens.peek();
    if (!this.tokens.take("*")) return this.expression();
    return this.node(start, { kind: "starred", value: this.operation(level.bitOr) });
  }

  private nextLevel(): number {
    return infixLevels.get(this.tokens.peek().text) ?? 0;
  }

  private operation(lowest: number): Expression {
    const { start } = this.tokens.peek();
    let left = this.operand();
    for (let next = this.nextLevel(); next >= lowest; next = this.nextLevel()) {
      left = this.node(
        start,
        next === level.compare ? this.comparison(left) : this.infix(left, next),
      );
    }
    return left;
  }

  private infix(left: Expression, ownLevel: number): ExpressionBody {
    const operator = this.tokens.next().text;
    const right = this.nested(() =>
      this.operation(ownLevel === level.power ? level.sign : ownLevel + 1),
    );
    if (operator === "and" || operator === "or") return { kind: "logical", operator, left, right };
    return { kind: "binary", operator: operator as BinaryOperator, left, right };
  }

  private comparison(first: Expression): ExpressionBody {
    const operands = [first];
    const operators: CompareOperator[] = [];
    while (this.nextLevel() === level.compare) {
      let operator = this.tokens.next().text;
      if (operator === "not") {
        this.tokens.expect("in");
        operator = "not in";
      } else if (operator === "is" && this.tokens.take("not")) operator = "is not";
      operators.push(operator as CompareOperator);
      operands.push(this.operation(level.bitOr));
    }
    return { kind: "compare", operands, operators };
  }

  private operand(): Expression {
    const { start, text: operator } = this.tokens.peek();
    if (operator === "-" || operator === "+" || operator === "~" || operator === "not") {
      this.tokens.next();
      const operand = this.nested(() =>
        this.operation(operator === "not" ? level.not : level.sign),
      );
      return this.node(start, { kind: "unary", operator, operand });
    }
    let object = this.atom();
    for (;;) {
      if (this.tokens.take(".")) {
        object = this.node(start, { kind: "attribute", object, name: this.name() });
      } else if (this.tokens.take("(")) {
        object = this.node(start, this.call(object));
      } else if (this.tokens.take("[")) {
        const index = this.expressionList(() => this.slice());
        this.tokens.expect("]");
        object = this.node(start, { kind: "subscript", object, index });
      } else return object;
    }
  }

  private call(callee: Expression): ExpressionBody {
    const args: Expression[] = [];
    const keywords: Keyword[] = [];
    this.items(")", () => {
      const { start } = this.tokens.peek();
      if (this.tokens.take("**")) keywords.push({ value: this.expression(), start });
      else if (this.tokens.take("*"))
        args.push(this.node(start, { kind: "starred", value: this.expression() }));
      else if (this.tokens.peek(1).text === "=") {
        const name = this.name();
        this.tokens.next();
        keywords.push({ name, value: this.expression(), start });
      } else args.push(this.maybeGenerator(this.expression()));
    });
    return { kind: "call", callee, args, keywords };
  }

  private slice(): Expression {
    const { start } = this.tokens.peek();
    const bound = (): Expression | undefined =>
      this.atExpression() ? this.starredExpression() : undefined;
    const lower = this.tokens.at(":") ? undefined : this.starredExpression();
    if (lower && !this.tokens.at(":")) return lower;
    this.tokens.next();
    const upper = bound();
    const step = this.tokens.take(":") ? bound() : undefined;
    return this.node(start, { kind: "slice", lower, upper, step });
  }

  private atom(): Expression {
    const { kind, text, start } = this.tokens.peek();
    if (kind === "number") return this.node(start, readNumber(this.tokens.next().text));
    if (kind === "string") return this.node(start, this.strings());
    if (this.tokens.take("(")) return this.parenthesized(start);
    if (this.tokens.take("[")) return this.node(start, this.collection("list", "]"));
    if (this.tokens.take("{")) return this.node(start, this.braces());
    if (this.tokens.take("...")) return this.node(start, { kind: "ellipsis" });
    if (kind !== "name" || reservedWords.has(text)) throw this.tokens.expected("a value");
    const value = constants.get(this.tokens.next().text);
    return this.node(
      start,
      value === undefined ? { kind: "name", name: text } : { kind: "constant", value },
    );
  }

  private strings(): ExpressionBody {
    const adjacent: Token[] = [];
    while (this.tokens.peek().kind === "string") adjacent.push(this.tokens.next());
    const { source } = this.tokens;
    return joinStrings(adjacent, (start, end) =>
      new ExpressionParser(new TokenStream(source, true, start, end)).expressionList(),
    );
  }

  private parenthesized(start: number): Expression {
    if (this.tokens.take(")")) return this.node(start, { kind: "tuple", items: [] });
    const inner = this.maybeGenerator(this.expressionList());
    this.tokens.expect(")");
    return inner;
  }

  private maybeGenerator(element: Expression): Expression {
    if (!this.tokens.at("for")) return element;
    return this.node(element.start, {
      kind: "comprehension",
      result: "generator",
      element,
      clauses: this.forClauses(""),
    });
  }

  private collection(kind: "list" | "set", close: string, first?: Expression): ExpressionBody {
    if (!first && this.tokens.take(close)) return { kind, items: [] };
    const element = first ?? this.starredExpression();
    if (this.tokens.at("for"))
      return { kind: "comprehension", result: kind, element, clauses: this.forClauses(close) };
    const items = [element];
    this.furtherItems(close, () => items.push(this.starredExpression()));
    return { kind, items };
  }

  private furtherItems(close: string, readItem: () => void): void {
    if (this.tokens.take(",")) this.items(close, readItem);
    else if (!this.tokens.take(close)) throw this.tokens.expected(`"," or "${close}"`);
  }

  private braces(): ExpressionBody {
    if (this.tokens.take("}")) return { kind: "dict", entries: [] };
    const key = this.tokens.take("**") ? undefined : this.starredExpression();
    if (key && !this.tokens.take(":")) return this.collection("set", "}", key);
    const value = this.expression();
    if (key && this.tokens.at("for"))
      return { kind: "dictComprehension", key, value, clauses: this.forClauses("}") };
    const entries: DictEntry[] = [{ key, value }];
    this.furtherItems("}", () => {
      const key = this.tokens.take("**") ? undefined : this.expression();
      if (key) this.tokens.expect(":");
      entries.push({ key, value: this.expression() });
    });
    return { kind: "dict", entries };
  }

  /** Also takes the bracket `close`, unless that is empty. */
  private forClauses(close: string): ForClause[] {
    const clauses: ForClause[] = [];
    while (this.tokens.take("for")) {
      const target = this.targets();
      this.tokens.expect("in");
      const iterable = this.operation(level.or);
      const conditions: Expression[] = [];
      while (this.tokens.take("if")) conditions.push(this.operation(level.or));
      clauses.push({ target, iterable, conditions });
    }
    if (close) this.tokens.expect(close);
    return clauses;
  }
}

function readNumber(literal: string): ExpressionBody {
  const text = literal.replace(/_|L$/g, "");
  if (/j$/i.test(text)) return { kind: "imaginary", value: parseFloat(text) };
  return { kind: "number", value: Number(text), isFloat: !/^(?:0[xob].*|\d+)$/i.test(text) };
}
