import { distance } from "fastest-levenshtein";

/** A place in a user's file. Lines and columns count from 1. */
export interface Position {
  readonly file: string;
  readonly line?: number;
  readonly column?: number;
}

/** Something to tell the user: where, in which layer, the cause, and what to do. */
export interface Problem {
  readonly position?: Position;
  readonly layer?: string;
  readonly message: string;
  readonly hint?: string;
}

/** The input cannot be handled. The command line prints the problems and exits with 2. */
export class InputError extends Error {
  readonly problems: readonly Problem[];

  constructor(problems: Problem | readonly Problem[]) {
    const all = [problems].flat();
    super(all.map(formatProblem).join("\n"));
    this.name = "InputError";
    this.problems = all;
  }
}

export function formatProblem({ position, layer, message, hint }: Problem): string {
  const place = position && [position.file, position.line, position.column].filter(Boolean);
  const parts = [place?.join(":"), layer === undefined ? "" : `layer ${quote(layer)}`, message];
  return parts.filter(Boolean).join(": ") + (hint ? `\n  ${hint}` : "");
}

/** A user's text in a message, with control characters made visible. */
export function quote(text: string): string {
  return JSON.stringify(text);
}

export function nearest(name: string, candidates: Iterable<string>): string | undefined {
  let best: string | undefined;
  let bestDistance = Infinity;
  for (const candidate of candidates) {
    const candidateDistance = distance(name.toLowerCase(), candidate.toLowerCase());
    if (candidateDistance < bestDistance) [best, bestDistance] = [candidate, candidateDistance];
  }
  return best;
}

/** A question naming the nearest candidate, if one is near enough to be a slip of the keyboard. */
export function didYouMean(name: string, candidates: Iterable<string>): string | undefined {
  const best = nearest(name, candidates);
  if (best === undefined) return undefined;
  const isNear = distance(name.toLowerCase(), best.toLowerCase()) <= Math.max(2, name.length / 3);
  return isNear ? `Did you mean ${quote(best)}?` : undefined;
}
