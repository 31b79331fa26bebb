// Recognises SpecAugment by what its code computes, whatever its functions and variables are called.
import { Data } from "../graph/data";
import { Dim } from "../graph/dim";
import { Node } from "../graph/node";
import {
  applyBinary,
  applySelect,
  binary,
  type Operand,
  select,
  unary,
} from "../layers/math/elementwise";
import { reduce } from "../layers/math/reduce";
import { type MaskFacts, randomMasks, specAugment, uniformNoise } from "../layers/random/draws";
import { gather } from "../layers/sequence/gathering";
import { constant, dimValue, range } from "../layers/sources/values";
import { onTraining } from "../layers/training/layers";
import type { LayerBuilder } from "../resolve/builder";
import { operation } from "../run/operation";
import type { BinaryKernel } from "../run/tagged";
import { realDims } from "./objects/axis";
import { aligned, asTensor, freshDims, Tensor } from "./objects/tensor";
import { asList, invoke, type Py, Untranslatable } from "./values";

/** Stands for a value while a pattern is matched. One that is left over makes the code untranslatable. */
export const unmatched = operation<{ what: string; along?: Dim }>(
  "unmatched",
  {},
  (run, { what }, node) => run.fail(node, `${what} has no translation`),
);

/** `tf.nn.top_k` of noise: each sequence's positions in a random order. Nothing for other values. */
export function randomOrder(scores: Tensor): Py | undefined {
  const { layer, axes } = scores;
  let noise = scores.node;
  // Gumbel noise orders positions as its uniform source does.
  while (noise.is(unary) && ["neg", "log"].includes(noise.facts.kernel)) noise = noise.facts.x;
  const [batch, along] = axes;
  if (
    !noise.is(uniformNoise) ||
    noise.data.dtype !== "float32" ||
    axes.length !== 2 ||
    batch !== Dim.batch ||
    !along
  ) {
    return undefined;
  }
  const dims = [batch, ...freshDims(layer, [2 ** 20], axes)];
  const result = (): Tensor =>
    new Tensor(
      layer,
      layer.add(unmatched, { what: "tf.nn.top_k", along }, new Data({ dims, dtype: "int32" })),
    );
  return [result(), result()];
}

function sidesOf(operand: Operand | undefined, kernel: BinaryKernel): Operand[] {
  const fits = operand instanceof Node && operand.is(binary) && operand.facts.kernel === kernel;
  return fits ? [operand.facts.left, operand.facts.right] : [];
}

function fixed(operand: Operand): Operand {
  return operand instanceof Node && operand.is(constant) ? Number(operand.facts.value) : operand;
}

/** The least and the greatest value of a number that each sequence draws. */
function boundsOf(layer: LayerBuilder, given: Operand | undefined): [Operand, Operand] | undefined {
  const drawn = given === undefined ? undefined : fixed(given);
  if (!(drawn instanceof Node)) return drawn === undefined ? undefined : [drawn, drawn];
  if (drawn.is(select) && drawn.facts.condition.data.dims.length === 0) {
    const [first, second] = [drawn.facts.ifTrue, drawn.facts.ifFalse].map((side) =>
      boundsOf(layer, side),
    );
    if (!first || !second || first[0] !== second[0]) return undefined;
    return [first[0], applySelect(layer, drawn.facts.condition, first[1], second[1])];
  }
  if (
    !drawn.is(uniformNoise) ||
    drawn.data.dtype !== "int32" ||
    String(drawn.data.dims) !== String(Dim.batch)
  )
    return undefined;
  const { low, high } = drawn.facts;
  const [most, one] = sidesOf(high, "add");
  return [
    low,
    typeof high === "number" ? high - 1 : one === 1 ? most : applyBinary(layer, "sub", high, 1),
  ];
}

interface Span {
  readonly x: Node;
  readonly fill: number;
  readonly dim: Dim;
  readonly width: Operand;
  /** It starts at this entry of a random order. */
  readonly order: Node;
  readonly index: Operand;
}

/** Matches `where(start <= i < min(start + random(1, width), size), fill, x)`. */
function spanIn(layer: LayerBuilder, node: Operand): Span | undefined {
  if (!(node instanceof Node) || !node.is(select)) return undefined;
  const { condition, ifTrue: fill, ifFalse: x } = node.facts;
  const [isAfter, isBefore] = sidesOf(condition, "and");
  const [positions, start] = sidesOf(isAfter, "greaterEqual");
  const [samePositions, end] = sidesOf(isBefore, "less");
  const [unclipped = end, size] = sidesOf(end, "minimum");
  const [sameStart, amount] = sidesOf(unclipped, "add");
  if (!(
    positions instanceof Node &&
    positions.is(range) &&
    start instanceof Node &&
    start.is(gather)
  ))
    return undefined;
  const { dim } = positions.facts;
  const { x: order, indices: index } = start.facts;
  const isWholeSize =
    size === undefined ||
    size === dim.size ||
    (size instanceof Node && size.is(dimValue) && size.facts.dim === dim);
  const fits =
    samePositions === positions &&
    sameStart === start &&
    isWholeSize &&
    order.is(unmatched) &&
    order.facts.along === dim;
  if (!fits || typeof fill !== "number" || !(x instanceof Node)) return undefined;
  const [least, width] = boundsOf(layer, amount) ?? [];
  return least === 1 && width !== undefined ? { x, fill, dim, width, order, index } : undefined;
}

