// Whether two traces are one net. Names and the order of calls do not count.
import { Dim } from "../../nn";
import { isLayer, type Layer, Net, reachable, spell } from "./layers";

function describeAll(roots: readonly Layer[], withLoss: boolean): [Layer, string][] {
  const layers = reachable(roots, withLoss);
  const places = new Map(layers.map((layer, at) => [layer, at]));
  const dims: Dim[] = [];
  const name = (part: object): string => {
    if (isLayer(part)) return `layer ${places.get(part)}`;
    if (part instanceof Net) return spell(part.required, name);
    if (!(part instanceof Dim)) return part.constructor.name;
    if (!dims.some((dim) => dim.equals(part))) dims.push(part);
    return `dim ${dims.findIndex((dim) => dim.equals(part))} ${part.isStatic ? part : part.name}`;
  };
  return layers.map((layer) => {
    const owner = layer.variables ? layer.label : "";
    return [layer, spell([layer.kind, owner, layer.options, withLoss && layer.loss], name)];
  });
}

/** The first layer that `roots` need and that differs from its counterpart for `otherRoots`. */
export function firstDifference(
  roots: readonly Layer[],
  otherRoots: readonly Layer[],
  withLoss: boolean,
): Layer | undefined {
  const [own, other] = [roots, otherRoots].map((each) => describeAll(each, withLoss));
  const [longer, shorter] = own.length >= other.length ? [own, other] : [other, own];
  return longer.find(([, text], at) => text !== shorter[at]?.[1])?.[0];
}
