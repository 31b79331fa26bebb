import { concat } from "../../legacy/layers/axes/copy";
import { expand, rename, squeeze } from "../../legacy/layers/axes/views";
import { view } from "../../legacy/run/core-operations";
import { nn } from "../../program/build";
import type { Computed } from "../../program/vocabulary";
import { translation } from "../translation";

export const viewTranslations = [
  translation(view, (to, { x }, node) => {
    const value = to.value(x);
    // A copy such as "encoder" is there to give a value a better name.
    const [folder, name] = /^(.*\/)?(.*)$/s.exec(node.layer)?.slice(1) ?? [];
    const isBetter = !/\d|^output$/.test(name) && x.layer.startsWith(folder ?? "");
    if (value.kind === "variable" && value.variable.type === "tensor" && isBetter) {
      const isOwn = ![...to.inputs.values()].includes(value.variable) && x.frame === node.frame;
      if (isOwn && /\d/.test(value.variable.hint))
        Object.assign(value.variable, { hint: node.layer, role: undefined });
    }
    return value;
  }),

  translation(rename, (to, { x, pairs }) =>
    pairs
      .filter(
        ([old, dim]) =>
          !to.dims.areEqual(old, dim) && !(dim.traits.matchPriority && dim.base === old),
      )
      .reduce<Computed>(
        (value, [old, dim]) => nn("replaceDim", value, { from: to.dim(old), to: to.dim(dim) }),
        to.value(x),
      ),
  ),

  translation(squeeze, (to, { x, dims }) => nn("squeeze", to.value(x), { axis: to.axes(dims) })),
  translation(expand, (to, { x, dims }) => nn("expandDim", to.value(x), { dim: to.axes(dims) })),

  translation(
    concat,
    (to, { parts }) => {
      if (parts.every(({ x, dim }) => !to.unlessOnlyFeature(x, dim))) {
        return nn("concatFeatures", ...parts.map(({ x }) => to.value(x)));
      }
      const joined = to.result();
      to.add(
        [joined],
        nn("concat", ...parts.map(({ x, dim }) => [to.value(x), to.dim(dim)] as const)),
      );
      return joined;
    },
    { role: "input" },
  ),
];
