import { type Expression, parseExpression } from "../../read/python/syntax";
import { Dict, type Value } from "../../read/values";
import { InputError } from "../../support/problems";
import type { Initializer } from "../graph/variable";

type Arguments = (name: string, position: number) => Value | undefined;
type Scaling = Extract<Initializer, { kind: "varianceScaling" }>;

/** Reads an option such as `forward_weights_init`. Gives nothing for a form that is not known. */
export function readInitializer(value: Value): Initializer | undefined {
  if (typeof value === "number") return { kind: "constant", value };
  if (value instanceof Dict) return named(String(value.get("class")), (name) => value.get(name));
  if (typeof value !== "string") return undefined;
  if (!value.includes("(")) return named(value, () => undefined);
  try {
    return fromCall(parseExpression(value));
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}

function fromCall(call: Expression): Initializer | undefined {
  if (call.kind !== "call") return undefined;
  const { callee, args, keywords } = call;
  if (callee.kind !== "name" && callee.kind !== "attribute") return undefined;
  const all = [...args, ...keywords.map((keyword) => keyword.value)];
  if (all.some((argument) => constantOf(argument) === undefined)) return undefined;
  return named(callee.name, (name, position) => {
    const argument = keywords.find((keyword) => keyword.name === name)?.value ?? args[position];
    return argument && constantOf(argument);
  });
}

function constantOf(expression: Expression): Value | undefined {
  if (["number", "string", "constant"].includes(expression.kind) && "value" in expression) {
    return expression.value as Value;
  }
  if (expression.kind !== "unary" || expression.operator !== "-") return undefined;
  const operand = constantOf(expression.operand);
  return typeof operand === "number" ? -operand : undefined;
}

function named(fullName: string, argument: Arguments): Initializer | undefined {
  const name = fullName.toLowerCase().replace(/_|initializer/g, "");
  const number = (key: string, position: number, fallback: number): number =>
    Number(argument(key, position) ?? fallback);
  switch (name) {
    case "zeros":
    case "ones":
      return { kind: "constant", value: Number(name === "ones") };
    case "constant":
      return { kind: "constant", value: number("value", 0, 0) };
    case "randomnormal":
    case "truncatednormal": {
      const [mean, deviation] = [number("mean", 0, 0), number("stddev", 1, 1)];
      return { kind: "normal", mean, deviation, truncated: name === "truncatednormal" };
    }
    case "randomuniform":
      return { kind: "uniform", low: number("minval", 0, 0), high: number("maxval", 1, 1) };
    case "orthogonal":
      return { kind: "orthogonal", gain: number("gain", 0, 1) };
    case "variancescaling":
      return scaling(
        number("scale", 0, 1),
        argument("mode", 1) ?? "fan_in",
        argument("distribution", 2) ?? "truncated_normal",
      );
  }
  const [, family, distribution] = /^(glorot|xavier|he|lecun)(uniform|normal)?$/.exec(name) ?? [];
  if (!family) return undefined;
  const mode = family === "he" || family === "lecun" ? "fan_in" : "fan_avg";
  const usual = family === "xavier" && argument("uniform", 0) === false ? "normal" : "uniform";
  return scaling(family === "he" ? 2 : 1, mode, distribution ?? usual);
}

function scaling(scale: number, mode: Value, distribution: Value): Scaling | undefined {
  // TensorFlow's "normal" is the truncated one.
  const distributions: Record<string, Scaling["distribution"] | undefined> = {
    uniform: "uniform",
    normal: "truncated_normal",
    truncated_normal: "truncated_normal",
    untruncated_normal: "normal",
  };
  const known = distributions[String(distribution)];
  if (!known || (mode !== "fan_in" && mode !== "fan_out" && mode !== "fan_avg")) return undefined;
  return { kind: "varianceScaling", scale, mode, distribution: known };
}
