import { globalStep, onTraining, scaleGradient, trainFlag } from "../legacy/layers/training/layers";
import { stopGradient } from "../legacy/layers/training/stop-gradient";
import { assign, runningMean } from "../legacy/layers/training/variables";
import { nn } from "../program/build";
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
    nn("where", nn("trainFlag"), to.value(training), to.value(x)),
  ),
];
