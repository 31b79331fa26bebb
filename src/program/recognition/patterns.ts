/** Patterns over expressions. They look through variables to the statements that made them. */
import { node } from "../build";
import type { Assignment, Expression, Literal } from "../program";
import type { CalledName, ClassName, FunctionName, MethodName, OptionOf } from "../vocabulary";
import { calledName, constant, targets, variableOf } from "../walk";
import type { Code } from "./code";

export interface Match {
  readonly found: Readonly<Record<string, Expression>>;
  /** The statements that were looked through. */
  readonly steps: readonly Assignment[];
}

/** Every way in which the value continues the match. An absent value is an option left out. */
export type Pattern = (value: Expression | undefined, match: Match, code: Code) => Match[];

type Pair = readonly [Pattern, Expression | undefined];

function all(pairs: readonly Pair[], match: Match, code: Code): Match[] {
  let matches = [match];
  for (const [pattern, value] of pairs) {
    if (matches.length === 0) break;
    matches = matches.flatMap((each) => pattern(value, each, code));
  }
  return matches;
}

export const absent: Pattern = (value, match) => (value ? [] : [match]);
export const anything: Pattern = (_, match) => [match];

export function oneOf(...patterns: Pattern[]): Pattern {
  return (value, match, code) => patterns.flatMap((pattern) => pattern(value, match, code));
}

export const optional = (pattern: Pattern): Pattern => oneOf(absent, pattern);

/** Finds a value under this name. Wherever else the name stands, the value must be the same. */
export function named(name: string, pattern = anything): Pattern {
  return (value, match, code) => {
    if (!value) return [];
    if (name in match.found) return code.areSame(match.found[name], value) ? [match] : [];
    return pattern(value, { ...match, found: { ...match.found, [name]: node(value) } }, code);
  };
}

export function is(wanted: Literal): Pattern {
  return (value, match) => (value?.kind === "literal" && value.value === wanted ? [match] : []);
}

/** Code that has no parameters and draws nothing, so that other statements may read it too. */
export function shared(pattern: Pattern): Pattern {
  return (value, match, code) =>
    pattern(value, match, code).map(({ found }) => ({ found, steps: match.steps }));
}

/** A number, written out or as a tensor with no dims. */
export function number(name: string): Pattern {
  const plain: Pattern = (value, match, code) =>
    value?.kind === "literal" && typeof value.value === "number"
      ? named(name)(constant(value.value), match, code)
      : [];
  return oneOf(plain, shared(fn("constant", [plain, list()], { dtype: anything })));
}

export function numberOf(value: Expression | undefined): number {
  return value?.kind === "literal" && typeof value.value === "number" ? value.value : NaN;
}

export function list(...items: Pattern[]): Pattern {
  return (value, match, code) =>
    value?.kind === "list" && value.items.length === items.length
      ? all(
          items.map((item, at) => [item, value.items[at]]),
          match,
          code,
        )
      : [];
}

/** A dim by itself, or as a list of one. */
export function axis(pattern: Pattern): Pattern {
  return (value, match, code) =>
    (value?.kind === "list" ? list(pattern) : pattern)(value, match, code);
}

/** A member of this class, under a name. */
export function member(name: string, className: ClassName): Pattern {
  return named(name, (value, match, code) =>
    calledName(code.members.get(variableOf(value))?.value) === className ? [match] : [],
  );
}

/** The part at this position of a tuple. The tuple's other parts are found under `names`. */
export function part(position: number, tuple: Pattern, names: readonly string[] = []): Pattern {
  return (value, match, code) => {
    const maker = code.makerOf(value);
    if (!maker || "type" in maker.target || maker.target[position] !== variableOf(value)) return [];
    const parts = targets(maker).flatMap((variable, at): Pair[] =>
      names[at] ? [[named(names[at]), { kind: "variable", variable }]] : [],
    );
    const steps = [...match.steps, maker];
    return all([[tuple, maker.value], ...parts], { ...match, steps }, code);
  };
}

type OptionPatterns = Readonly<Record<string, Pattern | undefined>>;

function called(
  name: CalledName,
  owner: Pattern | undefined,
  operands: readonly Pattern[],
  options: OptionPatterns,
): Pattern {
  return (source, match, code) => {
    const maker = code.makerOf(source);
    const value = maker && "type" in maker.target ? maker.value : source;
    if (value?.kind !== "call" || calledName(value) !== name) return [];
    const { callee, args } = value;
    const [record, ...more] = args.slice(operands.length);
    if (more.length > 0 || (record && (record.kind !== "record" || record.spread))) return [];
    const given = new Map(record?.entries);
    if ([...given.keys()].some((key) => !options[key])) return [];
    const pairs: Pair[] = [
      [owner ?? absent, callee.kind === "property" ? callee.owner : undefined],
      ...Object.entries(options).map(([key, pattern]): Pair => [pattern!, given.get(key)]),
      ...operands.map((operand, at): Pair => [operand, args[at]]),
    ];
    return all(pairs, maker ? { ...match, steps: [...match.steps, maker] } : match, code);
  };
}

/** A call of a function of nn, with no options but these. */
export function fn<Name extends FunctionName>(
  name: Name,
  operands: readonly Pattern[],
  options: Partial<Record<OptionOf<Name>, Pattern>> = {},
): Pattern {
  return called(name, undefined, operands, options);
}

export function method(owner: Pattern, name: MethodName, ...operands: Pattern[]): Pattern {
  return called(name, owner, operands, {});
}

export function eitherWay(
  one: Pattern,
  other: Pattern,
  pattern: (left: Pattern, right: Pattern) => Pattern,
): Pattern {
  return oneOf(pattern(one, other), pattern(other, one));
}

export const sum = (one: Pattern, other: Pattern): Pattern =>
  eitherWay(one, other, (left, right) => method(left, "add", right));

export const product = (one: Pattern, other: Pattern): Pattern =>
  eitherWay(one, other, (left, right) => method(left, "mul", right));

export const dot = (one: Pattern, other: Pattern, over: Pattern, masking = absent): Pattern =>
  eitherWay(one, other, (left, right) =>
    fn("dot", [left, right], { reduce: axis(over), maskPadding: masking }),
  );
