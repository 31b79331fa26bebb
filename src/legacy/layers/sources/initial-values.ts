// `init_by_layer`: a variable starts with the value of a layer, which serves nothing else.
import { Dict, type Value } from "../../../read/values";
import type { Initializer } from "../../graph/variable";
import type { Scope } from "../../resolve/scope";

/** How the layer's values are distributed. Nothing if it is no constant or plain random layer. */
export function distributionOf(
  scope: Scope,
  reference: string,
  depth = 0,
): Initializer | undefined {
  const found = scope.unbuilt(reference);
  // The limit ends a cycle of copies.
  if (!found || depth > 100) return undefined;
  const { dict, name, scope: home } = found;
  const follow = (other: Value | undefined): Initializer | undefined =>
    typeof other === "string" ? distributionOf(home, other, depth + 1) : undefined;
  /** NaN for a layer that is no constant. */
  const amount = (key: string): number | undefined => {
    const written = dict.get(key) ?? undefined;
    if (written === undefined || typeof written === "number") return written;
    const source = follow(written);
    return source?.kind === "constant" ? source.value : NaN;
  };
  const sources = [dict.get("from")].flat();
  const kind = dict.get("class");
  if (kind === "subnetwork") return follow(`${name}/output`);
  if (kind === "copy") return sources.length === 1 ? follow(sources[0]) : undefined;
  const result: Initializer | undefined =
    kind === "constant"
      ? { kind: "constant", value: amount("value") ?? 0 }
      : kind === "random"
        ? drawn(dict, amount)
        : undefined;
  return result && !Object.values(result).includes(NaN) ? result : undefined;
}

function drawn(dict: Dict, amount: (key: string) => number | undefined): Initializer {
  const [mean = 0, deviation] = [amount("mean"), amount("stddev")];
  const distribution = dict.get("distribution");
  if (distribution !== "uniform") {
    const truncated = distribution === "truncated_normal";
    return { kind: "normal", mean, deviation: deviation ?? 1, truncated };
  }
  const high = amount("maxval");
  if (high !== undefined) return { kind: "uniform", low: amount("minval") ?? 0, high };
  const bound = amount("bound") ?? Math.sqrt(3) * (deviation ?? NaN);
  return { kind: "uniform", low: mean - bound, high: mean + bound };
}
