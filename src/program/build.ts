import type { Assignment, Expression, Literal, Variable } from "./program";
import type {
  Arguments,
  AttributeName,
  ClassName,
  Computed,
  FunctionName,
  Holding,
  InstanceOf,
  Library,
  LibraryName,
  LibraryParameters,
  MethodName,
  MethodParameters,
  Receiver,
  ResultOf,
  WithKnownOptions,
} from "./vocabulary";

/** What may stand for an expression. Entries and trailing arguments that are undefined are left out. */
export type Operand =
  | Expression
  | Variable
  | Literal
  | readonly Operand[]
  | { readonly [key: string]: Operand | undefined };

const expressions = new WeakSet<object>();
const variables = new WeakSet<object>();

/** Marks an expression, so that `expression` can tell it from a record with a `kind` entry. */
export function node<T extends Expression>(value: T): T {
  expressions.add(value);
  return value;
}

export function variable(type: Variable["type"], hint: string, role?: string): Variable {
  const made: Variable = { type, hint, role };
  variables.add(made);
  return made;
}

export function expression(operand: Operand): Expression {
  if (operand === null || typeof operand !== "object") return literal(operand);
  if (expressions.has(operand)) return operand as Expression;
  if (variables.has(operand)) return node({ kind: "variable", variable: operand as Variable });
  if (Array.isArray(operand)) return node({ kind: "list", items: operand.map(expression) });
  return record(Object.entries(operand));
}

export function literal<Value extends Literal>(
  value: Value,
  setting?: string,
): Expression & Holding<Value> {
  return node({ kind: "literal", value, setting });
}

export function record(entries: Iterable<readonly [string, Operand | undefined]>): Expression {
  const given = [...entries].flatMap(([key, value]) =>
    value === undefined ? [] : [[key, expression(value)] as const],
  );
  return node({ kind: "record", entries: given });
}

export function library<Name extends LibraryName>(name: Name): Expression & Holding<Library[Name]> {
  return node({ kind: "library", name });
}

export function property(owner: Operand, name: AttributeName): Expression {
  return attribute(owner, name);
}

/** A property whose name comes from the net, or from a table of weights. */
export function attribute(owner: Operand, name: string): Expression {
  return node({ kind: "property", owner: expression(owner), name });
}

export function call(callee: Operand, ...args: (Operand | undefined)[]): Expression {
  return node({ kind: "call", callee: expression(callee), args: argumentList(args) });
}

/** `nn.name(...args)` */
export function nn<
  Name extends FunctionName,
  const Given extends readonly unknown[] & Arguments<LibraryParameters<Name>>,
>(
  name: Name & WithKnownOptions<Given, LibraryParameters<Name>>,
  ...args: Given
): Expression & Holding<ResultOf<Name>> {
  return node({ kind: "call", callee: library<Name>(name), args: argumentList(args) });
}

/** `new nn.Name(...args)` */
export function construct<
  Name extends ClassName,
  const Given extends readonly unknown[] & Arguments<LibraryParameters<Name>>,
>(
  name: Name & WithKnownOptions<Given, LibraryParameters<Name>>,
  ...args: Given
): Expression & Holding<InstanceOf<Name>> {
  return node({ kind: "new", callee: library<Name>(name), args: argumentList(args) });
}

/** `owner.name(...args)` */
export function method<
  Owner extends Computed,
  Name extends MethodName<Receiver<Owner>>,
  const Given extends readonly unknown[] & Arguments<MethodParameters<Receiver<Owner>, Name>>,
>(
  owner: Owner,
  name: Name & WithKnownOptions<Given, MethodParameters<Receiver<Owner>, Name>>,
  ...args: Given
): Expression {
  return node({ kind: "call", callee: attribute(owner, name), args: argumentList(args) });
}

export function arithmetic(
  left: Operand,
  operator: "+" | "-" | "*" | "/" | "**" | "??",
  right: Operand,
): Expression {
  return node({ kind: "arithmetic", operator, left: expression(left), right: expression(right) });
}

export function assign(target: Assignment["target"], value: Operand, layer?: string): Assignment {
  return { kind: "assign", target, value: expression(value), layer };
}

/** Drops a trailing record of options that turned out empty. */
function argumentList(args: readonly unknown[]): Expression[] {
  const given = args.flatMap((arg) => (arg === undefined ? [] : [expression(arg as Operand)]));
  const last = given.at(-1);
  return last?.kind === "record" && last.entries.length === 0 ? given.slice(0, -1) : given;
}
