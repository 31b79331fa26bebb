export { choice, forceChoice, jointLabel, jointScores } from "./choice";
export { beamScores, beamSources, decide, expectedLoss, splitBeam } from "./hypotheses";
export { beamSearch, type SearchFunc } from "./pruning";
