// Which layers hand their state on to the next batch.
import { stringsIn } from "../../read/document";
import { Dim } from "../graph/dim";
import type { Node } from "../graph/node";
import { isKeptOverEpoch, type Keeping, keepingOf } from "../run/kept-state";
import type { LayerBuilder } from "./builder";

/** For a layer that runs along `axis` of `x`. Nothing in a loop, a branch or a search's own outputs. */
export function keeping(
  { scope, path }: LayerBuilder,
  x: Node,
  axis: Dim,
  parts: readonly string[],
  isPartial = false,
): Keeping | undefined {
  const runsOnce = !scope.loop && !scope.frame.parent && scope.resolver.mode === "scoring";
  const fits = runsOnce && axis !== Dim.singleStep && x.data.has(Dim.batch) && parts.length > 0;
  return fits ? { key: path, parts, isPartial } : undefined;
}

export function noticeKeptState(layer: LayerBuilder, output: Node): void {
  const starts = ["initial_state", "initial_output"].flatMap((key) => [
    ...stringsIn(layer.dict.get(key) ?? null),
  ]);
  if (!starts.some(isKeptOverEpoch)) return;
  if (keepingOf(output)) {
    return layer.notice(
      "keep_over_epoch becomes state that the model returns",
      "Pass it to the next call to go on with a stream. Without it, a call starts afresh.",
    );
  }
  layer.notice(
    "keep_over_epoch is not carried over here: the model starts each batch afresh",
    "RETURNN carries this state on to the next batch, so the two agree only on the first.",
  );
}
