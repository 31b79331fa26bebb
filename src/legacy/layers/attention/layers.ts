import * as kernels from "../../../backend";
import { quote } from "../../../support/problems";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { Variable } from "../../graph/variable";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { behindViews } from "../../run/core-operations";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { squeezed, viewed } from "../axes/views";
import { inDimOf, multiply } from "../linear/layers";
import { loopOf } from "../loop/steps";
import { applyBinary, applySelect, type Operand, softmax } from "../math/elementwise";
import { conformed } from "../math/matching";
import { applyDot } from "../math/reduce";
import { relativeEncoding, type RelativeEncodingFacts } from "./positional";
import { filledPastEnd, maskValueOf, positionsAlong } from "./masking";
import { staysInLoop } from "../../resolve/recurrence-scan";
import { keeping } from "../../resolve/kept-state";
import { isKeptOverEpoch, type Keeping, keepPart, keptPart } from "../../run/kept-state";

export interface SelfAttentionFacts {
  readonly x: Node;
  readonly inDim: Dim;
  /** `Dim.singleStep` in a loop. */
  readonly axis: Dim;
  readonly heads: Dim;
  /** Both over all heads. */
  readonly keyDim: Dim;
  readonly outDim: Dim;
  /** For each head in turn: its query, its key, its value. */
  readonly weight: Variable;
  readonly causal: boolean;
  /** The energy of what must not be seen, if that is not minus infinity. */
  readonly maskValue?: number;
  readonly dropout: number;
  readonly keyShift?: Node<RelativeEncodingFacts>;
  readonly keeps?: Keeping;
  /** True if it keeps only the frames of the last batch. */
  readonly forgets?: boolean;
}

const [all, head, feature] = ["qkv", "head", "feature"].map(
  (name) => new Dim("feature", name, null),
);
const history = new Dim("spatial", "history", null);

export const selfAttention = operation<SelfAttentionFacts>(
  "selfAttention",
  { x: "always", keyShift: "always" },
  (run, facts, node) => {
    const { axis, outDim, keyShift } = facts;
    const heads = facts.heads.fixedSize;
    const [keySize, valueSize] = [facts.keyDim.fixedSize / heads, outDim.fixedSize / heads];
    const projected = multiply(run.get(facts.x), facts.inDim, run.weight(facts.weight), all);
    const perHead = projected.split(all, [head, feature], [heads, 2 * keySize + valueSize]);
    const query = perHead.slice(feature, 0, keySize).mul(keySize ** -0.5);
    const fresh = perHead.slice(feature, keySize, 2 * keySize + valueSize);

    let memory =
      axis === Dim.singleStep ? Tagged.stack([fresh], history) : fresh.renamed(axis, history);
    if (axis === Dim.singleStep) {
      const earlier = loopOf(run, node).state(node)?.memory;
      if (earlier)
        memory = memory.map((last) => kernels.concat([earlier.to(memory.dims), last], 0));
      run.setState(node, { memory });
    }
    const batchFirst = [Dim.batch, ...memory.others(Dim.batch)];
    const [added, kept] = [memory, keptPart(run, node, "memory", batchFirst)];
    if (kept)
      memory = added.map((last) =>
        kernels.concat([kept.to(added.dims), last], added.axis(history)),
      );
    keepPart(run, node, "memory", facts.forgets ? added : memory, batchFirst);
    const count = memory.size(history);
    let energy = query.dot(memory.slice(feature, 0, keySize), [feature]);
    if (keyShift) {
      const { keyAxis, dim } = keyShift.facts;
      const shift = run.get(keyShift).renamed(dim, feature).slice(keyAxis, 0, count, history);
      energy = energy.add(query.dot(shift, [feature]));
    }
    if (axis !== Dim.singleStep) {
      const limit = facts.causal
        ? run.positions(axis).add(1 + (kept?.size(history) ?? 0))
        : run.perRow(run.lengths(axis));
      energy = Tagged.where(
        run.positions(history, count).binary("less", limit),
        energy,
        facts.maskValue ?? -Infinity,
      );
    }
    const shares = energy.along(history, kernels.softmax);
    // The draws must know that the heads are a static axis.
    const dropped = run.training?.dropped(node, shares.renamed(head, facts.heads), facts.dropout);
    const weights = dropped?.renamed(facts.heads, head) ?? shares;
    const values = memory.slice(feature, keySize, keySize + valueSize);
    return weights.dot(values, [history]).merged([head, feature], outDim);
  },
);

