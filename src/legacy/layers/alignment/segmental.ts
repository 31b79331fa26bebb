// What RETURNN can still build of its segmental models, where time counts a segment's length.
import type { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { squeezed } from "../axes/views";
import { Term } from "../math/term";
import { maskPadding } from "../sequence/ranges";

export function timeOf(layer: LayerBuilder, x: Node): Dim {
  return x.data.time ?? layer.fail(`its input ${x.data} has no time axis`, undefined, "from");
}

const fillUnused = layerClass({
  name: "fill_unused",
  becomes: "`nn.maskPadding`",
  options: { ...inputOptions, fill_value: option.number.or(0) },
  build(layer, { fill_value: value }) {
    const x = layer.input();
    return layer.add(maskPadding, { x, axis: timeOf(layer, x), value }, x.data);
  },
});

const normalizeLengthScores = layerClass({
  name: "normalize_length_scores",
  becomes: "each frame to the power of its number",
  options: {},
  build(layer) {
    const x = new Term(layer, layer.sources(1)[0]);
    const lengths = x.positions(timeOf(layer, x.node)).add(1).cast("float32");
    return x.unary("log").mul(lengths).unary("exp").as(x.data);
  },
});

const applyLengthDistribution = layerClass({
  name: "apply_length_distribution",
  becomes: "each frame times the probability of its length",
  options: { length_model_scale: option.number.or(1) },
  build(layer, { length_model_scale: scale }) {
    const [x, distribution] = layer.sources(2);
    const [time, unit] = [timeOf(layer, x), timeOf(layer, distribution)];
    if (unit.size !== 1) {
      const message = `its second source is ${distribution.data}, and must have exactly one frame`;
      layer.fail(message, 'Reduce its time axis with "keep_dims".', "from");
    }
    const scores = new Term(layer, x);
    const byLength = new Term(layer, squeezed(layer, distribution, [unit]));
    const weights = byLength.gather(layer.feature(distribution), scores.positions(time));
    return scores.mul(scale === 1 ? weights : weights.binary("pow", scale)).as(x.data);
  },
});

export const segmentalLayers = [fillUnused, normalizeLengthScores, applyLengthDistribution];
