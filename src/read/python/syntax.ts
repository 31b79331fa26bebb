// Python's grammar is parsed here because @lezer/python silently misreads `1.e-3` and
// `not a and b`, and tree-sitter cannot be loaded synchronously.
import type { Position } from "../../support/problems";
import { SourceText } from "../source-text";
import type { Expression, FunctionDefinition, Statement } from "./ast";
import { ExpressionParser } from "./expressions";
import { StatementParser } from "./statements";
import { TokenStream } from "./tokens";

export type * from "./ast";

const unnamed: Position = { file: "<python>" };

/** All three throw an InputError on bad syntax. Lines count on from `position`, the text's start. */
export function parseExpression(text: string, position = unnamed): Expression {
  const tokens = new TokenStream(new SourceText(text, position), true);
  const expression = new ExpressionParser(tokens).expressionList();
  if (!tokens.takeKind("end")) throw tokens.expected("the end of the expression");
  return expression;
}

export function parseStatements(text: string, position = unnamed): Statement[] {
  return new StatementParser(new TokenStream(new SourceText(text, position))).statements();
}

/** Parses a `def` or a `lambda`, such as the `source` of a PythonObject. */
export function parseFunction(source: string, position = unnamed): FunctionDefinition {
  if (/^[\s(]*lambda\b/.test(source)) {
    const lambda = parseExpression(source, position);
    if (lambda.kind === "lambda") return lambdaAsFunction(lambda);
  }
  const [first, ...rest] = parseStatements(source, position);
  if (first?.kind === "def" && rest.length === 0) return first;
  throw new SourceText(source, position).errorAt(0, "expected one def or lambda");
}

export function lambdaAsFunction({
  parameters,
  body,
}: Expression & { kind: "lambda" }): FunctionDefinition {
  const { start, end, line } = body;
  return {
    name: "<lambda>",
    parameters,
    body: [{ kind: "return", value: body, start, end, line }],
    decorators: [],
  };
}
