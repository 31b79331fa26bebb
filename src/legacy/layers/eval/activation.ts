import { parseExpression } from "../../../read/python/syntax";
import { Dict } from "../../../read/values";
import { InputError, quote } from "../../../support/problems";
import type { Node } from "../../graph/node";
import { builtins } from "../../python/builtins";
import { Environment } from "../../python/environment";
import { entries } from "../../python/library";
import { entryOf } from "../../python/objects/config-values";
import { OutType } from "../../python/objects/out-type";
import { asTensor, Tensor } from "../../python/objects/tensor";
import { operate } from "../../python/operators";
import { Translation } from "../../python/translation";
import { apply, Float, type Py, PythonError, Untranslatable } from "../../python/values";
import type { LayerBuilder } from "../../resolve/builder";
import { activate } from "../math/elementwise";

/**
 * An activation that is not one kernel: `"tf.nn.relu(x) ** 2"`, `"1 - sigmoid"`, or a function of
 * TensorFlow or RETURNN, which may take `keywords`. Undefined if `text` is none of these.
 */
export function customActivation(
  layer: LayerBuilder,
  x: Node,
  text: string,
  key: string,
  keywords?: Dict,
): Node | undefined {
  try {
    const input = new Tensor(layer, x);
    const result = keywords ? called(input, text, keywords) : activated(input, text, key);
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
  return called(x, text, new Dict());
}

function called(x: Tensor, text: string, given: Dict): Py | undefined {
  const translation = new Translation(x.layer);
  const name = [`tf.${text}`, `returnn.${text}`].find((candidate) => entries.has(candidate));
  if (name === undefined) return undefined;
  const keywords = new Map([...given.keys()].map((key) => [key, entryOf(translation, given, key)]));
  return apply(translation.importName(name), { positional: [x], keywords });
}
