// Python's operators on values that are known while the net is resolved.
import {
  asInteger,
  asList,
  checkLength,
  describe,
  Float,
  numberIn,
  type Operator,
  plain,
  type Py,
  PyObject,
  PythonError,
  Slice,
  Untranslatable,
} from "./values";

const arithmetic: Partial<Record<Operator, (left: number, right: number) => number>> = {
  "+": (left, right) => left + right,
  "-": (left, right) => left - right,
  "*": (left, right) => left * right,
  "/": (left, right) => left / right,
  "//": (left, right) => Math.floor(left / right),
  "%": (left, right) => left - right * Math.floor(left / right),
  "**": (left, right) => left ** right,
  "<<": (left, right) => left * 2 ** right,
  ">>": (left, right) => Math.floor(left / 2 ** right),
};

const orderings: Partial<Record<Operator, (left: number, right: number) => boolean>> = {
  "<": (left, right) => left < right,
  "<=": (left, right) => left <= right,
  ">": (left, right) => left > right,
  ">=": (left, right) => left >= right,
};

export function operate(operator: Operator, first: Py, second: Py): Py {
  if (operator === "is" || operator === "is not") {
    for (const side of [first, second]) if (side instanceof PyObject) side.requireKnown?.();
    return (first === second) === (operator === "is");
  }
  const [left, right] = [plain(first), plain(second)];
  if (operator === "in" || operator === "not in")
    return contains(right, left) === (operator === "in");
  for (const side of [left, right]) {
    const result = side instanceof PyObject ? side.operate?.(operator, left, right) : undefined;
    if (result !== undefined) return result;
  }
  if (operator === "==" || operator === "!=") return areEqual(left, right) === (operator === "==");
  const result = onNumbers(operator, left, right) ?? onSequences(operator, left, right);
  if (result !== undefined) return result;
  throw new Untranslatable(`${describe(left)} ${operator} ${describe(right)} has no translation`);
}

function onNumbers(operator: Operator, first: Py, second: Py): Py | undefined {
  const [left, right] = [numberIn(first), numberIn(second)];
  if (left === undefined || right === undefined) return undefined;
  if (right === 0 && ["/", "//", "%"].includes(operator))
    throw new PythonError("it divides by zero");
  const value = arithmetic[operator]?.(left, right);
  if (value === undefined) return orderings[operator]?.(left, right);
  const isFloat = first instanceof Float || second instanceof Float || operator === "/";
  return isFloat || !Number.isInteger(value) ? new Float(value) : value;
}

function onSequences(operator: Operator, left: Py, right: Py): Py | undefined {
  if (operator === "+" && Array.isArray(left) && Array.isArray(right)) {
    checkLength(left.length + right.length);
    return [...left, ...right];
  }
  if (operator === "+" && typeof left === "string" && typeof right === "string") {
    checkLength(left.length + right.length);
    return left + right;
  }
  if (operator === "%" && typeof left === "string") return formatted(left, [right].flat());
  const [list, count] = Array.isArray(left) ? [left, right] : [right, left];
  if (operator !== "*" || !Array.isArray(list) || typeof count !== "number") return undefined;
  return Array.from(
    { length: checkLength(list.length * count) },
    (_, index) => list[index % list.length],
  );
}

function formatted(format: string, values: Py[]): string {
  const text = format.replace(/%(.)/g, (whole, letter: string) => {
    if (letter === "%") return letter;
    const value = values.shift() ?? null;
    if (letter === "s") return textOf(value);
    if (letter === "i" || letter === "d") return String(asInteger(value));
    throw new Untranslatable(`the format ${whole} has no translation`);
  });
  checkLength(text.length);
  return text;
}

export function textOf(value: Py): string {
  return typeof value === "string" ? value : describe(plain(value));
}

export function areEqual(left: Py, right: Py): boolean {
  if (Array.isArray(left) && Array.isArray(right)) {
    return (
      left.length === right.length &&
      left.every((item, index) => operate("==", item, right[index]) === true)
    );
  }
  if (left instanceof Map && right instanceof Map) {
    return (
      left.size === right.size &&
      [...left].every(([key, item]) => right.has(key) && areEqual(item, right.get(key) ?? null))
    );
  }
  return (numberIn(left) ?? left) === (numberIn(right) ?? right);
}

function contains(container: Py, item: Py): boolean {
  if (typeof container === "string" && typeof item === "string") return container.includes(item);
  return asList(container).some((other) => operate("==", other, item) === true);
}

export function itemOf(given: Py, index: Py): Py {
  const container = plain(given);
  if (container instanceof PyObject) return container.item(index);
  if (container instanceof Map) {
    const value = container.get(index);
    if (value === undefined) throw new PythonError(`a dict has no key ${describe(index)}`);
    return value;
  }
  const items = asList(container);
  if (!(index instanceof Slice)) return items[positionIn(items.length, index)];
  const part = slicePositions(items.length, index).map((position) => items[position]);
  return typeof container === "string" ? part.map(textOf).join("") : part;
}

/** An index that may count from the end, as one from the start. */
export function positionIn(length: number, index: Py, what = "index"): number {
  const position = asInteger(index);
  if (position >= -length && position < length) return (position + length) % length;
  throw new PythonError(`the ${what} ${position} is out of range: there are ${length}`);
}

export function slicePositions(length: number, slice: Slice): number[] {
  const step = asInteger(slice.step ?? 1);
  const [first, last] = step > 0 ? [0, length] : [-1, length - 1];
  const bound = (given: Py, fallback: number): number => {
    if (given === null) return fallback;
    const index = asInteger(given);
    return Math.min(last, Math.max(first, index < 0 ? index + length : index));
  };
  const [start, end] = step > 0 ? [first, last] : [last, first];
  return steps(bound(slice.lower, start), bound(slice.upper, end), step);
}

export function steps(start: number, end: number, step: number): number[] {
  if (step === 0) throw new PythonError("a step is zero");
  const length = checkLength(Math.ceil((end - start) / step));
  return Array.from({ length }, (_, index) => start + index * step);
}
