import { globalStep, onTraining, scaleGradient, trainFlag } from "../legacy/layers/training/layers";
import { stopGradient } from "../legacy/layers/training/stop-gradient";
import { assign, runningMean } from "../legacy/layers/training/variables";
import { expression, nn, node } from "../program/build";
import { translation } from "./translation";

export const trainingTranslations = [
  translation(trainFlag, () => nn("trainFlag")),
  translation(scaleGradient, (to, { x, factor }) => nn("scaleGradient", to.value(x), factor)),

  translation(assign, (to, { parameter, value }) =>
    nn("assignInTraining", to.value(parameter), to.value(value)),
  ),
  translation(runningMean, (to, { parameter, mean, momentum }) =>
    nn("runningMean", to.value(parameter), to.value(mean), { momentum }),
  ),

  translation(stopGradient, (to, { x }) => nn("stopGradient", to.value(x))),

  translation(globalStep, () => nn("globalStep"), { role: "step" }),

  translation(onTraining, (to, { x, training }) =>
    node({
      kind: "ifEqual",
      left: nn("isTraining"),
      right: expression(true),
      then: to.value(training),
      otherwise: to.value(x),
    }),
  ),
];
