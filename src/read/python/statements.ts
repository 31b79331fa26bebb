import type {
  BinaryOperator,
  Block,
  ExceptClause,
  Expression,
  ImportedName,
  Statement,
  StatementBody,
} from "./ast";
import { ExpressionParser } from "./expressions";

const augmentedAssign = /^(?:\*\*|\/\/|<<|>>|[-+*/%@&|^])=$/;

export class StatementParser extends ExpressionParser {
  /** The statements up to the end of the text, or of the indented block. */
  statements(): Statement[] {
    const statements: Statement[] = [];
    while (!this.tokens.takeKind("end") && !this.tokens.takeKind("dedent")) {
      const { start } = this.tokens.peek();
      const compound = this.compound();
      statements.push(...(compound ? [this.node(start, compound)] : this.line()));
    }
    return statements;
  }

  private block(): Block {
    this.tokens.expect(":");
    if (!this.tokens.takeKind("newline")) return this.line();
    if (!this.tokens.takeKind("indent")) throw this.tokens.expected("an indented block");
    return this.statements();
  }

  private blockAfter(keyword: string): Block {
    return this.tokens.take(keyword) ? this.block() : [];
  }

  private line(): Statement[] {
    const statements: Statement[] = [];
    do {
      statements.push(this.node(this.tokens.peek().start, this.simple()));
    } while (this.tokens.take(";") && this.tokens.peek().kind !== "newline");
    this.endOfLine();
    return statements;
  }

  private endOfLine(): void {
    if (!this.tokens.takeKind("newline")) throw this.tokens.expected("the end of the line");
  }

  private compound(): StatementBody | undefined {
    const { tokens } = this;
    if (tokens.take("if")) return this.ifStatement();
    if (tokens.take("while"))
      return {
        kind: "while",
        test: this.expression(),
        body: this.block(),
        orElse: this.blockAfter("else"),
      };
    if (tokens.take("for")) {
      const target = this.targets();
      tokens.expect("in");
      return {
        kind: "for",
        target,
        iterable: this.expressionList(),
        body: this.block(),
        orElse: this.blockAfter("else"),
      };
    }
    if (tokens.take("with")) {
      const items = this.commaSeparated(() => ({
        context: this.expression(),
        target: tokens.take("as") ? this.expression() : undefined,
      }));
      return { kind: "with", items, body: this.block() };
    }
    if (tokens.take("try")) return this.tryStatement();
    return tokens.at("@") || tokens.at("def") || tokens.at("class") ? this.definition() : undefined;
  }

  private ifStatement(): StatementBody {
    const [test, body] = [this.expression(), this.block()];
    const { start } = this.tokens.peek();
    const orElse = this.tokens.take("elif")
      ? [
          this.node(
            start,
            this.nested(() => this.ifStatement()),
          ),
        ]
      : this.blockAfter("else");
    return { kind: "if", test, body, orElse };
  }

  private tryStatement(): StatementBody {
    const body = this.block();
    const handlers: ExceptClause[] = [];
    while (this.tokens.take("except")) {
      const type = this.atExpression() ? this.expression() : undefined;
      handlers.push({ type, name: this.alias(), body: this.block() });
    }
    return {
      kind: "try",
      body,
      handlers,
      orElse: this.blockAfter("else"),
      finalBody: this.blockAfter("finally"),
    };
  }

  private definition(): StatementBody {
    const decorators: Expression[] = [];
    while (this.tokens.take("@")) {
      decorators.push(this.expression());
      this.endOfLine();
    }
    if (this.tokens.take("class"))
      return { kind: "class", name: this.className(), body: this.block() };
    this.tokens.expect("def");
    const name = this.name();
    this.tokens.expect("(");
    const parameters = this.parameters(")");
    if (this.tokens.take("->")) this.expression();
    return { kind: "def", name, parameters, decorators, body: this.block() };
  }

  /** The name and the bases read like a call. */
  private className(): string {
    const { text } = this.tokens.peek();
    this.expression();
    return text;
  }

  private simple(): StatementBody {
    const { tokens } = this;
    const kind = tokens.peek().text;
    switch (kind) {
      case "pass":
      case "break":
      case "continue":
        tokens.next();
        return { kind };
      case "return":
        tokens.next();
        return { kind, value: this.atExpression() ? this.expressionList() : undefined };
      case "assert":
        tokens.next();
        return {
          kind,
          test: this.expression(),
          message: tokens.take(",") ? this.expression() : undefined,
        };
      case "raise": {
        tokens.next();
        const error = this.atExpression() ? this.expression() : undefined;
        if (tokens.take("from")) this.expression();
        return { kind, error };
      }
      case "global":
      case "nonlocal":
        tokens.next();
        return { kind, names: this.commaSeparated(() => this.name()) };
      case "del":
        tokens.next();
        return { kind, target: this.expressionList() };
      case "import":
      case "from":
        return this.importStatement();
      default:
        return this.assignment();
    }
  }

  private assignment(): StatementBody {
    const target = this.expressionList();
    if (augmentedAssign.test(this.tokens.peek().text)) {
      const operator = this.tokens.next().text.slice(0, -1) as BinaryOperator;
      return { kind: "augmentedAssign", target, operator, value: this.expressionList() };
    }
    if (this.tokens.take(":")) {
      this.expression();
      if (!this.tokens.at("=")) return { kind: "pass" };
    }
    const targets: Expression[] = [];
    let value = target;
    while (this.tokens.take("=")) {
      targets.push(value);
      value = this.expressionList();
    }
    return targets.length ? { kind: "assign", targets, value } : { kind: "expression", value };
  }

  private importStatement(): StatementBody {
    const from = this.tokens.take("from") ? this.dottedName() : undefined;
    this.tokens.expect("import");
    const imported = (): ImportedName => ({ name: this.dottedName(), alias: this.alias() });
    if (this.tokens.take("*")) return { kind: "import", from, names: [{ name: "*" }] };
    if (!this.tokens.take("("))
      return { kind: "import", from, names: this.commaSeparated(imported) };
    const names: ImportedName[] = [];
    this.items(")", () => names.push(imported()));
    return { kind: "import", from, names };
  }

  private dottedName(): string {
    let name = "";
    while (this.tokens.at(".") || this.tokens.at("...")) name += this.tokens.next().text;
    if (name && this.tokens.at("import")) return name;
    name += this.name();
    while (this.tokens.take(".")) name += `.${this.name()}`;
    return name;
  }

  private alias(): string | undefined {
    return this.tokens.take("as") ? this.name() : undefined;
  }

  private commaSeparated<Item>(readItem: () => Item): Item[] {
    const items = [readItem()];
    while (this.tokens.take(",")) items.push(readItem());
    return items;
  }
}
