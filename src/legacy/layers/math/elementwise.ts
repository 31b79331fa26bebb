// Elementwise operations, and the layers that are nothing more.
import * as kernels from "../../../backend";
import { didYouMean, quote } from "../../../support/problems";
import type { Data, DType } from "../../graph/data";
import type { Dim } from "../../graph/dim";
import { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { behindViews, variableValue } from "../../run/core-operations";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { type BinaryKernel, Tagged, type UnaryKernel } from "../../run/tagged";
import { viewed } from "../axes/views";
import { isComplex, magnitudeOf } from "../signal/complex";
import { dtypeOption, valueBeside } from "../sources/values";
import { broadcast } from "./matching";

export type Operand = Node | number;

function valueOf(run: Run, operand: Operand): Tagged | number {
  return operand instanceof Node ? run.get(operand) : operand;
}

export const unary = operation<{ kernel: UnaryKernel; x: Node }>(
  "unary",
  { x: "always" },
  (run, facts, node) => run.get(facts.x).unary(facts.kernel).cast(node.data.dtype),
);

export const binary = operation<{ kernel: BinaryKernel; left: Operand; right: Operand }>(
  "binary",
  { left: "always", right: "always" },
  (run, { kernel, left, right }, { data }) => {
    const [first, second] = [valueOf(run, left), valueOf(run, right)];
    const isWhole = Number.isInteger(first) && (second as Tagged).dtype === "int32";
    const own =
      first instanceof Tagged ? first : Tagged.scalar(first, isWhole ? "int32" : "float32");
    return own.binary(kernel, second).cast(data.dtype);
  },
);

export const select = operation<{ condition: Node; ifTrue: Operand; ifFalse: Operand }>(
  "select",
  { condition: "always", ifTrue: "always", ifFalse: "always" },
  (run, { condition, ifTrue, ifFalse }, { data }) => {
    const [first, second] = [ifTrue, ifFalse].map((side) =>
      side instanceof Node ? run.get(side).cast(data.dtype) : Tagged.scalar(side, data.dtype),
    );
    return Tagged.where(run.get(condition), first, second);
  },
);

/** To the node's own dtype and sparse dim. */
export const cast = operation<{ x: Node }>("cast", { x: "always" }, (run, { x }, { data }) =>
  run.get(x).cast(data.dtype),
);

/** The logarithm of at least `epsilon`. The gradient is as if nothing were clipped. */
export const clippedLog = operation<{ x: Node; epsilon: number }>(
  "clippedLog",
  { x: "always" },
  (run, facts) => {
    const value = run.get(facts.x);
    const clipped = value.binary("maximum", facts.epsilon).map(kernels.stopGradient);
    // Zero with a slope of one, added last so that rounding cannot swallow the clipped value.
    const finite = Tagged.where(value.unary("isFinite"), value, 0);
    return clipped.add(finite.sub(finite.map(kernels.stopGradient))).unary("log");
  },
);

export interface SoftmaxFacts {
  readonly x: Node;
  readonly axis: Dim;
  readonly log: boolean;
  /** False where RETURNN lets padding take part. */
  readonly masked: boolean;
  /** True if the padding holds a finite mask value. RETURNN takes its weights to be zero all the same. */
  readonly isFilled?: boolean;
}

export const softmax = operation<SoftmaxFacts>(
  "softmax",
  { x: "always" },
  (run, { x, axis, log, masked }) => {
    const energy = masked ? run.masked(run.get(x), [axis], -Infinity) : run.get(x);
    return energy.along(axis, log ? kernels.logSoftmax : kernels.softmax);
  },
);

const comparisons = ["equal", "notEqual", "less", "lessEqual", "greater", "greaterEqual"];
const predicates = [...comparisons, "and", "or", "not", "isFinite", "isNaN", "isInf"];
const keepIntegers = ["abs", "neg", "sign", "square", "relu", "relu6"];

export function applyUnary(layer: LayerBuilder, kernel: UnaryKernel, x: Node): Node {
  if (kernel === "abs" && isComplex(x)) return magnitudeOf(layer, x);
  const kept = keepIntegers.includes(kernel) ? x.data.dtype : "float32";
  return layer.add(
    unary,
    { kernel, x },
    typed(x.data, predicates.includes(kernel) ? "bool" : kept),
  );
}

/** Broadcasts as RETURNN does. At least one operand is a node. */
export function applyBinary(
  layer: LayerBuilder,
  kernel: BinaryKernel,
  first: Operand,
  second: Operand,
): Node {
  const { operands, data } = broadcastOperands(layer, [first, second]);
  const [left, right] = operands;
  const arithmetic = kernel === "div" ? "float32" : resultType(operands);
  const dtype = predicates.includes(kernel) ? "bool" : arithmetic;
  return layer.add(binary, { kernel, left, right }, typed(data, dtype));
}

export function applySelect(
  layer: LayerBuilder,
  condition: Node,
  ifTrue: Operand,
  ifFalse: Operand,
  dtype = resultType([ifTrue, ifFalse]),
): Node {
  const { operands, data } = broadcastOperands(layer, [ifTrue, ifFalse, condition]);
  const facts = { ifTrue: operands[0], ifFalse: operands[1], condition: operands[2] as Node };
  const sparseDim = [ifTrue, ifFalse].find((side) => side instanceof Node)?.data.sparseDim;
  return layer.add(select, facts, typed(data.with({ sparseDim }), dtype));
}

export function applyCast(layer: LayerBuilder, x: Node, dtype: DType): Node {
  return dtype === x.data.dtype ? x : layer.add(cast, { x }, typed(x.data, dtype));
}

/** RETURNN's `safe_log`, which looks through a softmax, a sigmoid or an exp. */
export function safeLog(layer: LayerBuilder, x: Node, epsilon = 1e-20): Node {
  const source = behindViews(x);
  const isNear = source.frame === layer.scope.frame;
  if (isNear && source.is(softmax) && !source.facts.log) {
    return layer.add(softmax, { ...source.facts, log: true }, x.data);
  }
  if (isNear && source.is(unary)) {
    const { kernel, x: inner } = source.facts;
    if (kernel === "exp") return viewed(layer, inner, x.data);
    if (kernel === "sigmoid") return layer.add(unary, { kernel: "logSigmoid", x: inner }, x.data);
  }
  return layer.add(clippedLog, { x, epsilon }, x.data);
}

function broadcastOperands(
  layer: LayerBuilder,
  given: readonly Operand[],
): { operands: Operand[]; data: Data } {
  const { nodes, data } = broadcast(
    layer,
    given.filter((operand) => operand instanceof Node),
  );
  const operands = given.map((one) => (one instanceof Node ? (nodes.shift() as Node) : one));
  return { operands, data };
}

function resultType(operands: readonly Operand[]): DType {
  const types = operands.flatMap((one) =>
    one instanceof Node ? one.data.dtype : Number.isInteger(one) ? [] : "float32",
  );
  return (["float32", "int32", "bool"] as const).find((type) => types.includes(type)) ?? "int32";
}

function typed(data: Data, dtype: DType): Data {
  if (dtype === "int32" || !data.sparseDim) return data.with({ dtype });
  return data.with({ dtype, sparseDim: undefined });
}

/** TensorFlow's names for elementwise functions. */
export const unaryKernels: ReadonlyMap<string, UnaryKernel> = new Map([
  ...(
    [
      ...["relu", "relu6", "elu", "selu", "swish", "softplus", "softsign", "sigmoid", "tanh"],
      ...["exp", "expm1", "log", "log1p", "sqrt", "rsqrt", "square", "abs", "sign"],
      ...["sin", "cos", "tan", "floor", "ceil", "round", "reciprocal", "erf", "gelu"],
    ] as UnaryKernel[]
  ).map((kernel) => [kernel, kernel] as const),
  ["silu", "swish"],
  ["log_sigmoid", "logSigmoid"],
  ["negative", "neg"],
  ["neg", "neg"],
  ["gelu3", "gelu"],
  ["logical_not", "not"],
  ["is_finite", "isFinite"],
  ["is_nan", "isNaN"],
  ["is_inf", "isInf"],
]);

function spellings(table: Partial<Record<BinaryKernel, string>>): Map<string, BinaryKernel> {
  return new Map(
    Object.entries(table).flatMap(([kernel, names]) =>
      names.split(" ").map((name) => [name, kernel as BinaryKernel] as const),
    ),
  );
}

export const binaryKernels: ReadonlyMap<string, BinaryKernel> = spellings({
  add: "add +",
  sub: "sub subtract -",
  mul: "mul multiply *",
  div: "truediv divide realdiv /",
  floorDiv: "floordiv //",
  mod: "mod floormod %",
  pow: "pow **",
  maximum: "maximum",
  minimum: "minimum",
  squaredDifference: "squared_difference",
  logAddExp: "logaddexp",
  and: "logical_and",
  or: "logical_or",
  equal: "equal ==",
  notEqual: "not_equal != <>",
  less: "less <",
  lessEqual: "less_equal <=",
  greater: "greater >",
  greaterEqual: "greater_equal >=",
});

/** Applies what an `activation` option names. */
export function activate(
  layer: LayerBuilder,
  x: Node,
  name: string | undefined,
  key = "activation",
  softmaxAxis = x.data.feature,
): Node {
  if (!name || name === "none" || name === "identity") return x;
  if (name === "softmax" || name === "log_softmax") {
    const axis = softmaxAxis ?? layer.fail(`its input ${x.data} has no feature axis`);
    return layer.add(softmax, { x, axis, log: name !== "softmax", masked: false }, x.data);
  }
  if (name === "safe_log") return safeLog(layer, x);
  const kernel = unaryKernels.get(name);
  if (kernel) return applyUnary(layer, kernel, x);
  const custom = layer.scope.resolver.library.customActivation(layer, x, name, key);
  if (custom) return custom;
  const hint = didYouMean(name, [...unaryKernels.keys(), "softmax", "log_softmax"]);
  return layer.fail(`there is no activation ${quote(name)}`, hint ?? "Use an eval layer.", key);
}

function kindOf(layer: LayerBuilder, kind: string): BinaryKernel {
  const kernel = binaryKernels.get(kind);
  if (kernel) return kernel;
  const hint = didYouMean(kind, binaryKernels.keys()) ?? 'Kinds include "add", "mul" and "equal".';
  return layer.fail(`there is no kind ${quote(kind)}`, hint, "kind");
}

/** What `combine` and `eval` have in common. */
export const combineOptions = {
  allow_broadcast_all_sources: option.flag.or(false),
  activation: option.text.optional,
  with_bias: option.flag.or(false),
  eval: option.any.optional,
  eval_locals: option.dict.optional,
  eval_for_output_loss: option.noEffect("serves losses that need Sprint"),
};

export function withBiasAndActivation(
  layer: LayerBuilder,
  x: Node,
  options: { with_bias: boolean; activation: string | undefined },
): Node {
  // Here RETURNN takes a softmax over the last axis, even if the features come earlier.
  const finished = (y: Node): Node =>
    activate(layer, y, options.activation, "activation", x.data.dims.at(-1));
  if (!options.with_bias) return finished(viewed(layer, x, x.data));
  const dims = [layer.feature(x)];
  const variable = layer.variable("b", dims);
  const bias = layer.add(variableValue, { variable }, x.data.with({ dims }));
  return finished(applyBinary(layer, "add", x, bias));
}

const combine = layerClass({
  name: "combine",
  becomes: "`a.add(b)`, `a.mul(b)` and the like",
  options: { kind: option.text, ...combineOptions },
  build(layer, options) {
    const evalLayer = layer.scope.resolver.library.layerClasses.get("eval");
    if (options.kind === "eval" && evalLayer) return evalLayer.build(layer, options);
    const sources = layer.sources();
    if (sources.length === 0) layer.fail("it has no source", 'Name some in "from".', "from");
    const isAverage = options.kind === "average";
    const kernel = isAverage ? "add" : kindOf(layer, options.kind);
    const { nodes, data } = broadcast(layer, sources);
    const total = nodes.reduce((left, right) => applyBinary(layer, kernel, left, right));
    const result = isAverage ? applyBinary(layer, "div", total, nodes.length) : total;
    const ordered = viewed(layer, result, typed(data, result.data.dtype));
    return withBiasAndActivation(layer, ordered, options);
  },
});

const compare = layerClass({
  name: "compare",
  becomes: "`a.eq(b)`, `a.lt(b)` and the like",
  options: {
    kind: option.text.or("equal"),
    value: option.any.optional,
    allow_broadcast_all_sources: option.flag.or(false),
  },
  build(layer, { kind, value }) {
    const sources = layer.sources();
    const last = value === undefined ? [] : [valueBeside(layer, value, sources.at(-1))];
    const chain: Operand[] = [...sources, ...last];
    if (chain.length < 2)
      layer.fail("it has nothing to compare with", 'Add a source or a "value".');
    return chain
      .slice(1)
      .map((right, index) => applyBinary(layer, kindOf(layer, kind), chain[index], right))
      .reduce((left, right) => applyBinary(layer, "and", left, right));
  },
});

const activation = layerClass({
  name: "activation",
  becomes: "`nn.relu` and the like",
  options: {
    ...inputOptions,
    activation: option.text.optional,
    opts: option.dict.optional,
  },
  build(layer, { activation, opts }) {
    const x = layer.input();
    if (activation && opts?.size) {
      if (activation.includes("softmax")) layer.refuse("opts", "RETURNN takes none for a softmax.");
      const { library } = layer.scope.resolver;
      return (
        library.customActivation(layer, x, activation, "opts", opts) ??
        layer.refuse("opts", `The activation ${quote(activation)} takes none.`)
      );
    }
    const data = activation?.includes("softmax") ? x.data.moving(x.data.feature, -1) : x.data;
    return activate(layer, viewed(layer, x, data), activation);
  },
});

const castLayer = layerClass({
  name: "cast",
  becomes: "`nn.cast`",
  options: { ...inputOptions, dtype: option.text },
  build(layer, { dtype }) {
    const x = applyCast(layer, layer.input(), dtypeOption(layer, dtype));
    return viewed(layer, x, x.data);
  },
});

const switchLayer = layerClass({
  name: "switch",
  becomes: "`nn.where`",
  defaultSources: [],
  options: {
    condition: option.any,
    true_from: option.numberOrLayer.optional,
    false_from: option.numberOrLayer.optional,
  },
  build(layer, options) {
    const side = (key: "true_from" | "false_from"): Operand => {
      const value = options[key];
      if (typeof value === "string") return layer.read(value, key);
      if (typeof value === "number" || typeof value === "boolean") return Number(value);
      return layer.refuse(key, "It takes a layer or a number.");
    };
    if (typeof options.condition === "string") {
      const condition = layer.read(options.condition, "condition");
      const sides = [side("true_from"), side("false_from")] as const;
      const hasFloat = ["true_from", "false_from"].some((key) => layer.dict.floatKeys.has(key));
      return applySelect(layer, condition, ...sides, hasFloat ? "float32" : undefined);
    }
    const chosen = side(options.condition ? "true_from" : "false_from");
    if (chosen instanceof Node) return viewed(layer, chosen, chosen.data);
    return layer.refuse("condition", "With a fixed condition, the chosen side must be a layer.");
  },
});

export const mathLayers = [combine, compare, activation, castLayer, switchLayer];
