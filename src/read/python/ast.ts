/** Offsets into the parsed text, and the line of `start`. Enclosing parentheses are not part of it. */
export interface Span {
  readonly start: number;
  readonly end: number;
  readonly line: number;
}

export type BinaryOperator =
  "+" | "-" | "*" | "/" | "//" | "%" | "**" | "@" | "&" | "|" | "^" | "<<" | ">>";
export type CompareOperator =
  "<" | "<=" | ">" | ">=" | "==" | "!=" | "in" | "not in" | "is" | "is not";

/** `f(name=value)`, or `f(**value)` if there is no name. */
export interface Keyword {
  readonly name?: string;
  readonly value: Expression;
  readonly start: number;
}

/** `{key: value}`, or `{**value}` if there is no key. */
export interface DictEntry {
  readonly key?: Expression;
  readonly value: Expression;
}

/** One `for target in iterable if …` of a comprehension. */
export interface ForClause {
  readonly target: Expression;
  readonly iterable: Expression;
  readonly conditions: readonly Expression[];
}

export interface Parameter {
  readonly name: string;
  /** `rest` is `*args`, `keywordRest` is `**kwargs`. */
  readonly kind: "positional" | "keywordOnly" | "rest" | "keywordRest";
  readonly default?: Expression;
}

/** A part of an f-string in braces. `format` is the text after the expression, such as `!r:>8`. */
export interface Replacement {
  readonly value: Expression;
  readonly format: string;
}

export type ExpressionBody =
  | { kind: "number"; value: number; isFloat: boolean }
  | { kind: "imaginary"; value: number }
  | { kind: "string"; value: string; isBytes: boolean }
  | { kind: "fstring"; parts: readonly (string | Replacement)[] }
  | { kind: "constant"; value: boolean | null }
  | { kind: "ellipsis" }
  | { kind: "name"; name: string }
  | { kind: "attribute"; object: Expression; name: string }
  | { kind: "subscript"; object: Expression; index: Expression }
  | { kind: "slice"; lower?: Expression; upper?: Expression; step?: Expression }
  | { kind: "call"; callee: Expression; args: readonly Expression[]; keywords: readonly Keyword[] }
  | { kind: "starred"; value: Expression }
  | { kind: "unary"; operator: "-" | "+" | "~" | "not"; operand: Expression }
  | { kind: "binary"; operator: BinaryOperator; left: Expression; right: Expression }
  | { kind: "logical"; operator: "and" | "or"; left: Expression; right: Expression }
  /** `a < b <= c` has three operands and two operators. */
  | { kind: "compare"; operands: readonly Expression[]; operators: readonly CompareOperator[] }
  | { kind: "conditional"; test: Expression; whenTrue: Expression; whenFalse: Expression }
  | { kind: "tuple" | "list" | "set"; items: readonly Expression[] }
  | { kind: "dict"; entries: readonly DictEntry[] }
  | {
      kind: "comprehension";
      result: "list" | "set" | "generator";
      element: Expression;
      clauses: readonly ForClause[];
    }
  | { kind: "dictComprehension"; key: Expression; value: Expression; clauses: readonly ForClause[] }
  | { kind: "lambda"; parameters: readonly Parameter[]; body: Expression }
  | { kind: "walrus"; name: string; value: Expression }
  | { kind: "yield"; value?: Expression; isFrom: boolean };

export type Expression = Readonly<ExpressionBody> & Span;

export interface FunctionDefinition {
  /** `<lambda>` for a lambda, whose body is then a single `return`. */
  readonly name: string;
  readonly parameters: readonly Parameter[];
  readonly body: readonly Statement[];
  readonly decorators: readonly Expression[];
}

/** `name` is dotted in `import a.b`, and may be `*` after `from`. */
export interface ImportedName {
  readonly name: string;
  readonly alias?: string;
}

export interface ExceptClause {
  readonly type?: Expression;
  readonly name?: string;
  readonly body: Block;
}

export type Block = readonly Statement[];

export type StatementBody =
  | { kind: "expression"; value: Expression }
  /** `a = b = value` has two targets. A type annotation is left out. */
  | { kind: "assign"; targets: readonly Expression[]; value: Expression }
  | { kind: "augmentedAssign"; target: Expression; operator: BinaryOperator; value: Expression }
  | { kind: "return"; value?: Expression }
  /** An `elif` is an `if` alone in `orElse`. */
  | { kind: "if" | "while"; test: Expression; body: Block; orElse: Block }
  | { kind: "for"; target: Expression; iterable: Expression; body: Block; orElse: Block }
  | { kind: "with"; items: readonly { context: Expression; target?: Expression }[]; body: Block }
  | { kind: "try"; body: Block; handlers: readonly ExceptClause[]; orElse: Block; finalBody: Block }
  | { kind: "assert"; test: Expression; message?: Expression }
  | { kind: "raise"; error?: Expression }
  | { kind: "import"; from?: string; names: readonly ImportedName[] }
  | ({ kind: "def" } & FunctionDefinition)
  | { kind: "class"; name: string; body: Block }
  | { kind: "global" | "nonlocal"; names: readonly string[] }
  | { kind: "del"; target: Expression }
  | { kind: "pass" | "break" | "continue" };

export type Statement = Readonly<StatementBody> & Span;
