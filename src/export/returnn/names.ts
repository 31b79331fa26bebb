// The names of layers, and of their variables in a checkpoint.
import { isReference, type Layer, type Net, reachable } from "./layers";
import { tidy } from "./tidy";
import type { Draft } from "./write-trace";

/** A net dict that is ready to print. */
export interface Network {
  /** In the order of the model's calls. */
  readonly layers: readonly Layer[];
  readonly names: ReadonlyMap<Layer, string>;
  /** By the names that the model gives them. */
  readonly outputs: ReadonlyMap<string, Layer>;
  readonly losses: ReadonlyMap<string, Layer>;
}

export function snakeCase(text: string): string {
  const words = text.replace(/([a-z\d])([A-Z])/g, "$1_$2").toLowerCase();
  return words.replace(/[^a-z\d]+/g, "_").replace(/^_|_$/g, "");
}

export class NamePool {
  readonly #taken: Set<string>;

  constructor(reserved: Iterable<string>) {
    this.#taken = new Set(reserved);
  }

  has(name: string): boolean {
    return this.#taken.has(name);
  }

  take(wanted: string): string {
    let name = wanted;
    for (let count = 2; this.#taken.has(name); count++) name = `${wanted}_${count}`;
    this.#taken.add(name);
    return name;
  }
}

/** A name of the model's stays as it is, unless RETURNN would read a meaning into it. */
function asLayerName(name: string): string {
  return /^[A-Za-z\d][\w-]*$/.test(name) ? name : snakeCase(name) || "layer";
}

function holdsVariables(layer: Layer): boolean {
  return layer.variables !== undefined || ["rec", "cond"].includes(layer.kind);
}

/** Within a loop or branch, a layer's name leaves out the module that these lie in. */
function wantedName({ label, net }: Layer): string {
  const prefix = `${net.owner?.modulePath}.`;
  return snakeCase(label.startsWith(prefix) ? label.slice(prefix.length) : label) || "layer";
}

/** `shared` has the outputs and losses of another net that must name the same variables alike. */
export function nameLayers(trace: Draft, shared: readonly string[] = []): Network {
  const { writer, losses } = trace;
  const taken = new Set<Layer>();
  const outputs = new Map(
    [...trace.outputs].map(([name, layer]) => {
      const isUnfit = isReference(layer) || taken.has(layer) || shared.length > 0;
      const own = writer.ownLayer(layer, () => isUnfit);
      taken.add(own);
      return [name, own];
    }),
  );
  const roots = [...outputs.values(), ...losses.values()];
  tidy(roots);
  const layers = reachable(roots).sort((a, b) => a.id - b.id);

  const names = new Map<Layer, string>();
  const top = new NamePool(["data"]);
  for (const [name, layer] of outputs) names.set(layer, top.take(asLayerName(name)));
  for (const [name, layer] of losses) {
    if (names.has(layer) || (shared.length > 0 && holdsVariables(layer))) continue;
    names.set(layer, top.take(asLayerName(name) + (top.has(asLayerName(name)) ? "_loss" : "")));
  }
  for (const name of ["output", ...shared.map(asLayerName)]) if (!top.has(name)) top.take(name);
  // The two branches of a cond layer keep their variables under one name.
  const pools = new Map<Layer | undefined, NamePool>([[undefined, top]]);
  const poolOf = ({ owner }: Net): NamePool => {
    const fixed = layers.flatMap((layer) => (layer.net.owner === owner && layer.fixedName) || []);
    const pool = pools.get(owner) ?? new NamePool(["data", "output", "end", ...fixed]);
    pools.set(owner, pool);
    return pool;
  };
  const entries = layers.filter((layer) => !isReference(layer) && !names.has(layer));
  for (const layer of entries.toSorted(
    (a, b) => Number(holdsVariables(b)) - Number(holdsVariables(a)),
  )) {
    const pool = pools.get(layer.net.owner) ?? poolOf(layer.net);
    names.set(layer, layer.fixedName ?? pool.take(wantedName(layer)));
  }
  return { layers, names, outputs, losses };
}

/** What precedes the names of a layer's variables. */
export function scopeOf(layer: Layer, names: Network["names"]): string {
  const { owner, kind } = layer.net;
  const outer = owner ? `${scopeOf(owner, names)}${kind === "loop" ? "rec/" : ""}` : "";
  return `${outer}${names.get(layer)}/`;
}
