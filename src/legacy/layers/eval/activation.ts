import { parseExpression } from "../../../read/python/syntax";
import { InputError, quote } from "../../../support/problems";
import type { Node } from "../../graph/node";
import { builtins } from "../../python/builtins";
import { Environment } from "../../python/environment";
import { entries } from "../../python/library";
import { OutType } from "../../python/objects/out-type";
import { asTensor, Tensor } from "../../python/objects/tensor";
import { operate } from "../../python/operators";
import { Translation } from "../../python/translation";
import { Float, invoke, type Py, PythonError, Untranslatable } from "../../python/values";
import type { LayerBuilder } from "../../resolve/builder";
import { activate } from "../math/elementwise";

/**
 * An activation that is not one kernel: `"tf.nn.relu(x) ** 2"`, `"1 - sigmoid"`, or a function of
 * TensorFlow or RETURNN. Undefined if `text` is none of these.
 */
export function customActivation(
  layer: LayerBuilder,
  x: Node,
  text: string,
  key: string,
): Node | undefined {
  try {
    const result = activated(new Tensor(layer, x), text, key);
    return result === undefined
      ? undefined
      : new OutType(layer, new Map(), x.data).conform(asTensor(layer, result));
  } catch (error) {
    const isInCode = error instanceof Untranslatable || error instanceof PythonError;
    if (!isInCode && !(error instanceof InputError)) throw error;
    const cause =
      error instanceof InputError ? error.problems[0].message : (error as Error).message;
    return layer.fail(
      `in the activation ${quote(text)}, ${cause}`,
      "Correct it, or make it an eval layer.",
      key,
    );
  }
}

function activated(x: Tensor, text: string, key: string): Py | undefined {
  const translation = new Translation(x.layer);
  if (text.includes("(")) {
    const scope = new Environment((name) => {
      const value =
        name === "x" ? x : name === "tf" ? translation.importName(name) : builtins.get(name);
      if (value === undefined) throw new PythonError(`the name ${quote(name)} is not defined`);
      return value;
    });
    return translation.interpreter.evaluate(parseExpression(text.trim()), scope);
  }
  // RETURNN cuts the text at the first of these that it holds, in this order.
  const operator = (["+", "-", "*", "/"] as const).find((sign) => text.includes(sign));
  if (operator) {
    const parts = text.split(operator).map((part) => part.trim());
    if (parts.length > 2) throw new PythonError(`${quote(operator)} may stand only once`);
    const [left, right] = parts.map((part) =>
      /^[\d.]/.test(part) && !Number.isNaN(Number(part))
        ? new Float(Number(part))
        : x.with(activate(x.layer, x.node, part, key)),
    );
    return operate(operator, left, right);
  }
  const name = [`tf.${text}`, `returnn.${text}`].find((candidate) => entries.has(candidate));
  return name === undefined ? undefined : invoke(translation.importName(name), x);
}