/** An `inf_value` from here on leaves masked frames no weight in float32, for energies within ±4,900. */
const leastInfinity = 10_000;

const selfAttentionLayer = layerClass({
  name: "self_attention",
  becomes: "`nn.SelfAttention` or `nn.CausalSelfAttention`",
  options: {
    ...inputOptions,
    num_heads: option.size,
    total_key_dim: option.size,
    key_shift: option.layer.optional,
    forward_weights_init: option.initializer.optional,
    attention_dropout: option.rate.or(0),
    attention_left_only: option.flag.or(false),
    initial_state: option.any.optional,
    restrict_state_to_last_seq: option.flag.or(false),
    state_var_lengths: option.refused("the history starts empty"),
  },
  build(layer, options) {
    const { num_heads: heads, total_key_dim: keySize, attention_left_only: causal } = options;
    const x = layer.input();
    const [inDim, outDim, axis] = [inDimOf(layer, x), layer.outDim(), layer.timeOrStep(x)];
    if (keySize % heads || outDim.fixedSize % heads) {
      layer.refuse("num_heads", `It must divide both ${keySize} and ${outDim.size}.`);
    }
    if (axis === Dim.singleStep && !causal) {
      layer.fail("in a loop it cannot attend to later steps", 'Set "attention_left_only".');
    }
    const { initial_state: start } = options;
    // A history of no frames is the same whatever fills it.
    const isEmpty = !start || start === 1 || start === "zeros" || start === "ones";
    if (!isEmpty && !isKeptOverEpoch(start))
      layer.refuse("initial_state", "The history starts empty, or is kept over the epoch.");
    // With other masks or with distances, RETURNN's attention does not allow for earlier frames.
    const isKept = isKeptOverEpoch(start) && causal && !options.key_shift;
    const keeps = keeping(layer, x, axis, isKept ? ["memory"] : []);
    const forgets = keeps && options.restrict_state_to_last_seq;
    const maskValue = maskValueOf(layer);
    const seesLaterSteps = axis === Dim.singleStep && !staysInLoop(layer, "scoring");
    if (seesLaterSteps && maskValue !== undefined && maskValue > -leastInfinity) {
      const message = `with inf_value = ${-maskValue} it sees later steps, as RETURNN computes it outside its loop`;
      layer.fail(
        message,
        `Set inf_value to ${leastInfinity} or more, or turn optimize_move_layers_out off.`,
      );
    }
    const shift = options.key_shift && behindViews(layer.read(options.key_shift, "key_shift"));
    if (shift && !(shift.is(relativeEncoding) && shift.facts.dim.size === keySize / heads)) {
      layer.refuse(
        "key_shift",
        `It takes a relative_positional_encoding of size ${keySize / heads}.`,
      );
    }
    if (shift && shift.is(relativeEncoding) && shift.facts.queryOffset !== undefined)
      layer.refuse("key_shift", "Its queries and keys must be the same frames.");
    const weight = layer.variable("QKV", [inDim, 2 * keySize + outDim.fixedSize], {
      init: options.forward_weights_init,
    });
    const keyShift = (shift || undefined) as Node<RelativeEncodingFacts> | undefined;
    const keyDim = keySize === outDim.size ? outDim : layer.newDim("feature", keySize, "key");
    const headsDim = layer.newDim("spatial", heads, "heads");
    const { equalDims } = layer.scope.frame;
    if (keyShift) equalDims.push([keyDim.dividedBy(headsDim), keyShift.facts.dim]);
    if (inDim.size === outDim.size) equalDims.push([inDim, outDim]);
    const facts = { x, inDim, axis, heads: headsDim, keyDim, outDim, weight, causal, keyShift };
    const data = x.data.withFeature(outDim).batchMajor.moving(outDim, -1);
    return layer.add(
      selfAttention,
      { ...facts, keeps, forgets, maskValue, dropout: options.attention_dropout },
      data,
    );
  },
});

