export { choice, forceChoice, jointLabel, jointScores } from "./choice";
export type { ChoiceOptions, JointLabelOptions } from "./choice";
export {
  beamScores,
  beamSources,
  decide,
  expectedLoss,
  onlyInSearch,
  splitBeam,
} from "./hypotheses";
export type { ExpectedLossOptions } from "./hypotheses";
export { beamSearch, type SearchFunc } from "./pruning";
export type { SearchSettings } from "./pruning";
