import { node } from "../build";
import type { Expression, Member, Variable } from "../program";
import type { Code } from "./code";
import type { Match, Pattern } from "./patterns";
import { variableOf } from "../walk";

/** A module of nn that takes the place of some members. */
export interface Raised {
  /** The call of its constructor. */
  readonly value: Expression;
  /** The members that it takes in, by the attribute chain under which it holds them. */
  readonly holds: Readonly<Record<string, Expression | undefined>>;
}

export interface Replacement {
  readonly module?: Raised;
  /** What computes the same as the matched code. */
  call(module: Variable): Expression;
  /** The call also gives the next value of this state of a loop. */
  readonly state?: Variable;
  /** Values of the matched code that other code may read. */
  readonly released?: readonly Variable[];
}

/** A way to spell something out, and what to write instead. */
export interface Rule {
  readonly pattern: Pattern;
  replace(found: Match["found"], code: Code): Replacement | undefined;
}

/** A member's constructor call, taken apart. */
export function constructorOf({ value }: Member): {
  operands: readonly Expression[];
  options: Partial<Record<string, Expression>>;
} {
  const args = value.kind === "new" ? value.args.map(node) : [];
  const last = args.at(-1);
  return last?.kind === "record"
    ? {
        operands: args.slice(0, -1),
        options: Object.fromEntries(last.entries.map(([key, given]) => [key, node(given)])),
      }
    : { operands: args, options: {} };
}

export interface ParameterFacts {
  readonly dims: readonly Expression[];
  /** Absent for zeros. */
  readonly initial?: Expression;
}

/** What a member is, if it is a plain `Parameter` that a pattern found. */
export function parameterOf(found: Expression | undefined, code: Code): ParameterFacts | undefined {
  const member = code.members.get(variableOf(found));
  if (!member) return undefined;
  const { operands, options } = constructorOf(member);
  const { initial, ...others } = options;
  const [dims] = operands;
  if (dims?.kind !== "list" || Object.keys(others).length > 0) return undefined;
  return { dims: dims.items.map(node), initial };
}

export function hasDims(
  parameter: ParameterFacts | undefined,
  dims: readonly Expression[],
  code: Code,
): parameter is ParameterFacts {
  return (
    parameter?.dims.length === dims.length &&
    parameter.dims.every((dim, at) => code.areSame(dim, dims[at]))
  );
}
