import { append, dependenciesFirst } from "../collections";
import type { Statement, Variable } from "../program";
import type { CalledName } from "../vocabulary";
import { isOneOf, operationOf, targets, uses } from "../walk";
import type { Shapes } from "./shapes";
import type { Workspace } from "./workspace";

/** Effects that no later statement can notice. */
const finalEffects: CalledName[] = ["markAsLoss", "end"];

/**
 * Orders statements by their dependencies alone, so that equal blocks read alike and stand in a row,
 * however the net dict listed them. Guards, and effects that others can notice, keep their place.
 */
export function orderByDataFlow(workspace: Workspace): void {
  workspace.setBody(ordered(workspace.body, workspace.shapes));
}

export function isBarrier(statement: Statement): boolean {
  if (statement.kind !== "assign") return statement.kind === "guard";
  return targets(statement).length === 0 && !isOneOf(operationOf(statement), ...finalEffects);
}

/** The stretches between barriers, with each barrier as a stretch of its own. */
export function splitAtBarriers(body: readonly Statement[]): Statement[][] {
  const stretches: Statement[][] = [[]];
  for (const statement of body) {
    if (isBarrier(statement)) stretches.push([statement], []);
    else stretches[stretches.length - 1].push(statement);
  }
  return stretches;
}

function ordered(body: readonly Statement[], shapes: Shapes): Statement[] {
  const inner = body.map((statement) =>
    statement.kind === "loop" ? { ...statement, body: ordered(statement.body, shapes) } : statement,
  );
  return splitAtBarriers(inner).flatMap((stretch) => orderStretch(stretch, shapes));
}

/** The statements of the stretch that each needs. Those that use one loop stay in their order. */
export function dependenciesWithin(stretch: readonly Statement[]): Map<Statement, Statement[]> {
  const makers = new Map<Variable, Statement>();
  const dependencies = new Map<Statement, Statement[]>();
  for (const statement of stretch) {
    const needed = uses(statement).flatMap((used) => makers.get(used) ?? []);
    dependencies.set(statement, [...new Set(needed)]);
    for (const target of targets(statement)) makers.set(target, statement);
    for (const used of uses(statement)) if (used.type === "loop") makers.set(used, statement);
  }
  return dependencies;
}

function orderStretch(stretch: readonly Statement[], shapes: Shapes): Statement[] {
  const dependencies = dependenciesWithin(stretch);
  const depths = new Map<Statement, number>();
  const users = new Map<Statement, Statement[]>();
  for (const [statement, needed] of dependencies) {
    depths.set(statement, 1 + needed.reduce((most, each) => Math.max(most, depths.get(each)!), 0));
    for (const each of needed) append(users, each, statement);
  }
  const deepestFirst = (statements: readonly Statement[]): Statement[] =>
    statements.toSorted((one, other) => depths.get(other)! - depths.get(one)!);

  // What every block reads goes before the first block, not into it.
  const servesManyBlocks = (statement: Statement): boolean => {
    const all = users.get(statement) ?? [];
    if (all.length < 2 || targets(statement).some(({ type }) => type === "dim")) return false;
    const [first, second] = all.slice(-2);
    const apart = Math.abs(depths.get(first)! - depths.get(second)!);
    return apart > 2 && shapes.of(first) === shapes.of(second);
  };
  const ends = stretch.filter((statement) => !users.has(statement));
  // The last touch to an output waits for the end, where it is returned.
  const isLastTouch = (end: Statement): boolean =>
    end.kind === "assign" && isOneOf(operationOf(end), "softmax", "logSoftmax");
  const roots = [
    ...stretch.filter(servesManyBlocks),
    ...deepestFirst(ends).flatMap((end) => (isLastTouch(end) ? dependencies.get(end)! : end)),
    ...ends,
  ];
  return dependenciesFirst(roots, (statement) => deepestFirst(dependencies.get(statement)!));
}
