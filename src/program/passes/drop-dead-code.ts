import { dependenciesFirst } from "../collections";
import type { Expression, FlatProgram, LoopStatement, Statement, Variable } from "../program";
import { hasEffect, rewriteStatement, targets, uses } from "../walk";

/** Drops what no output or loss needs. Members with weights stay, so that checkpoints still fit. */
export function dropDeadCode<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  const live = new Set(uses(flat.result));
  const body = liveStatements(flat.body, live);
  const members = new Map(flat.members.map((member) => [member.variable, member]));
  const needed = flat.members
    .filter(({ variable, weights }) => live.has(variable) || Object.keys(weights).length > 0)
    .map(({ variable }) => variable);
  const kept = new Set(
    dependenciesFirst(needed, (used) => (members.has(used) ? uses(members.get(used)!) : [])),
  );
  return { ...flat, body, members: flat.members.filter(({ variable }) => kept.has(variable)) };
}

/** Keeps what the `live` variables need, and adds to them what it uses. */
function liveStatements(body: readonly Statement[], live: Set<Variable>): Statement[] {
  const kept: Statement[] = [];
  for (const statement of body.toReversed()) {
    if (!hasEffect(statement) && !targets(statement).some((target) => live.has(target))) continue;
    const trimmed =
      statement.kind === "loop"
        ? trimLoop(statement, live)
        : rewriteStatement(statement, { block: trimBlock });
    for (const used of uses(trimmed)) live.add(used);
    kept.push(trimmed);
  }
  return kept.reverse();
}

function trimBlock(body: readonly Statement[], results: readonly Expression[]): Statement[] {
  return liveStatements(body, new Set(results.flatMap(uses)));
}

function trimLoop(loop: LoopStatement, live: ReadonlySet<Variable>): LoopStatement {
  const stack = loop.stack.filter(({ target }) => live.has(target));
  const lasts = loop.state.filter(({ last }) => last && live.has(last));
  const needs = new Map<Variable, readonly Variable[]>();
  for (const { previous, next } of loop.state) needs.set(previous, uses(next));
  for (const step of loop.body) for (const target of targets(step)) needs.set(target, uses(step));
  const roots = [
    ...stack.flatMap(({ value }) => uses(value)),
    ...lasts.map(({ previous }) => previous),
    ...loop.body.filter(hasEffect).flatMap(uses),
  ];
  const inside = new Set(dependenciesFirst(roots, (used) => needs.get(used) ?? []));
  const state = loop.state
    .filter(({ previous }) => inside.has(previous))
    .map((entry) => (lasts.includes(entry) ? entry : { ...entry, last: undefined }));
  return { ...loop, stack, state, body: liveStatements(loop.body, inside) };
}
