import { rename, renamed } from "../../layers/axes/views";
import { clip, clippedExp, leakyRelu } from "../../layers/math/clipping";
import {
  binaryKernels,
  clippedLog,
  safeLog,
  softmax,
  unary,
  unaryKernels,
} from "../../layers/math/elementwise";
import { stopGradient } from "../../layers/training/stop-gradient";
import type { LayerBuilder } from "../../resolve/builder";
import { behindViews } from "../../run/core-operations";
import { asTensor, combined, selected, Tensor } from "../objects/tensor";
import { operate } from "../operators";
import { withSpansCollected } from "../random-masks";
import { asList, asNumber, Float, invoke, isTrue, numberIn, type Py } from "../values";
import { asDType, entry, type Entry } from "./entry";

const real = (value: number): Float => new Float(value);

function clipped(layer: LayerBuilder, x: Py, low: Py, high: Py): Tensor {
  const [min, max] = [numberIn(low), numberIn(high)];
  if (x instanceof Tensor && x.dtype === "float32" && min !== undefined && max !== undefined) {
    return x.with(layer.add(clip, { x: x.node, min, max }, x.node.data));
  }
  return combined(layer, "maximum", combined(layer, "minimum", x, high), low);
}

function withoutGradient(x: Tensor): Tensor {
  return x.with(x.layer.add(stopGradient, { x: x.node }, x.node.data));
}

/** The value of `limited`, with the gradient of `x`. */
export function withGradientOf(x: Py, limited: Tensor): Py {
  return operate(
    "+",
    withoutGradient(limited),
    operate("-", x, withoutGradient(asTensor(limited.layer, x))),
  );
}

function gelu(layer: LayerBuilder, x: Py): Py {
  const cubic = operate("+", x, operate("*", operate("**", x, 3), real(0.044715)));
  const gate = asTensor(layer, operate("*", cubic, real(Math.sqrt(2 / Math.PI)))).unary("tanh");
  return operate("*", operate("*", x, real(0.5)), operate("+", gate, 1));
}

/** RETURNN's `safe_exp` undoes a logarithm, and otherwise keeps its result within `epsilon` and its inverse. */
function safeExp(x: Tensor, epsilon: number): Tensor {
  const { layer } = x;
  const source = behindViews(x.node);
  if (source.frame === layer.scope.frame) {
    if (source.is(softmax) && source.facts.log)
      return x.with(layer.add(softmax, { ...source.facts, log: false }, x.node.data));
    if (source.is(unary) && source.facts.kernel === "log") return x.with(source.facts.x);
    const isLog =
      source.is(clippedLog) || (source.is(unary) && source.facts.kernel === "logSigmoid");
    if (isLog) return x.unary("exp");
  }
  return x.with(layer.add(clippedExp, { x: x.node, epsilon }, x.node.data));
}

export function linExp(layer: LayerBuilder, x: Py, isSafe = true): Tensor {
  const negative = combined(layer, "minimum", x, 0);
  const below = isSafe ? safeExp(negative, 1e-20) : negative.unary("exp");
  return selected(combined(layer, "greaterEqual", x, 0), operate("+", x, 1), below);
}

function where(layer: LayerBuilder, given: Py, ifTrue: Py, ifFalse: Py): Py {
  if (typeof given === "boolean") return given ? ifTrue : ifFalse;
  const condition = asTensor(layer, given);
  const side = [ifTrue, ifFalse].find((value) => value instanceof Tensor);
  // In TensorFlow 1, a vector chooses whole rows.
  const choosesRows = condition.axes.length === 1 && side?.axes[0] === condition.axes[0];
  return withSpansCollected(
    selected(choosesRows ? withRank(condition, side.axes.length) : condition, ifTrue, ifFalse),
  );
}

function withRank(x: Tensor, rank: number): Tensor {
  return x.with(
    x.node,
    Array.from({ length: rank }, (_, position) => x.axes[position] ?? null),
  );
}

/** `where_bc` adds missing axes at the end, not in front. */
function whereBroadcast(layer: LayerBuilder, ...values: Py[]): Py {
  const rank = Math.max(
    ...values.map((value) => (value instanceof Tensor ? value.axes.length : 0)),
  );
  const [condition, ifTrue, ifFalse] = values.map((value) =>
    value instanceof Tensor ? withRank(value, rank) : value,
  );
  return withSpansCollected(selected(asTensor(layer, condition), ifTrue, ifFalse));
}

export function converted(layer: LayerBuilder, x: Py, type: Py): Py {
  const [dtype, number] = [asDType(type), numberIn(x)];
  if (number === undefined) return asTensor(layer, x).cast(dtype);
  return dtype === "float32" ? real(number) : dtype === "int32" ? Math.trunc(number) : number !== 0;
}

const returnnOnly = ["gelu3", "neg"];

