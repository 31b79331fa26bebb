import { Numbering } from "../collections";
import { isBaseDim } from "../dims";
import type { Assignment, DimDefinition, Expression, FlatProgram } from "../program";
import type { Statement, Variable } from "../program";
import { mapBodies, operationOf, placeholder, reference, rewriteExpression } from "../walk";
import { substituting, targets, variableOf } from "../walk";

/** Fewer concatenations that extend each other are no dense block. */
const shortestChain = 3;

/**
 * In a densely connected block, each layer reads the results of all before it. Written as the last
 * concatenation and one result more, the layers are all alike.
 */
export function chainConcatenations<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  const ids = new Numbering<Variable | undefined>();
  const keyOf = (sources: readonly Expression[]): string =>
    sources.map((source) => ids.of(variableOf(source))).join();
  let isChanged = false;
  const chained = (body: readonly Statement[]): Statement[] => {
    const latest = new Map<string, Assignment[]>();
    const chains: Assignment[][] = [];
    for (const statement of body) {
      const sources = sourcesOf(statement);
      if (statement.kind !== "assign" || sources.length === 0) continue;
      const shorter = [sources.slice(0, -1), sources.slice(1)]
        .map(keyOf)
        .find((key) => latest.has(key));
      const chain = latest.get(shorter ?? "") ?? [];
      if (chain.push(statement) === 1) chains.push(chain);
      latest.delete(shorter ?? "");
      latest.set(keyOf(sources), chain);
    }
    const shortened = new Map<Statement, Statement>();
    for (const chain of chains.filter(({ length }) => length >= shortestChain)) {
      isChanged = true;
      chain.slice(1).forEach((statement, at) => {
        const [sources, earlier] = [statement, chain[at]].map(sourcesOf);
        const whole = reference(targets(chain[at])[0]);
        const isAppended = keyOf(sources.slice(0, -1)) === keyOf(earlier);
        const args = isAppended ? [whole, sources[sources.length - 1]] : [sources[0], whole];
        const callee = { kind: "library", name: "concatFeatures" } as const;
        shortened.set(statement, { ...statement, value: { kind: "call", callee, args } });
      });
    }
    return body.map((statement) => shortened.get(statement) ?? mapBodies(statement, chained));
  };
  const body = chained(flat.body);
  return isChanged ? { ...flat, body, dims: buildingOnEachOther(flat.dims) } : flat;
}

function sourcesOf(statement: Statement): readonly Expression[] {
  const isConcat = statement.kind === "assign" && operationOf(statement) === "concatFeatures";
  const sources = isConcat && statement.value.kind === "call" ? statement.value.args : [];
  return sources.every(variableOf) ? sources : [];
}

/** A sum that starts with an earlier dim's sum starts with that dim. */
function buildingOnEachOther(dims: readonly DimDefinition[]): DimDefinition[] {
  const ids = new Numbering<Variable>();
  const numbered = substituting((dim) => placeholder(`#${ids.of(dim)}`));
  const keyOf = (value: Expression): string => JSON.stringify(rewriteExpression(value, numbered));
  const known = new Map<string, Variable>();
  return dims.map((dim) => {
    const { value } = dim;
    if (isBaseDim(value) || value.kind !== "call" || value.callee.kind !== "property") return dim;
    known.set(keyOf(value), dim.variable);
    const start = known.get(keyOf(value.callee.owner));
    const callee = start && { ...value.callee, owner: reference(start) };
    return callee && dim.origin === "layer" ? { ...dim, value: { ...value, callee } } : dim;
  });
}
