// Every layer class, loss and cell, by name. A new one goes into its family's list.
import type { LayerClass } from "../resolve/layer-class";
import type { LossClass } from "../resolve/losses";
import { attentionLayers } from "./attention";
import { basicLayers } from "./basic";
import { commonCells } from "./cells";
import { controlLayers, controlLosses } from "./control";
import { convLayers } from "./conv";
import { customLayers } from "./custom";
import { linearAliases, linearLayers } from "./linear";
import { commonLosses } from "./losses";
import { mathLayers } from "./math";
import { normLayers } from "./norm";
import { positionalLayers } from "./positional";
import { rareCells, rareLayers, rareLosses } from "./rare";
import type { Cell } from "./recurrence";
import { recurrentLayers } from "./recurrent";
import { reduceLayers } from "./reduce";
import { reshapeLayers } from "./reshape";
import { searchLayers } from "./search";
import { shapeLayers } from "./shape";
import { sourceLayers } from "./sources";

export const layerClasses: ReadonlyMap<string, LayerClass> = byName<LayerClass>([
  ...basicLayers,
  ...sourceLayers,
  ...mathLayers,
  ...linearLayers,
  ...linearAliases,
  ...normLayers,
  ...reduceLayers,
  ...reshapeLayers,
  ...shapeLayers,
  ...convLayers,
  ...attentionLayers,
  ...positionalLayers,
  ...recurrentLayers,
  ...searchLayers,
  ...controlLayers,
  ...customLayers,
  ...rareLayers,
]);

export const lossClasses: ReadonlyMap<string, LossClass> = byName([
  ...commonLosses,
  ...controlLosses,
  ...rareLosses,
]);

export const cells: ReadonlyMap<string, Cell> = new Map(
  [...commonCells, ...rareCells].flatMap((cell) => cell.names.map((name) => [name, cell])),
);

function byName<T extends { readonly name: string }>(entries: readonly T[]): Map<string, T> {
  return new Map(entries.map((entry) => [entry.name, entry]));
}

export { customActivation } from "./custom/activation";
