// Every layer class, loss and cell, by name. A new one goes into its family's list.
import type { LayerClass } from "../resolve/layer-class";
import type { LossClass } from "../resolve/losses";
import { alignmentFamily } from "./alignment";
import { attentionFamily } from "./attention";
import { axesFamily } from "./axes";
import { cellsFamily } from "./cells";
import type { Cell } from "./cells/recurrence";
import { conditionsFamily } from "./conditions";
import { convFamily } from "./conv";
import { evalFamily } from "./eval";
import type { Family } from "./family";
import { linearFamily } from "./linear";
import { loopFamily } from "./loop";
import { lossesFamily } from "./losses";
import { mathFamily } from "./math";
import { normFamily } from "./norm";
import { randomFamily } from "./random";
import { refusedLayers } from "./refused";
import { searchFamily } from "./search";
import { sequenceFamily } from "./sequence";
import { signalFamily } from "./signal";
import { sourcesFamily } from "./sources";
import { subnetwork } from "./subnetwork";
import { trainingFamily } from "./training";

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

export { customActivation } from "./eval/activation";
