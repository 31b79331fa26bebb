// The attention classes from before `generic_attention`. Each answers one query for a sequence.
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { squeezed } from "../axes/views";
import { conformed } from "../math/matching";
import { Term } from "../math/term";
import { softmax } from "../math/elementwise";
import { filledPastEnd, maskValueOf } from "./masking";

function sequence(layer: LayerBuilder, reference: string, key: string): [Term, Dim] {
  const node = layer.read(reference, key);
  const { time } = node.data;
  return time ? [new Term(layer, node), time] : layer.refuse(key, "It needs a time axis.");
}

/** The base, weighted by the softmax of the energies of the query and the context. */
function attend(
  layer: LayerBuilder,
  options: { base: string; base_ctx: string },
  energyOf: (context: Term, query: Term, dim: Dim) => Term,
): Node {
  const [base, time] = sequence(layer, options.base, "base");
  const [context, contextTime] = sequence(layer, options.base_ctx, "base_ctx");
  const query = new Term(layer, conformed(layer, layer.input(), context.data.without(contextTime)));
  const energy = energyOf(context.renamed(contextTime, time), query, layer.feature(context.node));
  const data = base.data.without(time).batchMajor;
  const value = maskValueOf(layer);
  if (value === undefined) return energy.softmax(time).dot(base, [time]).as(data);
  const x = filledPastEnd(layer, energy.node, time, value);
  const weights = layer.add(
    softmax,
    { x, axis: time, log: false, masked: false, isFilled: true },
    x.data,
  );
  return new Term(layer, weights).dot(base, [time]).as(data);
}

const contextOptions = { ...inputOptions, base: option.layer, base_ctx: option.layer };

const dotAttention = layerClass({
  name: "dot_attention",
  becomes: "`nn.dot` and `nn.softmax`",
  options: { ...contextOptions, energy_factor: option.number.optional },
  build: (layer, options) =>
    attend(layer, options, (context, query, dim) =>
      query.dot(context, [dim]).mul(options.energy_factor || 1),
    ),
});

const concatAttention = layerClass({
  name: "concat_attention",
  becomes: "`nn.tanh`, `nn.dot` and `nn.softmax`",
  options: contextOptions,
  build: (layer, options) =>
    attend(layer, options, (context, query, dim) => {
      const traits = { role: "weight", fanIn: dim.fixedSize, init: "glorot_uniform" } as const;
      const weights = Term.parameter(layer, layer.variable("v", [dim], traits), [dim]);
      return context.add(query).unary("tanh").dot(weights, [dim]);
    }),
});

const gaussWindowAttention = layerClass({
  name: "gauss_window_attention",
  becomes: "`nn.gather` of the window, weighted by a bell",
  options: {
    ...inputOptions,
    base: option.layer,
    window_size: option.size,
    std: option.number.or(1),
    inner_size: option.refused("RETURNN itself can no longer build it"),
    inner_size_step: option.noEffect("belongs to inner_size"),
  },
  build(layer, options) {
    const [base, time] = sequence(layer, options.base, "base");
    const input = layer.input();
    const units = input.data.without(Dim.batch).dims;
    if (units.some((dim) => dim.size !== 1)) {
      layer.fail(`its input ${input.data} is not one position`, 'Give that "n_out": 1.', "from");
    }
    const center = new Term(layer, squeezed(layer, input, units));
    const windowDim = layer.newDim("spatial", options.window_size, "window");
    const start = center.unary("round").sub(Math.floor(options.window_size / 2));
    const positions = start.add(start.positions(windowDim));
    const weights = center
      .sub(positions)
      .unary("square")
      .div(-2 * options.std ** 2)
      .unary("exp")
      .div(options.std * Math.sqrt(2 * Math.PI));
    const frames = base.gather(time, positions.cast("int32"), true);
    return weights.dot(frames, [windowDim]).as(base.data.without(time).batchMajor);
  },
});

export const globalAttentionLayers = [dotAttention, concatAttention, gaussWindowAttention];
