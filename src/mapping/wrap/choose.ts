import picomatch from "picomatch";
import type { Layer } from "../../legacy/graph/frame";
import type { Node } from "../../legacy/graph/node";
import type { Net } from "../../legacy/net";
import { didYouMean, InputError, type Problem, quote } from "../../support/problems";
import { NetIndex, Unit } from "./unit";
import { planWrapping, type Wrapping } from "./wrapping";

export interface Choice {
  readonly wrappings: readonly Wrapping[];
  readonly notices: readonly Problem[];
}

/** Wraps the layers that `--wrap` names, and those that have a node that `mustWrap`. */
export function chooseWrappings(graph: Net, mustWrap: (node: Node) => boolean): Choice {
  const index = new NetIndex(graph);
  const layers = graph.layers.filter((layer) => layer.dict);
  const forced = new Set([...index.live].filter(mustWrap).map((node) => node.layer));
  const named = new Set(
    (graph.options.wrap ?? []).flatMap((glob) => matching(graph, layers, glob)),
  );
  const outermostFirst = layers.toSorted((left, right) => depthOf(left) - depthOf(right));

  let wrappings: Wrapping[] = [];
  const notices: Problem[] = [];
  for (const layer of outermostFirst.filter((one) => forced.has(one.path) || named.has(one))) {
    if (
      wrappings.some(({ unit }) => unit.has(layer.path)) ||
      (!index.live.has(layer.node) && new Unit(index, [layer]).nodes.size === 0)
    )
      continue;
    const { position, path } = layer;
    const { wrapping, obstacle } = widenUntilWhole(index, layer, wrappings);
    if (!wrapping) {
      const problem = {
        position,
        layer: path,
        message: `it cannot be kept as a dict: ${obstacle}`,
      };
      if (forced.has(path)) throw new InputError(problem);
      notices.push({ ...problem, hint: "It is migrated instead." });
      continue;
    }
    const { unit } = wrapping;
    const others = unit.members
      .filter((member) => member !== layer)
      .map((member) => quote(member.path));
    if (others.length > 0) {
      notices.push({
        position,
        layer: path,
        message: `it is wrapped together with ${others.join(", ")}: ${obstacle}`,
      });
    }
    wrappings = [...wrappings.filter((other) => !unit.has(other.unit.members[0].path)), wrapping];
  }
  return { wrappings, notices };
}

function depthOf({ path }: Layer): number {
  return path.split("/").length;
}

function matching(graph: Net, layers: readonly Layer[], glob: string): Layer[] {
  const isMatch = glob === "" ? () => false : picomatch(glob, { dot: true });
  const found = layers.filter(({ path }) => path === glob || isMatch(path));
  if (found.length > 0 || graph.unused.some((path) => path === glob || isMatch(path))) return found;
  throw new InputError({
    position: { file: graph.config.file },
    message: `--wrap ${quote(glob)} matches no layer`,
    hint:
      didYouMean(
        glob,
        layers.map(({ path }) => path),
      ) ?? "`migrate inspect` lists the layers.",
  });
}

/** Takes in the layer around it, or the layers that it is tied to, until the whole stands alone. */
function widenUntilWhole(
  index: NetIndex,
  layer: Layer,
  earlier: readonly Wrapping[],
): { wrapping?: Wrapping; obstacle?: string } {
  let obstacle: string | undefined;
  let triedInputs = false;
  for (let unit = new Unit(index, [layer]); ;) {
    try {
      return { wrapping: planWrapping(index, unit), obstacle };
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      obstacle ??= error.problems[0].message;
    }
    const parent = index.parentOf(unit.members[0].path);
    if (parent) {
      unit = new Unit(index, [parent]);
      continue;
    }
    if (unit.entangled.size === 0 && triedInputs) return { obstacle };
    triedInputs ||= unit.entangled.size === 0;
    const tied =
      unit.entangled.size > 0
        ? [...unit.entangled]
        : [...unit.inputs.values()].map(({ path }) => path);
    const members = spanning(
      index,
      [...unit.members, ...tied.flatMap((path) => index.topOf(path) ?? [])],
      earlier,
    );
    if (members.length === unit.members.length) return { obstacle };
    unit = new Unit(index, members);
  }
}

/** These top-level layers, all between them, and the units that this cuts into. */
function spanning(
  index: NetIndex,
  layers: readonly Layer[],
  earlier: readonly Wrapping[],
): Layer[] {
  const top = index.graph.layers.filter((layer) => layer.dict && !index.parentOf(layer.path));
  const places = layers.map((layer) => top.indexOf(layer)).filter((place) => place >= 0);
  const span = top.slice(Math.min(...places), Math.max(...places) + 1);
  const cut = earlier.flatMap(({ unit }) =>
    unit.members.some((one) => span.includes(one)) ? unit.members : [],
  );
  return cut.every((layer) => span.includes(layer))
    ? span
    : spanning(index, [...span, ...cut], earlier);
}
