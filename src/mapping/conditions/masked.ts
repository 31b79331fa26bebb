import { pack, unpack, unpackStep } from "../../legacy/layers/conditions/masked";
import { construct, method, nn } from "../../program/build";
import { initialOperand } from "../sources";
import { translation, unless } from "../translation";

export const maskedTranslations = [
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
];
