import { type Expression, parseExpression } from "../../../read/python/syntax";
import type { Value } from "../../../read/values";
import { InputError } from "../../../support/problems";
import { Data } from "../../graph/data";
import { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { readDType } from "../../resolve/extern-data";
import {
  applyBinary,
  applyCast,
  applyUnary,
  binaryKernels,
  type Operand,
  unaryKernels,
} from "../math/elementwise";
import { constant, dimValue } from "../sources/values";

const scalar = new Data({ dims: [], dtype: "int32" });
const conversions = new Map([
  ["to_float", "float32"],
  ["to_int32", "int32"],
  ["to_int64", "int64"],
]);
const largestInteger = 2 ** 31 - 1;

/** Reads `max_seq_len`, such as `75` or `"max_len_from('base:encoder') * 3"`. */
export function readStepLimit(
  layer: LayerBuilder,
  limit: Value | undefined,
  via: string | undefined,
): Node | undefined {
  if (via !== undefined) return layer.read(via, "max_seq_len_via");
  if (limit === undefined) return undefined;
  const value = typeof limit === "string" ? evaluate(layer, parse(layer, limit)) : limit;
  if (value instanceof Node) return value;
  if (typeof value !== "number") return unsupported(layer);
  if (value < 0 || (!Number.isInteger(value) && Number.isFinite(value))) return unsupported(layer);
  return value >= largestInteger ? undefined : layer.add(constant, { value }, scalar);
}

function unsupported(layer: LayerBuilder): never {
  return layer.refuse(
    "max_seq_len",
    "It takes numbers, max_len_from('layer'), casts, arithmetic and functions such as tf.math.ceil.",
  );
}

function parse(layer: LayerBuilder, text: string): Expression {
  try {
    return parseExpression(text);
  } catch (error) {
    if (error instanceof InputError) return unsupported(layer);
    throw error;
  }
}

function evaluate(layer: LayerBuilder, expression: Expression): Operand {
  const asNode = (value: Operand): Node =>
    value instanceof Node
      ? value
      : layer.add(constant, { value }, Number.isInteger(value) ? scalar : new Data({ dims: [] }));
  const combine = (name: string, operands: readonly Expression[]): Operand => {
    const kernel = binaryKernels.get(name);
    if (!kernel || operands.length !== 2) return unsupported(layer);
    const [left, right] = operands.map((operand) => evaluate(layer, operand));
    return applyBinary(layer, kernel, asNode(left), right);
  };
  if (expression.kind === "number") return expression.value;
  if (expression.kind === "binary") {
    return combine(expression.operator, [expression.left, expression.right]);
  }
  if (expression.kind !== "call") return unsupported(layer);
  const { callee, args } = expression;
  if (callee.kind === "attribute") {
    const named = args[1]?.kind === "attribute" ? args[1].name : undefined;
    const dtype = readDType(
      callee.name === "cast" ? (named ?? null) : (conversions.get(callee.name) ?? null),
    );
    const kernel = args.length === 1 ? unaryKernels.get(callee.name) : undefined;
    if (kernel) return applyUnary(layer, kernel, asNode(evaluate(layer, args[0])));
    if (!dtype || args.length === 0) return combine(callee.name, args);
    const value = evaluate(layer, args[0]);
    if (value instanceof Node) return applyCast(layer, value, dtype);
    return dtype === "int32" ? Math.trunc(value) : value;
  }
  if (callee.kind !== "name" || callee.name !== "max_len_from" || args[0]?.kind !== "string") {
    return unsupported(layer);
  }
  // RETURNN looks beside the rec layer, though configs write "base:" as if from within it.
  const reference = args[0].value;
  const beside = reference.replace(/^base:/, "");
  const isOutside = layer.scope.parent?.dict.has(beside);
  const of = layer.read(isOutside ? reference : beside, "max_seq_len");
  return layer.add(dimValue, { dim: layer.timeOrStep(of), of }, scalar);
}
