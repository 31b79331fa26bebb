import type { DimDefinition, Expression } from "./program";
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
