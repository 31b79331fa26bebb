// What RETURNN puts in place of the energies that attention must not see: minus `inf_value`.
import { numberSetting } from "../../../read/config-keys";
import { Data } from "../../graph/data";
import type { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { applyBinary, applySelect } from "../math/elementwise";
import { lengthOf, range } from "../sources/values";

/** Nothing where it is minus infinity. */
export function maskValueOf(layer: LayerBuilder): number | undefined {
  const value = numberSetting(layer.scope.resolver.config.settings, "inf_value", 0) ?? Infinity;
  return Number.isFinite(Math.fround(value)) ? -value : undefined;
}

export function positionsAlong(layer: LayerBuilder, of: Node, dim: Dim): Node {
  return layer.add(range, { dim, of }, new Data({ dims: [dim], dtype: "int32", feature: null }));
}

/** The energies with `value` past the end of each sequence. */
export function filledPastEnd(layer: LayerBuilder, energy: Node, axis: Dim, value: number): Node {
  if (!axis.isDynamic) return energy;
  const [positions, lengths] = [positionsAlong(layer, energy, axis), lengthOf(layer, energy, axis)];
  return applySelect(layer, applyBinary(layer, "less", positions, lengths), energy, value);
}