const orders = new WeakMap<Node, Node>();

function masked(
  like: Tensor,
  { x, fill, dim, width, order }: Span,
  min: Operand,
  max: Operand,
): Tensor {
  const { layer } = like;
  const condition = layer.add(
    randomMasks,
    { dim, min, max, width },
    new Data({ dims: [Dim.batch, dim], dtype: "bool" }),
  );
  orders.set(condition, order);
  return like.with(layer.add(select, { condition, ifTrue: fill, ifFalse: x }, like.node.data));
}

interface Masking {
  readonly x: Node;
  readonly fill: Operand;
  readonly masks: Node<MaskFacts>;
}

function maskingIn(node: Node): Masking | undefined {
  if (!node.is(select)) return undefined;
  const { condition: masks, ifTrue: fill, ifFalse: x } = node.facts;
  return masks.is(randomMasks) && x instanceof Node ? { x, fill, masks } : undefined;
}

/** Collects the spans that a Python `for` loop masks one by one. Anything else stays as it is. */
export function withSpansCollected(result: Tensor): Tensor {
  const span = spanIn(result.layer, result.node);
  if (!span || typeof span.index !== "number") return result;
  if (span.index === 0) return masked(result, span, 1, 1);
  const earlier = maskingIn(span.x);
  const continues =
    earlier && orders.get(earlier.masks) === span.order && earlier.fill === span.fill;
  if (
    !continues ||
    earlier.masks.facts.max !== span.index ||
    earlier.masks.facts.width !== span.width
  )
    return result;
  return masked(result, { ...span, x: earlier.x }, span.index + 1, span.index + 1);
}

/** A `tf.while_loop` that masks one span in each round, until each sequence has its number of them. */
export function maskingLoop(layer: LayerBuilder, test: Py, body: Py, variables: Py): Py {
  const refusal = new Untranslatable("this tf.while_loop has no translation");
  const [first, x, ...more] = asList(variables);
  if (first !== 0 || !(x instanceof Tensor) || more.length > 0) throw refusal;
  const standIn = (data: Data): Node => layer.add(unmatched, { what: "tf.while_loop" }, data);
  const [round, current] = [standIn(new Data({ dims: [], dtype: "int32" })), standIn(x.node.data)];
  const args = [new Tensor(layer, round), x.with(current)];
  const [nextRound, next] = asList(invoke(body, ...args)).map(
    (value) => asTensor(layer, value).node,
  );
  const [tested, limit] = sidesOf(asTensor(layer, invoke(test, ...args)).node, "less");
  const [counted, increment] = sidesOf(nextRound, "add");
  if (
    tested !== round ||
    counted !== round ||
    increment !== 1 ||
    !next?.is(select) ||
    next.facts.ifFalse !== current
  )
    throw refusal;

  const [compared, count] = sidesOf(next.facts.condition, "less");
  const isGreatest = limit instanceof Node && limit.is(reduce) && limit.facts.mode === "max";
  const span = spanIn(layer, next.facts.ifTrue);
  const bounds = boundsOf(layer, count);
  if (
    compared !== round ||
    (isGreatest ? limit.facts.x : fixed(limit)) !== count ||
    !bounds ||
    span?.x !== current ||
    span.index !== round
  )
    throw refusal;
  return [new Tensor(layer, round), masked(x, { ...span, x: x.node }, ...bounds)];
}

/** RETURNN's `cond_on_train`. Zeroed spans of time and of features are SpecAugment. */
export function byTraining(training: Tensor, evaluating: Tensor): Tensor {
  const { layer, node: x } = evaluating;
  const masks: { time?: MaskFacts; feature?: MaskFacts } = {};
  let inner = training.node;
  while (inner !== x) {
    const masking = maskingIn(inner);
    if (masking?.fill !== 0) break;
    const { facts } = masking.masks;
    const role = facts.dim.isDynamic ? "time" : "feature";
    if (masks[role]) break;
    [masks[role], inner] = [facts, masking.x];
  }
  if (inner === x && training.node === x) return evaluating;
  if (inner === x && x.data.dtype === "float32" && x.data.time?.isDynamic && x.data.feature) {
    return evaluating.with(layer.add(specAugment, { x, training: masks }, x.data));
  }
  const { nodes, axes } = aligned([evaluating, training]);
  return evaluating.with(
    layer.add(
      onTraining,
      { x: nodes[0], training: nodes[1] },
      x.data.with({ dims: realDims(axes) }),
    ),
    axes,
  );
}
