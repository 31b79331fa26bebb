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
export type { StepResult } from "./steps";
export type { Clipping } from "./clipping";
export { loadOptimizer, saveOptimizer } from "./optimizer-file";
export { learningRate, type Optimizer, setLearningRate } from "./optimizer-slots";
export { assignInTraining, runningMean } from "./variables";
