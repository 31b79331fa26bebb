// What Python expressions evaluate to while a layer is resolved.
import type { BinaryOperator, CompareOperator } from "../../read/python/ast";
import { quote } from "../../support/problems";

/** A plain number is an int. Tuples and sets are arrays. */
export type Py = null | boolean | number | Float | string | Py[] | Map<Py, Py> | PyObject;

export type Operator = BinaryOperator | CompareOperator;

export class Float {
  constructor(readonly value: number) {}
}

/** The code may be right, but has no translation. */
export class Untranslatable extends Error {}

/** The code is wrong: it would raise in RETURNN too. */
export class PythonError extends Error {
  constructor(
    message: string,
    readonly hint?: string,
  ) {
    super(message);
  }
}

export interface Arguments {
  readonly positional: readonly Py[];
  readonly keywords: ReadonlyMap<string, Py>;
}

export abstract class PyObject {
  abstract readonly description: string;

  /** Undefined leaves the operation to the other operand. */
  operate?(operator: Operator, left: Py, right: Py): Py | undefined;
  negate?(operator: "-" | "~"): Py;
  /** The plain value that it can stand for. */
  plain?(): Py | undefined;
  /** Throws if it is not even known what kind of value this is. */
  requireKnown?(): void;
  /** Told the name of each variable that it is assigned to. */
  assignedTo?(name: string): void;

  get truth(): boolean {
    return true;
  }

  attribute(name: string): Py {
    throw new Untranslatable(`${quote(name)} of ${this.description} has no translation`);
  }

  call(args: Arguments): Py {
    throw new Untranslatable(
      `${this.description} with ${args.positional.length + args.keywords.size} argument(s) has no translation`,
    );
  }

  item(index: Py): Py {
    throw new Untranslatable(
      `indexing ${this.description} by ${describe(index)} has no translation`,
    );
  }
}

export class Slice extends PyObject {
  readonly description = "a slice";

  constructor(
    readonly lower: Py,
    readonly upper: Py,
    readonly step: Py,
  ) {
    super();
  }
}

/** An object that is no more than its attributes. They are computed when asked for. */
export class Namespace extends PyObject {
  constructor(
    readonly description: string,
    private readonly attributes: Readonly<Record<string, () => Py>>,
  ) {
    super();
  }

  override attribute(name: string): Py {
    return Object.hasOwn(this.attributes, name) ? this.attributes[name]() : super.attribute(name);
  }
}

export const ellipsis = new Namespace("...", {});

/** A function that the tool knows. */
export class Builtin extends PyObject {
  constructor(
    readonly description: string,
    private readonly run: (args: Arguments) => Py,
  ) {
    super();
  }

  override call(args: Arguments): Py {
    return this.run(args);
  }
}

/**
 * Puts arguments in the order of `signature`, such as `"x axis|dim"`, with None for those left out.
 * An argument beyond it could change the result, so it is refused. Only `name` never does.
 */
export function ordered(
  callee: string,
  signature: string,
  { positional, keywords }: Arguments,
): Py[] {
  const parameters = signature
    .split(" ")
    .filter(Boolean)
    .map((names) => names.split("|"));
  const unknown = [...keywords.keys()].find(
    (key) => key !== "name" && !parameters.flat().includes(key),
  );
  if (unknown !== undefined || positional.length > parameters.length) {
    const argument = unknown === undefined ? parameters.length + 1 : quote(unknown);
    throw new Untranslatable(`the argument ${argument} of ${callee} has no translation`);
  }
  return parameters.map((names, index) => {
    const key = names.find((name) => keywords.has(name));
    return (key === undefined ? positional[index] : keywords.get(key)) ?? null;
  });
}

export function builtin(name: string, signature: string, run: (...args: Py[]) => Py): Builtin {
  return new Builtin(name, (args) => run(...ordered(name, signature, args)));
}

export function invoke(callee: Py, ...positional: Py[]): Py {
  return apply(callee, { positional, keywords: new Map() });
}

export function apply(callee: Py, args: Arguments): Py {
  if (callee instanceof PyObject) return callee.call(args);
  throw new PythonError(`${describe(callee)} cannot be called`);
}

export function describe(value: Py): string {
  if (value instanceof PyObject) return value.description;
  if (value instanceof Float) return String(value.value);
  if (Array.isArray(value)) return "a list";
  if (value instanceof Map) return "a dict";
  if (typeof value === "boolean") return value ? "True" : "False";
  return value === null ? "None" : JSON.stringify(value);
}

export function plain(value: Py): Py {
  return value instanceof PyObject ? (value.plain?.() ?? value) : value;
}

export function numberIn(given: Py): number | undefined {
  const value = plain(given);
  if (value instanceof Float) return value.value;
  return typeof value === "number" || typeof value === "boolean" ? Number(value) : undefined;
}

/** The error for a value that is not of the wanted kind. */
export function unfit(value: Py, wanted: string): Error {
  const message = `${describe(value)} stands where ${wanted} is needed`;
  return value instanceof PyObject ? new Untranslatable(message) : new PythonError(message);
}

export function asNumber(value: Py): number {
  const number = numberIn(value);
  if (number === undefined) throw unfit(value, "a fixed number");
  return number;
}

export function asInteger(value: Py): number {
  const number = asNumber(value);
  if (!Number.isInteger(number)) throw unfit(value, "a whole number");
  return number;
}

export function asText(value: Py): string {
  if (typeof value !== "string") throw unfit(value, "a string");
  return value;
}

export function asList(given: Py): Py[] {
  const value = plain(given);
  if (Array.isArray(value)) return value;
  if (value instanceof Map) return [...value.keys()];
  if (typeof value === "string") return [...value];
  throw unfit(value, "a list");
}

export function isTrue(given: Py): boolean {
  const value = plain(given);
  if (value instanceof PyObject) return value.truth;
  if (value instanceof Map) return value.size > 0;
  if (Array.isArray(value)) return value.length > 0;
  return value instanceof Float ? value.value !== 0 : Boolean(value);
}

const mostItems = 100_000;

export function checkLength(length: number): number {
  if (length <= mostItems) return Math.max(0, length);
  throw new Untranslatable(`it makes a list or string of more than ${mostItems} items`);
}
