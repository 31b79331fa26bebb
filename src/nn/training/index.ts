export { scaleGradient, stopGradient } from "./gradient-flow";
export {
  globalStep,
  gradients,
  isTraining,
  optimizers,
  setGlobalStep,
  totalLoss,
  trainFlag,
  training,
  trainStep,
} from "./steps";
export type { Optimizer, StepResult } from "./steps";
export { assignInTraining, runningMean } from "./variables";
