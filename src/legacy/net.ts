import type { NetConfig } from "../read/values";
import type { Graph } from "./graph/graph";
import { dropSearchPenalties } from "./graph/roots";
import { library } from "./layers/table";
import { resolveGraph } from "./resolve/resolve-net";
import type { ResolveOptions } from "./resolve/resolve-options";

/** A graph, and the options that it was resolved with. */
export interface Net extends Graph {
  readonly options: ResolveOptions;
}

/** Works out what a net dict means. Throws an InputError with all of its problems. */
export function resolveNet(config: NetConfig, options: ResolveOptions = {}): Net {
  const own = (options.layerClasses ?? []).map((defined) => [defined.name, defined] as const);
  const layerClasses = new Map([...library.layerClasses, ...own]);
  const graph = resolveGraph(config, options, { ...library, layerClasses });
  dropSearchPenalties(graph);
  return { ...graph, options };
}
