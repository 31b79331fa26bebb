// An old config's values as Python again.
import { whyUnknown } from "../../read/setup";
import { Dict, NumericArray, PairDict, type Value } from "../../read/values";
import { type Piece, prefixed, pythonNumber, pythonString } from "../returnn/python";

function nested(values: readonly number[], [size, ...rest]: readonly number[]): Value {
  if (size === undefined) return values[0];
  const step = values.length / size;
  return Array.from({ length: size }, (_, at) =>
    nested(values.slice(at * step, (at + 1) * step), rest),
  );
}

function numberText(value: number, isFloat: boolean): string {
  const text = pythonNumber(value);
  return isFloat && /^-?\d+$/.test(text) ? `${text}.0` : text;
}

/** A key of a dict cannot be a list, so it was a tuple. */
function keyText(key: Value): string {
  if (Array.isArray(key)) return `(${key.map(keyText).join(", ")}${key.length === 1 ? "," : ""})`;
  const piece = pieceOf(key, []);
  return typeof piece === "string" ? piece : "...";
}

/** What could not be read becomes `...`, and its cause is added to `unknown`. */
export function pieceOf(value: Value, unknown: string[], isFloat = false): Piece {
  const cause = whyUnknown(value);
  if (cause !== undefined) return (unknown.push(cause), "...");
  if (value === null) return "None";
  if (typeof value === "boolean") return value ? "True" : "False";
  if (typeof value === "number") return numberText(value, isFloat);
  if (typeof value === "string") return pythonString(value);
  if (Array.isArray(value))
    return { open: "[", items: value.map((item) => pieceOf(item, unknown)), close: "]" };
  if (value instanceof NumericArray) {
    const items = [pieceOf(nested(value.values, value.shape), unknown), pythonString(value.dtype)];
    return { open: "numpy.array(", items, close: ")" };
  }
  if (!(value instanceof Dict || value instanceof PairDict))
    return (unknown.push("a Python object"), "...");
  const items = (value instanceof Dict ? [...value] : value.pairs).map(([key, item]) => {
    const isFloatItem = value instanceof Dict && value.floatKeys.has(key as string);
    return prefixed(`${keyText(key)}: `, pieceOf(item, unknown, isFloatItem));
  });
  const isTall = items.some((item) => typeof item !== "string") || items.length > 3;
  return { open: "{", items, close: "}", isTall };
}
