// Every layer class, loss and cell, by name. A new one goes into its family's list.
import { Data } from "../graph/data";
import { customVariable } from "../python/variable-getter";
import type { Cell } from "../resolve/cell-class";
import type { LayerClass } from "../resolve/layer-class";
import type { Library } from "../resolve/library";
import type { LossClass } from "../resolve/losses";
import { alignmentFamily } from "./alignment";
import { attentionFamily } from "./attention";
import { axesFamily } from "./axes";
import { concatenate } from "./axes/copy";
import { cellsFamily } from "./cells";
import { conditionsFamily } from "./conditions";
import { convFamily } from "./conv";
import { evalFamily } from "./eval";
import { customActivation } from "./eval/activation";
import type { Family } from "./family";
import { linearFamily } from "./linear";
import { loopFamily } from "./loop";
import { lossesFamily } from "./losses";
import { mathFamily } from "./math";
import { normFamily } from "./norm";
import { batchNormalize } from "./norm/batch-and-layer";
import { randomFamily } from "./random";
import { withDropout } from "./random/dropout";
import { refusedLayers } from "./refused";
import { searchFamily } from "./search";
import { withBeamAxis } from "./search/beams";
import { planSearch } from "./search/plan";
import { sequenceFamily } from "./sequence";
import { signalFamily } from "./signal";
import { requireReal } from "./signal/complex";
import { sourcesFamily } from "./sources";
import { variableBehind } from "./sources/stored";
import { constant } from "./sources/values";
import { subnetwork } from "./subnetwork";
import { trainingFamily } from "./training";
import { outsideTraining } from "./training/layers";
import { planTraining } from "./training/plan";

const families: readonly Family[] = [
  alignmentFamily,
  attentionFamily,
  axesFamily,
  cellsFamily,
  conditionsFamily,
  convFamily,
  evalFamily,
  linearFamily,
  loopFamily,
  lossesFamily,
  mathFamily,
  normFamily,
  randomFamily,
  searchFamily,
  sequenceFamily,
  signalFamily,
  sourcesFamily,
  trainingFamily,
  { layers: [subnetwork, ...refusedLayers] },
];

export const layerClasses: ReadonlyMap<string, LayerClass> = byName(
  families.flatMap(({ layers = [] }) => layers),
);

export const lossClasses: ReadonlyMap<string, LossClass> = byName(
  families.flatMap(({ losses = [] }) => losses),
);

export const cells: ReadonlyMap<string, Cell> = new Map(
  families
    .flatMap(({ cells = [] }) => cells)
    .flatMap((cell) => cell.names.map((name) => [name, cell])),
);

function byName<T extends { readonly name: string }>(entries: readonly T[]): Map<string, T> {
  return new Map(entries.map((entry) => [entry.name, entry]));
}

export const library: Library = {
  layerClasses,
  lossClasses,
  cells,
  input: (layer) => withDropout(layer, concatenate(layer, layer.sources())),
  scalar: (layer, value) => layer.add(constant, { value }, new Data({ dims: [] })),
  batchNormalize,
  checkInputs: requireReal,
  customActivation,
  outsideTraining,
  variableBehind,
  customVariable,
  withBeamAxis,
  planSearch,
  planTraining,
};
