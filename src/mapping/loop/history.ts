import { cumConcat } from "../../legacy/layers/loop/accumulation";
import { nn, variable } from "../../program/build";
import { translation } from "../translation";

export const historyTranslations = [
  translation(cumConcat, (to, { x, axis, outDim }, { layer }) => {
    const [frames, dim, next] = [
      to.result(),
      variable("dim", layer, "history"),
      variable("state", layer, "state"),
    ];
    const state = to.steps.carry?.(next, undefined);
    to.add([frames, dim, next], nn("cumConcat", to.value(x), { axis: to.dim(axis), state }));
    return to.adopt(frames, dim, outDim);
  }),
];
