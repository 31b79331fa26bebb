import type { Variable } from "./program";

/** Changes what is said about a variable, at all its uses at once. */
export type Revise = (variable: Variable, changes: Partial<Omit<Variable, "type">>) => void;

/**
 * The only way for a pass to change variables. It works on a copy of the program that has variables
 * of its own, so the program that was given stays as it is.
 */
export function revising<Program>(
  program: Program,
  pass: (copy: Program, revise: Revise) => Program | void,
): Program {
  const copy = withOwnVariables(program);
  return pass(copy, Object.assign) ?? copy;
}

/** A deep copy. `structuredClone` would do, but makes migrating a large net a third slower. */
function withOwnVariables<Program>(program: Program): Program {
  const variables = new Map<object, object>();
  const copyOf = (part: unknown): unknown => {
    if (typeof part !== "object" || part === null) return part;
    if (Array.isArray(part)) return part.map(copyOf);
    const isVariable = "hint" in part;
    if (isVariable && variables.has(part)) return variables.get(part);
    const copy: Record<string, unknown> = { ...part };
    if (isVariable) variables.set(part, copy);
    // Where a member's weights come from is not the program's business.
    for (const key in copy) if (key !== "weights") copy[key] = copyOf(copy[key]);
    return copy;
  };
  return copyOf(program) as Program;
}
