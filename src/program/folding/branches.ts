import { groupBy } from "../collections";
import type { Statement, Variable } from "../program";
import { targets, uses } from "../walk";
import { commonPrefixLength, lastWords } from "../words";
import { readBlock } from "./block";
import { partNames } from "./class-names";
import { outline } from "./outline";
import { isFoldable } from "./runs";
import type { Workspace } from "./workspace";

const longestBranch = 48;

interface Span {
  readonly sequence: readonly Statement[];
  start: number;
  end: number;
}

const statementsOf = ({ sequence, start, end }: Span): Statement[] => sequence.slice(start, end);

/**
 * Makes classes of the stretches where a tensor forks and joins again, if they occur more than once:
 * a residual branch, or the two directions of an LSTM.
 */
export function shareBranches<Source>(workspace: Workspace<Source>): boolean {
  const shapeOf = (span: Span): string =>
    statementsOf(span)
      .map((statement) => workspace.shapes.of(statement))
      .join();
  const found = workspace.sequences().flatMap((sequence) => findBranches(workspace, sequence));
  const kinds = [...groupBy(found, shapeOf).values()].sort(
    (one, other) => other.length - one.length || length(other[0]) - length(one[0]),
  );
  const claimed = new Set<Statement>();
  const claim = (span: Span): boolean => {
    const statements = statementsOf(span);
    if (statements.some((statement) => claimed.has(statement))) return false;
    for (const statement of statements) claimed.add(statement);
    return true;
  };
  const chosen = kinds.filter((spans) => spans.length > 1).map((spans) => spans.filter(claim));
  for (const spans of chosen.filter((each) => each.length > 1)) {
    takeInNeighbours(workspace, spans, claimed);
    const blocks = spans.map((span) => readBlock(workspace, statementsOf(span)));
    for (const equal of groupBy(blocks, ({ signature }) => signature).values()) {
      if (equal.length < 2 || equal[0].members.length < 2) continue;
      outline(workspace, equal, partNames(workspace, equal));
    }
  }
  return workspace.commit();
}

const length = ({ start, end }: Span): number => end - start;

function findBranches(workspace: Workspace, sequence: readonly Statement[]): Span[] {
  const seen = new Set<Variable>();
  return sequence.flatMap((statement, start) => {
    const forks = uses(statement).filter(
      (used) => used.type === "tensor" && !seen.has(used) && workspace.useCount(used) > 1,
    );
    for (const fork of forks) seen.add(fork);
    const ends = new Set(forks.flatMap((fork) => findJoin(workspace, sequence, start, fork) ?? []));
    return [...ends].map((end) => ({ sequence, start, end }));
  });
}

/** Where the paths from the fork have met, and nothing else that they made is still needed. */
function findJoin(
  workspace: Workspace,
  sequence: readonly Statement[],
  start: number,
  fork: Variable,
): number | undefined {
  const scope = workspace.scopeOf(sequence[start]);
  if (workspace.groups.get(scope)?.isAuthored) return undefined;
  const made = new Set<Variable>();
  const members = new Set<Variable>();
  let [open, readers] = [0, 0];
  for (const [offset, statement] of sequence.slice(start, start + longestBranch).entries()) {
    if (!isFoldable(statement) || workspace.scopeOf(statement) !== scope) break;
    if (uses(statement).includes(fork)) readers++;
    for (const used of uses(statement)) {
      if (made.has(used)) open--;
      if (used.type === "member") members.add(used);
    }
    if (open === 0 && readers > 1) return members.size > 1 ? start + offset + 1 : undefined;
    for (const target of targets(statement).filter(({ type }) => type === "tensor")) {
      made.add(target);
      open += workspace.useCount(target);
    }
  }
  return undefined;
}

/** Adds what stands beside every one of the spans and is named as a part of it. */
function takeInNeighbours(workspace: Workspace, spans: Span[], claimed: Set<Statement>): void {
  const stems = spans.map((span) => readBlock(workspace, statementsOf(span)).stem);
  if (new Set(stems.map(String)).size < stems.length) return;
  for (const side of ["start", "end"] as const) {
    for (;;) {
      const neighbours = spans.map((span): Statement | undefined =>
        side === "start" ? span.sequence[span.start - 1] : span.sequence[span.end],
      );
      const belongs = (neighbour: Statement | undefined, at: number): neighbour is Statement =>
        neighbour !== undefined &&
        !claimed.has(neighbour) &&
        isFoldable(neighbour) &&
        workspace.scopeOf(neighbour) === workspace.scopeOf(spans[at].sequence[spans[at].start]) &&
        workspace.shapes.of(neighbour) === workspace.shapes.of(neighbours[0]!) &&
        stems[at].length > 0 &&
        commonPrefixLength(lastWords(neighbour.layer ?? ""), stems[at]) === stems[at].length;
      if (!neighbours.every(belongs)) break;
      for (const neighbour of neighbours) claimed.add(neighbour);
      for (const span of spans) span[side] += side === "start" ? -1 : 1;
    }
  }
}
