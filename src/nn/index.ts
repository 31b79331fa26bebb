// The library that models import. It must stay loadable in a browser.
import "../backend/node-bundle";
import "./wiring";

export { Tensor, type NestedNumbers, type Operand } from "./core/tensor";
export { NnError } from "./core/context";
export { ready } from "./core/device";
export { batchDim, Dim, FeatureDim, singleStepDim, SpatialDim } from "./core/dim";
export type { DType } from "./core/host";
export { sequenceDimOf } from "./core/layout";
export { Module, ModuleList } from "./core/module";
export { type Initial, type Initializer, Parameter } from "./core/parameter";
export { setSeed } from "./core/random";
export { scope } from "./core/scope";
export { type CarriedState, carriedState, LayerState, type State, statePart } from "./core/state";

export * from "./alignment";
export * from "./attention";
export * from "./axes";
export * from "./cells";
export * from "./conditions";
export * from "./conv";
export * from "./linear";
export * from "./loop";
export * from "./losses";
export * from "./math";
export * from "./norm";
export * from "./random";
export * from "./search";
export * from "./sequence";
export * from "./signal";
export * from "./sources";
export * from "./training";

export * as init from "./init";
export {
  loadMatchingWeights,
  loadWeights,
  saveWeights,
  type WeightsReport,
  type WeightsSource,
} from "./weights";

export { type DefinedLayer, defineLayer } from "../bridge/define-layer";
export { type LegacyLayer, makeLayer, type MakeLayerOptions } from "../bridge/make-layer";
