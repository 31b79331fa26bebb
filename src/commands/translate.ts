import { emitTypeScript } from "../emit";
import type { Net } from "../legacy";
import type { Graph } from "../legacy/graph/frame";
import { mapNet } from "../mapping/map-net";
import { findTranslation } from "../mapping/table";
import type { MapOptions } from "../mapping/translator";
import { shapeProgram } from "../program/pipeline";
import type { Problem } from "../support/problems";
import type { WeightSource } from "../weights/weight-source";

export type Fate = "migrated" | "wrapped" | "to write";

export interface Translation {
  readonly source: string;
  readonly weights: ReadonlyMap<string, WeightSource>;
  readonly fates: ReadonlyMap<string, Fate>;
  readonly notices: readonly Problem[];
}

/** From a resolved net to the text of its model: map, shape, emit. */
export async function translateNet(net: Net, options: MapOptions = {}): Promise<Translation> {
  const { program: flat, notices } = mapNet(net as Graph, options);
  const program = shapeProgram(flat);
  const fates = new Map([...assessNet(net)].map(([path, { fate }]) => [path, fate]));
  return { source: await emitTypeScript(program), weights: program.weights, fates, notices };
}

/** What becomes of each layer. */
export function assessNet(net: Net): Map<string, { fate: Fate; reason?: string }> {
  const layers = (net as Graph).layers.filter((layer) => !layer.synthetic);
  return new Map(
    layers.map(({ path, node, toWrite }) => {
      if (toWrite) return [path, { fate: "to write", reason: toWrite.reason }];
      const translation = findTranslation(node);
      return [
        path,
        translation ? { fate: "migrated" } : { fate: "wrapped", reason: "it has no nn form" },
      ];
    }),
  );
}