export const elementwise: readonly Entry[] = [
  ...[...unaryKernels]
    .filter(([name]) => !returnnOnly.includes(name) && name !== "gelu")
    .map(([name, kernel]) =>
      entry(`tf.${name}`, "x|features", (layer, x) => asTensor(layer, x).unary(kernel)),
    ),
  ...[...binaryKernels]
    .filter(([name]) => /^\w+$/.test(name))
    .map(([name, kernel]) =>
      entry(`tf.${name}`, "x y", (layer, x, y) => combined(layer, kernel, x, y)),
    ),
  entry("tf.floor_div", "x y", (layer, x, y) => combined(layer, "floorDiv", x, y)),
  entry("tf.div", "x y", (layer, x, y) => {
    const isWhole = [x, y].every((side) => asTensor(layer, side).dtype === "int32");
    return combined(layer, isWhole ? "floorDiv" : "div", x, y);
  }),
  entry("tf.divide_no_nan tf.div_no_nan", "x y", (layer, x, y) => {
    const isZero = combined(layer, "equal", y, 0);
    return selected(isZero, real(0), combined(layer, "div", x, selected(isZero, real(1), y)));
  }),
  entry("tf.logical_xor", "x y", (layer, x, y) => combined(layer, "notEqual", x, y)),
  entry("tf.scalar_mul", "scalar x", (layer, x, y) => combined(layer, "mul", x, y)),
  entry("tf.bias_add", "value bias", (layer, x, y) => combined(layer, "add", x, y)),
  entry("tf.add_n", "inputs", (_, inputs) =>
    asList(inputs).reduce((total, x) => operate("+", total, x)),
  ),
  entry("tf.rint", "x", (layer, x) => asTensor(layer, x).unary("round")),
  entry("tf.leaky_relu", "features alpha", (layer, given, alpha) => {
    const x = asTensor(layer, given);
    return x.with(
      layer.add(leakyRelu, { x: x.node, slope: asNumber(alpha ?? real(0.2)) }, x.node.data),
    );
  }),
  entry("tf.gelu", "features approximate", (layer, x, approximate) =>
    isTrue(approximate) ? gelu(layer, x) : asTensor(layer, x).unary("gelu"),
  ),
  entry("returnn.gelu", "x", gelu),
  entry("returnn.gelu2", "x", (layer, x) =>
    operate("*", x, combined(layer, "mul", x, real(1.702)).unary("sigmoid")),
  ),
  entry("returnn.gelu3", "x", (layer, x) => asTensor(layer, x).unary("gelu")),
  entry("tf.clip_by_value", "t clip_value_min clip_value_max", clipped),
  entry(
    "returnn.clip_by_value_with_identity_grad",
    "x clip_value_min clip_value_max",
    (layer, x, low, high) => withGradientOf(x, clipped(layer, x, low, high)),
  ),
  ...(["maximum", "minimum"] as const).map((kernel) =>
    entry(`returnn.${kernel}_with_identity_grad`, "x y", (layer, x, y) =>
      withGradientOf(x, combined(layer, kernel, x, y)),
    ),
  ),
  entry("tf.where tf.where_v2", "condition x y", where),
  entry("returnn.where_bc", "condition x y allow_broadcast_all_sources", (layer, ...args) =>
    whereBroadcast(layer, ...args.slice(0, 3)),
  ),
  // Neither branch has effects, so both can be computed.
  entry("tf.cond returnn.cond", "pred true_fn|fn1 false_fn|fn2", (layer, test, ifTrue, ifFalse) =>
    typeof test === "boolean"
      ? invoke(test ? ifTrue : ifFalse)
      : selected(asTensor(layer, test), invoke(ifTrue), invoke(ifFalse)),
  ),
  entry("tf.sigmoid_cross_entropy_with_logits", "labels logits", (layer, labels, logits) =>
    operate("-", asTensor(layer, logits).unary("softplus"), operate("*", logits, labels)),
  ),
  entry("tf.cast", "x dtype", converted),
  entry("tf.to_float tf.to_double", "x", (layer, x) => converted(layer, x, "float32")),
  entry("tf.to_int32 tf.to_int64 returnn.to_int32_64", "x", (layer, x) =>
    converted(layer, x, "int32"),
  ),
  entry("tf.stop_gradient", "input", (layer, x) => withoutGradient(asTensor(layer, x))),
  entry("returnn.safe_log", "x eps use_fake_grad", (layer, given, eps, fakeGradient) => {
    const x = asTensor(layer, given);
    // Other names for its dims do not hide a softmax.
    const source = behindViews(x.node);
    const [inner, pairs] = source.is(rename) ? [source.facts.x, source.facts.pairs] : [x.node, []];
    const node = safeLog(layer, inner, asNumber(eps ?? real(1e-20)));
    if (fakeGradient !== false || !node.is(clippedLog)) return x.with(renamed(layer, node, pairs));
    return combined(layer, "maximum", x, real(node.facts.epsilon)).unary("log");
  }),
  entry("returnn.safe_exp", "x eps", (layer, x, eps) =>
    safeExp(asTensor(layer, x), asNumber(eps ?? real(1e-20))),
  ),
  entry("returnn.lin_exp", "x use_safe_exp", (layer, x, isSafe) =>
    linExp(layer, x, isSafe !== false),
  ),
  entry("tf.identity returnn.identity", "input|x", (_, x) => x),
  entry(
    "tf.Print returnn.py_print",
    "input_|pass_through_value data|print_args message first_n summarize",
    (_, x) => x,
  ),
  entry("tf.check_numerics tf.debugging.check_numerics", "tensor message", (_, x) => x),
  entry("tf.ensure_shape", "x shape", (_, x) => x),
  entry("returnn.check_input_dim returnn.check_input_ndim", "x axis|ndim dim", (_, x) => x),
  entry(
    "tf.name_scope tf.device tf.control_dependencies",
    "name|device_name|control_inputs",
    () => null,
  ),
];
