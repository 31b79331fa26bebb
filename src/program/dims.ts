import type { DimDefinition, Expression, Variable } from "./program";
import type { ByName } from "./vocabulary";
import { calledName } from "./walk";

/** Whether it is a dim of its own, not one computed from others. */
export function isBaseDim(value: Expression): boolean {
  const name = calledName(value);
  return name === "FeatureDim" || name === "SpatialDim";
}

/** The size of a dim of its own, unless it is dynamic. */
export function sizeOf({ value }: Pick<DimDefinition, "value">): number | undefined {
  const size = value.kind === "call" && isBaseDim(value) ? value.args[1] : undefined;
  return size?.kind === "literal" && typeof size.value === "number" ? size.value : undefined;
}

/** The sizes of the static dims, as far as they follow from sums, products and quotients. */
export function staticSizes(dims: readonly DimDefinition[]): Map<Variable, number> {
  const sizes = new Map<Variable, number>();
  const evaluate = (value: Expression): number => {
    if (value.kind === "literal") return Number(value.value);
    if (value.kind === "variable") return sizes.get(value.variable) ?? NaN;
    if (value.kind !== "call" || value.callee.kind !== "property" || value.args.length !== 1) {
      return sizeOf({ value }) ?? NaN;
    }
    const [left, right] = [value.callee.owner, value.args[0]].map(evaluate);
    const results: ByName<number> = { add: left + right, mul: left * right, div: left / right };
    return results[calledName(value)!] ?? NaN;
  };
  for (const { variable, value } of dims) {
    const size = evaluate(value);
    if (Number.isInteger(size)) sizes.set(variable, size);
  }
  return sizes;
}
