import { cap, crossEntropy } from "../legacy/layers/losses/frame-wise";
import { pairLoss } from "../legacy/layers/losses/pairs";
import { literal, method, nn } from "../program/build";
import { translation, unless } from "./translation";

export const lossTranslations = [
  translation(
    crossEntropy,
    (
      to,
      { scores, scoresAre, classes, target, smoothing, gaussian, focalFactor, assumesDistribution },
    ) =>
      nn("crossEntropy", to.value(scores), to.value(target), {
        from: unless(scoresAre, "logits"),
        axis: to.unlessOnlyFeature(scores, classes),
        labelSmoothing: smoothing ? literal(smoothing, "labelSmoothing") : undefined,
        gaussianSmoothing: gaussian || undefined,
        focalFactor: unless(focalFactor, 0),
        assumeDistribution: assumesDistribution || undefined,
      }),
    { role: "loss" },
  ),

  translation(
    cap,
    (to, { x, bound }) => {
      const value = to.value(x);
      return method(
        value,
        "add",
        nn("stopGradient", method(nn("minimum", value, bound), "sub", value)),
      );
    },
    { role: "cappedLoss" },
  ),

  translation(
    pairLoss,
    (to, { embeddings, labels, axis, margin }) =>
      nn("pairLoss", to.value(embeddings), to.value(labels), { margin, axis: to.dim(axis) }),
    { role: "loss" },
  ),
];
