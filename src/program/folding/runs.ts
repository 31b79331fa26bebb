import type { Statement, Variable } from "../program";
import { targets, uses } from "../walk";
import { commonPrefixLength, lastWords } from "../words";
import { isBarrier } from "./order";
import type { Workspace } from "./workspace";

const longestPeriod = 160;

/** Equal stretches of statements, one straight after the other. */
export type Run = readonly (readonly Statement[])[];

interface Repetition {
  readonly start: number;
  readonly end: number;
  readonly period: number;
}

/** Loops become classes of their own first, and what links stacks has to stay in sight. */
export function isFoldable(statement: Statement): boolean {
  if (statement.kind === "loop" || isBarrier(statement)) return false;
  return statement.kind !== "assign" || (!statement.fixes && statement.value.kind !== "element");
}

/** Offers the runs in a sequence, those that cover most first. Those taken do not overlap. */
export function takeRuns(
  workspace: Workspace,
  sequence: readonly Statement[],
  take: (run: Run) => boolean,
): void {
  const taken = new Uint8Array(sequence.length);
  const covered = ({ start, end, period }: Repetition): number =>
    end - start - ((end - start) % period);
  const repetitions = findRepetitions(tokensOf(workspace, sequence)).sort(
    (one, other) => covered(other) - covered(one) || one.period - other.period,
  );
  for (const repetition of repetitions) {
    const { period } = repetition;
    for (let start = repetition.start; start < repetition.end; start++) {
      let end = start;
      while (end < repetition.end && !taken[end]) end++;
      if (end - start >= 2 * period) {
        const count = Math.floor((end - start) / period);
        const first = bestStart(sequence, { start, end, period });
        const run = Array.from({ length: count }, (_, at) =>
          sequence.slice(first + at * period, first + (at + 1) * period),
        );
        if (take(run)) taken.fill(1, first, first + count * period);
      }
      start = end;
    }
  }
}

function tokensOf(workspace: Workspace, sequence: readonly Statement[]): number[] {
  const tokens = new Map<string, number>();
  return sequence.map((statement, at) => {
    if (!isFoldable(statement)) return at;
    const key = `${workspace.shapes.of(statement)} ${workspace.scopeOf(statement)}`;
    if (!tokens.has(key)) tokens.set(key, at);
    return tokens.get(key)!;
  });
}

/** Each longest stretch that repeats itself at least once, with its shortest period. */
function findRepetitions(tokens: readonly number[]): Repetition[] {
  const found = new Map<string, Repetition>();
  for (let period = 1; period <= Math.min(longestPeriod, tokens.length / 2); period++) {
    let start = 0;
    for (let at = 0; at + period <= tokens.length; at++) {
      if (tokens[at] === tokens[at + period]) continue;
      const end = at + period;
      if (at - start >= period && !found.has(`${start} ${end}`)) {
        found.set(`${start} ${end}`, { start, end, period });
      }
      start = at + 1;
    }
  }
  return [...found.values()];
}

/** Where there is a choice, cuts where the fewest tensors cross, and then where the names change. */
function bestStart(sequence: readonly Statement[], { start, end, period }: Repetition): number {
  const cost = (first: number): number => {
    const cut = first + period;
    const made = new Set<Variable>(sequence.slice(first, cut).flatMap(targets));
    const crossing = new Set(
      sequence
        .slice(cut, cut + period)
        .flatMap(uses)
        .filter((used) => used.type === "tensor" && made.has(used)),
    );
    const [before, after] = [cut - 1, cut].map((at) => lastWords(sequence[at].layer ?? ""));
    return crossing.size * 100 + commonPrefixLength(before, after);
  };
  const starts = Array.from(
    { length: ((end - start) % period) + 1 },
    (_, offset) => start + offset,
  );
  return starts.reduce((best, first) => (cost(first) < cost(best) ? first : best));
}
