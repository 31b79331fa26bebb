// Norms, losses, random numbers and the other operations that mostly serve training.
import { pairLoss } from "../../legacy/layers/rare/losses";
import { normalize } from "../../legacy/layers/rare/norms";
import { noise } from "../../legacy/layers/rare/random";
import { scaleGradient, trainFlag } from "../../legacy/layers/rare/training";
import { assign, runningMean } from "../../legacy/layers/rare/variables";
import { nn } from "../../program/build";
import { maskPaddingOption } from "../reduce";
import { translation, unless } from "../translation";

const generators = {
  uniform: "randomUniform",
  normal: "randomNormal",
  truncated_normal: "randomTruncatedNormal",
};

export const trainingTranslations = [
  translation(trainFlag, () => nn("trainFlag")),
  translation(scaleGradient, (to, { x, factor }) => nn("scaleGradient", to.value(x), factor)),

  translation(assign, (to, { parameter, value }) =>
    nn("assignInTraining", to.value(parameter), to.value(value)),
  ),
  translation(runningMean, (to, { parameter, mean, momentum }) =>
    nn("runningMean", to.value(parameter), to.value(mean), { momentum }),
  ),

  translation(
    noise,
    (to, { distribution }, { data }) => {
      const dims = data.dims.map((dim) => to.dim(dim));
      return nn(generators[distribution], dims);
    },
    { role: "noise", pinned: true },
  ),

  translation(
    normalize,
    (to, { x, dims, epsilon }) =>
      nn("normalize", to.value(x), {
        axis: to.axes(dims),
        epsilon: unless(epsilon, 1e-6),
        maskPadding: maskPaddingOption(to, false, dims),
      }),
    { role: "normalized" },
  ),

  translation(
    pairLoss,
    (to, { embeddings, labels, axis, margin }) =>
      nn("pairLoss", to.value(embeddings), to.value(labels), { margin, axis: to.dim(axis) }),
    { role: "loss" },
  ),
];
