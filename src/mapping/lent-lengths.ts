// A dim that the model declares gets its lengths from the first `nn.replaceDim` onto it.
import { isBaseDim, sizeOf } from "../program/dims";
import type { DimDefinition, Expression, Statement, Variable } from "../program/program";
import { calledName, targets, uses, variableOf, visit } from "../program/walk";

/** The calls in a statement that put a tensor on one of these dims, by that dim. */
function lendingCalls(
  statement: Statement,
  open: ReadonlySet<Variable>,
): Map<Variable, Expression> {
  const calls = new Map<Variable, Expression>();
  visit(statement, {
    after(part) {
      const options = part.kind === "call" && calledName(part) === "replaceDim" && part.args[1];
      const entries = options && options.kind === "record" ? options.entries : [];
      const dim = variableOf(entries.find(([key]) => key === "to")?.[1]);
      if (dim && open.has(dim) && !calls.has(dim)) calls.set(dim, part);
      return part;
    },
  });
  return calls;
}

function pinned(body: readonly Statement[], open: ReadonlySet<Variable>): Statement[] {
  const lenders = new Map<Variable, [Statement, Expression]>();
  /** For each value, the dims that have their lengths once it is made. */
  const sized = new Map<Variable, ReadonlySet<Variable>>();
  const needed = new Set<Variable>();
  for (const statement of body) {
    const lent = lendingCalls(statement, open);
    const known = new Set([
      ...lent.keys(),
      ...uses(statement).flatMap((used) => [...(sized.get(used) ?? [])]),
    ]);
    for (const used of uses(statement)) if (lenders.has(used) && !known.has(used)) needed.add(used);
    for (const target of targets(statement)) sized.set(target, known);
    for (const [dim, call] of lent)
      if (statement.kind === "assign" && !lenders.has(dim)) lenders.set(dim, [statement, call]);
  }
  return body.flatMap((statement): Statement[] => {
    if (statement.kind === "loop") return [{ ...statement, body: pinned(statement.body, open) }];
    const calls = [...lenders].filter(([dim, [lender]]) => lender === statement && needed.has(dim));
    const comment = "This gives the dim its lengths, which the lines below use.";
    const { layer } = statement;
    return [
      ...calls.map(([, [, value]]): Statement => ({
        kind: "assign",
        target: [],
        value,
        layer,
        comment,
      })),
      statement,
    ];
  });
}

/**
 * Passes move and drop statements by the values that they read. Where code uses such a dim but no
 * tensor that has it, the call therefore also stands alone, as an effect, which keeps its place.
 */
export function pinLentLengths(
  body: readonly Statement[],
  dims: readonly DimDefinition[],
): readonly Statement[] {
  const open = dims.filter(
    (dim) => dim.origin === "layer" && isBaseDim(dim.value) && sizeOf(dim) === undefined,
  );
  return open.length > 0 ? pinned(body, new Set(open.map(({ variable }) => variable))) : body;
}
