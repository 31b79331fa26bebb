import type { Layer } from "../../legacy/graph/frame";
import type { Net } from "../../legacy/net";
import { findValue, statisticsOf } from "../checks/arrays";
import { isInfiniteReport } from "../checks/checks";
import type { Outcome } from "./trial";

export interface Flaw {
  readonly layer: string;
  readonly flaw: string;
  /** A value has left the domain of a root, a logarithm or the like. */
  readonly isNaN?: boolean;
}

/** What makes an outcome useless to compare with, if anything does. */
export function flawOf(net: Net, outcome: Outcome): Flaw | undefined {
  const hasNaN = (path: string): boolean => {
    const value = outcome.layers.get(path);
    return value !== undefined && findValue(value, Number.isNaN) !== undefined;
  };
  const firstNaN = (): Flaw | undefined => {
    const layer = net.layers.find(({ path }) => hasNaN(path))?.path;
    return layer === undefined ? undefined : { layer, flaw: "NaN", isNaN: true };
  };
  for (const { path } of net.outputs) {
    const value = outcome.layers.get(path);
    if (value && statisticsOf(value).count === 0) return { layer: path, flaw: "no values" };
    if (hasNaN(path)) return firstNaN();
  }
  for (const [layer, loss] of outcome.losses) {
    if (Number.isFinite(loss.sum + loss.normalized) || isInfiniteReport(loss)) continue;
    const isNaN = Number.isNaN(loss.sum);
    return (isNaN && firstNaN()) || { layer, flaw: `a loss of ${loss.normalized}`, isNaN };
  }
  return undefined;
}

const mostRounds = 12;

/** The variables nearest before a layer that are not yet positive. */
function nearestSigned(net: Net, path: string, positive: ReadonlySet<string>): string[] {
  const seen = new Set<Layer>();
  for (let level = net.layers.filter((layer) => layer.path === path); level.length > 0;) {
    const signed = level
      .flatMap((layer) => layer.variables)
      .filter(({ name, role }) => !positive.has(name) && role !== "scale" && role !== "variance");
    if (signed.length > 0) return signed.map(({ name }) => name);
    level.forEach((layer) => seen.add(layer));
    level = [...new Set(level.flatMap((layer) => layer.dependencies))].filter(
      (layer) => !seen.has(layer),
    );
  }
  return [];
}

/** Variables that must be positive for the net to give no NaN, found from each NaN backwards. */
export function positiveVariables(
  net: Net,
  first: Outcome,
  runWith: (positive: ReadonlySet<string>) => Outcome | undefined,
): Set<string> | undefined {
  const positive = new Set<string>();
  let outcome: Outcome | undefined = first;
  for (let round = 0; outcome && round < mostRounds; round++) {
    const flaw = flawOf(net, outcome);
    if (!flaw?.isNaN) return positive.size > 0 ? positive : undefined;
    const more = nearestSigned(net, flaw.layer, positive);
    if (more.length === 0) break;
    more.forEach((name) => positive.add(name));
    outcome = runWith(new Set(positive));
  }
  return undefined;
}
