import { Numbering } from "../collections";
import { isBaseDim } from "../dims";
import type { DimDefinition, Expression, FlatProgram, Variable } from "../program";
import type { ByName, MethodName } from "../vocabulary";
import {
  calledName,
  constant,
  placeholder,
  reference,
  rewriteExpression,
  rewriteMember,
} from "../walk";
import { type Rewriter, rewriteStatement, substituting, variableOf } from "../walk";

/**
 * Works out chains of padding and cropping: `width + 2 - 2` is `width`, as it is in nn. Blocks then
 * differ in one dim, not in each step's, and renaming a dim to itself goes away.
 */
export function simplifyDims<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  const offsets = new Map(flat.dims.map(({ variable, value }) => [variable, offsetOf(value)]));
  const inChain = new Set<Variable | undefined>();

  for (const { variable, value } of flat.dims) {
    const after = (part: Expression): Expression => {
      const base = offsetOf(part)?.base;
      const inner = variableOf(base);
      if (!base || !(offsetOf(base) ?? offsets.get(inner!))) return part;

      inChain.add(inner).add(offsets.get(variable) && variable);
      return part;
    };
    rewriteExpression(value, { after });
  }
  if (inChain.size === 0) return flat;

  const ids = new Numbering<Variable>();
  const numbered = substituting((dim) => placeholder(`#${ids.of(dim)}`));
  const keyOf = (value: Expression): string => JSON.stringify(rewriteExpression(value, numbered));
  const replaced = new Map<Variable, Expression>();
  const replacing = substituting((dim) => replaced.get(dim));
  const firsts = new Map<string, Variable>();
  const dims = flat.dims.map((dim): DimDefinition => {
    if (isBaseDim(dim.value) || dim.origin !== "layer") return dim;
    const value = rewriteExpression(dim.value, { ...replacing, after: withOneOffset });
    const twin = firsts.get(keyOf(value));
    if (inChain.has(dim.variable) || variableOf(value)) replaced.set(dim.variable, value);
    else if (twin) replaced.set(dim.variable, reference(twin));
    else firsts.set(keyOf(value), dim.variable);
    return { ...dim, value };
  });

  const simplify: Rewriter = {
    ...replacing,
    after(part) {
      const [source, options] = part.kind === "call" ? part.args : [];
      if (calledName(part) !== "replaceDim" || options?.kind !== "record") return part;
      const keys = options.entries.map(([, value]) => keyOf(value));
      return keys.length === 2 && keys[0] === keys[1] ? source : part;
    },
  };
  const baseOf = (dim: Variable): Variable => {
    const value = replaced.get(dim);
    return variableOf(value && (offsetOf(value)?.base ?? value)) ?? dim;
  };
  // A statement that now only renames a tensor is skipped over, and so left as dead code.
  const body = flat.body.map((statement) => {
    const simple = rewriteStatement(statement, simplify);
    if (simple.kind === "assign" && "type" in simple.target && simple.target.type === "tensor") {
      if (variableOf(simple.value)?.type === "tensor") replaced.set(simple.target, simple.value);
    }
    return simple;
  });
  return {
    ...flat,
    dims,
    distinctDims: flat.distinctDims.map((together) => together.map(baseOf)),
    members: flat.members.map((member) => rewriteMember(member, simplify)),
    body,
    result: rewriteExpression(flat.result, simplify),
  };
}

const signs: ByName<number> = { add: 1, sub: -1 };

function offsetOf(value: Expression): { base: Expression; amount: number } | undefined {
  if (value.kind !== "call" || value.callee.kind !== "property") return undefined;
  const [amount] = value.args;
  const sign = signs[calledName(value)!];
  if (!sign || amount?.kind !== "literal" || typeof amount.value !== "number") return undefined;
  return { base: value.callee.owner, amount: sign * amount.value };
}

function withOneOffset(value: Expression): Expression {
  const outer = offsetOf(value);
  const inner = outer && offsetOf(outer.base);
  if (!inner) return value;
  const amount = outer.amount + inner.amount;
  if (amount === 0) return inner.base;
  const callee: Expression = {
    kind: "property",
    owner: inner.base,
    name: (amount > 0 ? "add" : "sub") satisfies MethodName,
  };
  return { kind: "call", callee, args: [constant(Math.abs(amount))] };
}