/** True where a position is at or after `start`, and within the window. Nothing if all are. */
function windowMask(layer: LayerBuilder, x: Node, axis: Dim): Node | undefined {
  const bound = (key: string): Operand | undefined => {
    const value = layer.dict.get(key) ?? undefined;
    if (typeof value === "string")
      return conformed(layer, layer.read(value, key), x.data.without(axis));
    return value === undefined || typeof value === "number"
      ? value
      : layer.refuse(key, "It takes a layer or a number.");
  };
  const [start, windowStart, size] = ["start", "window_start", "window_size"].map(bound);
  if (start === undefined && windowStart === undefined) return undefined;
  const position = positionsAlong(layer, x, axis);
  const conditions =
    start === undefined ? [] : [applyBinary(layer, "greaterEqual", position, start)];
  if (windowStart !== undefined) {
    const inWindow = applyBinary(layer, "sub", position, windowStart);
    conditions.push(
      applyBinary(layer, "greaterEqual", inWindow, 0),
      applyBinary(
        layer,
        "less",
        inWindow,
        size ?? layer.fail('"window_start" needs "window_size"'),
      ),
    );
  }
  return conditions.reduce((left, right) => applyBinary(layer, "and", left, right));
}

const softmaxOverSpatial = layerClass({
  name: "softmax_over_spatial",
  becomes: "`nn.softmax`",
  options: {
    ...inputOptions,
    axis: option.axes.or("T"),
    energy_factor: option.number.optional,
    start: option.layer.optional,
    window_start: option.numberOrLayer.optional,
    window_size: option.numberOrLayer.optional,
    use_time_mask: option.flag.or(true),
    log_space: option.flag.or(false),
  },
  build(layer, options) {
    const energy = layer.input();
    const axis = layer.axis(energy, options.axis);
    const scaled = (x: Node): Node =>
      options.energy_factor ? applyBinary(layer, "mul", x, options.energy_factor) : x;
    const [mask, value] = [windowMask(layer, energy, axis), maskValueOf(layer)];
    const windowed = (x: Node): Node =>
      mask ? applySelect(layer, mask, x, value ?? -Infinity) : x;
    const isFilled = value !== undefined && options.use_time_mask;
    const x = isFilled
      ? scaled(filledPastEnd(layer, windowed(energy), axis, value))
      : windowed(scaled(energy));
    const masked = options.use_time_mask && !isFilled;
    const facts = { x, axis, log: options.log_space, masked, isFilled };
    return layer.add(softmax, facts, energy.data.moving(axis, -1));
  },
});

const genericAttention = layerClass({
  name: "generic_attention",
  becomes: "`nn.dot`",
  defaultSources: [],
  options: { base: option.layer, weights: option.layer, auto_squeeze: option.onByDefault },
  build(layer, options) {
    const base = layer.read(options.base, "base");
    const given = layer.read(options.weights, "weights");
    const { time } = base.data;
    const candidates = given.data.dims.filter((dim) => dim.base === time?.base);
    const axis =
      candidates.find((dim) => dim === given.data.time) ?? candidates.at(-1) ?? given.data.time;
    if (!time || !axis) {
      return layer.fail(
        `${quote(options.base)} and ${quote(options.weights)} both need a time axis`,
      );
    }
    // From the last axis on, one of the weights goes with one of the base if they have one size.
    const valueDim = layer.feature(base);
    const heads = [...base.data.without(Dim.batch, time, valueDim).dims];
    const unpaired = given.data
      .without(Dim.batch, axis)
      .dims.toReversed()
      .filter((dim) => {
        const isHead = heads.at(-1)?.size === dim.size;
        if (isHead) heads.pop();
        return !isHead;
      });
    const units = unpaired.filter((dim) => options.auto_squeeze && dim.size === 1);
    const slim = squeezed(layer, given, units);
    const x = viewed(layer, slim, slim.data.batchMajor);
    const own = unpaired.filter((dim) => !units.includes(dim)).reverse();
    return applyDot(
      layer,
      { x, reduced: [axis], own },
      { x: base, reduced: [time], own: [valueDim] },
    );
  },
});

export const attentionLayers = [selfAttentionLayer, softmaxOverSpatial, genericAttention];
