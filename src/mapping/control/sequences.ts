// Masked frames, histories and last frames.
import { cumConcat, lastFrame } from "../../legacy/layers/control/accumulation";
import { pack, unpack, unpackStep } from "../../legacy/layers/control/masked";
import { shifted } from "../../legacy/layers/control/whole-sequences";
import type { Node } from "../../legacy/graph/node";
import { constant } from "../../legacy/layers/sources";
import { construct, method, nn, type Operand, variable } from "../../program/build";
import { translation, unless } from "../translation";
import type { Translator } from "../translator";

/** A constant as a plain number, which nn's `initial` options take too. */
export function initialOperand(to: Translator, initial: Node): Operand {
  return initial.is(constant) ? initial.facts.value : to.value(initial);
}

export const sequenceTranslations = [
  translation(
    pack,
    (to, { x, mask, axis, outDim }) => {
      const masked = construct("MaskedComputation", to.value(mask));
      return to.withDims(method(masked, "pack", to.value(x), { axis: to.dim(axis) }), [outDim]);
    },
    { role: "packed" },
  ),

  translation(unpack, (to, { x, mask, axis, packedAxis, initial }) =>
    nn("unmask", to.value(x), {
      mask: to.value(mask),
      axis: to.dim(axis),
      packedAxis: to.dim(packedAxis),
      initial: unless(initialOperand(to, initial), 0),
    }),
  ),

  translation(unpackStep, (to, { x, packedAxis, count, initial }) => {
    const indices = method(to.value(count), "sub", 1);
    const latest = nn("gather", to.value(x), { axis: to.dim(packedAxis), indices, clip: true });
    return nn("where", method(to.value(count), "gt", 0), latest, initialOperand(to, initial));
  }),

  translation(
    shifted,
    (to, { x, axis, initial }) =>
      nn("shiftRight", to.value(x), {
        axis: to.dim(axis),
        initial: unless(initialOperand(to, initial), 0),
      }),
    { role: "previous" },
  ),

  translation(lastFrame, (to, { x, axis, initial }) => {
    const last = nn("lastFrame", to.value(x), { axis: to.dim(axis) });
    const hasFrames = method(nn("length", to.dim(axis)), "gt", 0);
    return axis.isDynamic ? nn("where", hasFrames, last, initialOperand(to, initial)) : last;
  }),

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
