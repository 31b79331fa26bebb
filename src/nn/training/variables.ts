// Parameters that change other than by their gradient.
import { context } from "../core/context";
import type { Parameter } from "../core/parameter";
import { composite } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { stopGradient } from "./gradient-flow";

/** Gives `value`, without a gradient. In training, the parameter keeps it. */
export function assignInTraining(parameter: Parameter, value: Tensor): Tensor {
  return composite("assignInTraining", [value], () => {
    const stored = stopGradient(value);
    if (context.isTraining) parameter.assign(stored);
    return stored;
  });
}

/** Gives the parameter as it was. Training then moves it by the share `momentum` towards `mean`. */
export function runningMean(
  parameter: Parameter,
  mean: Tensor,
  { momentum }: { momentum: number },
): Tensor {
  return composite("runningMean", [mean], () => {
    const before = stopGradient(parameter);
    if (context.isTraining) parameter.assign(before.add(mean.sub(before).mul(momentum)));
    return before;
  });
}
