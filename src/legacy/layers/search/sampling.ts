// Scheduled sampling: outside a search, a choice feeds back what the net itself gives.
import { Dict, type Value } from "../../../read/values";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { option } from "../../resolve/options";
import { isSampling } from "../../resolve/recurrence-scan";
import { viewed } from "../axes/views";
import { applyBinary, applySelect, cast } from "../math/elementwise";
import { Term } from "../math/term";
import { uniformNoise } from "../random/draws";

const samplingOptions = { gold_mixin_prob: option.number.or(0) };

/** The share of steps that take the target: all of them without `scheduled_sampling`. */
export function goldShareOf(layer: LayerBuilder, written: Value | undefined): number {
  if (!isSampling(written)) return 1;
  if (!(written instanceof Dict)) return 0;
  return layer.nestedOptions(samplingOptions, written, "scheduled_sampling").gold_mixin_prob;
}

function uniform(layer: LayerBuilder, dims: readonly Dim[]): Node {
  return layer.add(uniformNoise, { low: 0, high: 1 }, new Data({ dims }));
}

/** One label for each sequence. The largest score after Gumbel noise is a sample of their softmax. */
export function sampledLabel(layer: LayerBuilder, logProbs: Node, data: Data): Node {
  const classes = logProbs.data.feature as Dim;
  const numbers = new Term(layer, uniform(layer, [Dim.batch, classes]));
  const noise = numbers.unary("log").unary("neg").unary("log");
  const best = new Term(layer, logProbs).sub(noise).reduce("argMax", [classes]);
  return layer.add(cast, { x: best.node }, data);
}

/** Each sequence takes the target with the chance `goldShare`, and otherwise `own`. */
export function mixedWithTarget(
  layer: LayerBuilder,
  own: Node,
  target: Node,
  goldShare: number,
): Node {
  if (goldShare <= 0) return own;
  const takesGold = applyBinary(layer, "less", uniform(layer, [Dim.batch]), goldShare);
  return viewed(layer, applySelect(layer, takesGold, target, own), target.data);
}
