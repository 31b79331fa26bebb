// Which statements a value needs, and which depend on one.
import { isBarrier } from "../folding/order";
import type { Expression, Statement, Variable } from "../program";
import type { Code } from "../walk";
import { rewriteExpression, rewriteStatement, substituting, targets, uses } from "../walk";

/**
 * What the `wanted` values need, in order. That includes all up to a barrier that precedes one of
 * those statements, or, with `includesEnd`, the code that will follow the body.
 */
export function neededFor(
  body: readonly Statement[],
  wanted: Iterable<Variable>,
  { includesEnd = false } = {},
): Statement[] {
  const live = new Set(wanted);
  const needed: Statement[] = [];
  let takesAll = false;
  for (const statement of body.toReversed()) {
    takesAll ||= (includesEnd || needed.length > 0) && isBarrier(statement);
    if (!takesAll && !targets(statement).some((target) => live.has(target))) continue;
    for (const used of uses(statement)) live.add(used);
    needed.push(statement);
  }
  return needed.reverse();
}

/** The `sources`, and all that the statements compute from them. */
export function dependentOn(
  body: readonly Statement[],
  sources: Iterable<Variable>,
): Set<Variable> {
  const dependent = new Set(sources);
  for (const statement of body) {
    if (reads(statement, dependent)) for (const made of targets(statement)) dependent.add(made);
  }
  return dependent;
}

export function reads(code: Code, variables: ReadonlySet<Variable>): boolean {
  return uses(code).some((used) => variables.has(used.narrows ?? used));
}

/** Those of the `variables` that the code reads, in their order. */
export function readBy(code: readonly Code[], variables: Iterable<Variable>): Variable[] {
  const used = new Set(code.flatMap(uses));
  return [...new Set(variables)].filter((variable) => used.has(variable));
}

export function without<Item>(items: readonly Item[], ...gone: (readonly Item[])[]): Item[] {
  const all = new Set(gone.flat());
  return items.filter((item) => !all.has(item));
}

export type Replacements = Iterable<readonly [Variable, Expression]>;

/** The code with other expressions in the place of some variables. */
export function replaced<Block extends { body: readonly Statement[]; result: Expression }>(
  block: Block,
  replacements: Replacements,
): Block {
  const known = new Map(replacements);
  const by = substituting((used) => known.get(used));
  return {
    ...block,
    body: block.body.map((statement) => rewriteStatement(statement, by)),
    result: rewriteExpression(block.result, by),
  };
}
