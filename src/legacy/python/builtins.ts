// Python's own functions, and the methods of its lists, dicts and strings.
import { quote } from "../../support/problems";
import { areEqual, operate, positionIn, steps, textOf } from "./operators";
import {
  asInteger,
  asList,
  asNumber,
  asText,
  builtin,
  Builtin,
  checkLength,
  describe,
  Float,
  invoke,
  isTrue,
  plain,
  type Py,
  PyObject,
  PythonError,
  Untranslatable,
} from "./values";

const specialFloats = new Map([
  ["inf", Infinity],
  ["+inf", Infinity],
  ["-inf", -Infinity],
  ["nan", NaN],
]);

function toNumber(value: Py): number {
  if (typeof value !== "string") return asNumber(value);
  const number = specialFloats.get(value.toLowerCase().replace("infinity", "inf"));
  if (number === undefined && Number.isNaN(Number(value)))
    throw new PythonError(`${quote(value)} is not a number`);
  return number ?? Number(value);
}

const typeTests: Readonly<Record<string, (value: Py) => boolean>> = {
  int: (value) => typeof value === "number" || typeof value === "boolean",
  float: (value) => value instanceof Float,
  bool: (value) => typeof value === "boolean",
  str: (value) => typeof value === "string",
  list: Array.isArray,
  tuple: Array.isArray,
  dict: (value) => value instanceof Map,
  "tf.Tensor": (value) => value instanceof PyObject && value.description.startsWith("a tensor"),
  "returnn.Data": (value) => value instanceof PyObject && value.description === "a Data",
};

function isInstance(value: Py, types: Py): boolean {
  if (value instanceof PyObject) value.requireKnown?.();
  return [types].flat().some((type) => {
    const name = describe(type);
    if (Object.hasOwn(typeTests, name)) return typeTests[name](value);
    throw new Untranslatable(`a test for the type ${name} has no translation`);
  });
}

function extreme(name: string, operator: "<" | ">"): Builtin {
  return new Builtin(name, ({ positional, keywords }) => {
    const items = positional.length === 1 ? asList(positional[0]) : positional;
    const [key, fallback] = [keywords.get("key"), keywords.get("default")];
    if (items.length === 0 && fallback !== undefined) return fallback;
    if (items.length === 0) throw new PythonError(`it takes the ${name} of nothing`);
    const rank = (item: Py): Py => (key ? invoke(key, item) : item);
    return items.reduce((best, item) =>
      isTrue(operate(operator, rank(item), rank(best))) ? item : best,
    );
  });
}

function zip(lists: Py[][]): Py[] {
  const length = Math.min(...lists.map((list) => list.length));
  return (lists[0] ?? []).slice(0, length).map((_, index) => lists.map((list) => list[index]));
}

export function attributeOf(owner: Py, name: string): Py {
  if (owner instanceof PyObject) return owner.attribute(name);
  const method = methodsOf(owner).find(({ description }) => description === name);
  if (method) return method;
  throw new Untranslatable(`${quote(name)} of ${describe(owner)} has no translation`);
}

function methodsOf(owner: Py): Builtin[] {
  const changing = (name: string, signature: string, change: (...args: Py[]) => unknown): Builtin =>
    builtin(name, signature, (...args) => {
      change(...args);
      checkLength(asList(owner).length);
      return null;
    });
  if (Array.isArray(owner)) {
    const find = (item: Py): number => {
      const index = owner.findIndex((other) => areEqual(other, item));
      if (index < 0) throw new PythonError(`${describe(item)} is not in the list`);
      return index;
    };
    return [
      changing("append", "item", (item) => owner.push(item)),
      changing("extend", "items", (items) => [...asList(items)].map((item) => owner.push(item))),
      changing("insert", "index item", (index, item) => owner.splice(asInteger(index), 0, item)),
      changing("remove", "item", (item) => owner.splice(find(item), 1)),
      builtin("pop", "index", (index) => owner.splice(positionIn(owner.length, index ?? -1), 1)[0]),
      builtin("index", "item", find),
      builtin("copy", "", () => [...owner]),
    ];
  }
  if (owner instanceof Map) {
    return [
      builtin("get", "key default", (key, fallback) =>
        owner.has(key) ? (owner.get(key) ?? null) : fallback,
      ),
      builtin("keys", "", () => [...owner.keys()]),
      builtin("values", "", () => [...owner.values()]),
      builtin("items", "", () => [...owner]),
      builtin("copy", "", () => new Map(owner)),
    ];
  }
  if (typeof owner !== "string") return [];
  return [
    builtin("startswith", "prefix", (prefix) => owner.startsWith(asText(prefix))),
    builtin("endswith", "suffix", (suffix) => owner.endsWith(asText(suffix))),
    builtin("lower", "", () => owner.toLowerCase()),
  ];
}

const functions = [
  builtin("int", "x", (x) => Math.trunc(toNumber(x))),
  builtin("float", "x", (x) => new Float(toNumber(x))),
  builtin("bool", "x", isTrue),
  builtin("str", "x", textOf),
  builtin("len", "x", (x) => asList(x).length),
  ...["list", "tuple"].map((name) => builtin(name, "x", (x) => [...asList(x ?? [])])),
  new Builtin("dict", ({ positional, keywords }) => {
    const [source = []] = positional;
    const pairs = source instanceof Map ? [...source] : asList(source).map(asList);
    return new Map<Py, Py>([...pairs.map(([key, value]): [Py, Py] => [key, value]), ...keywords]);
  }),
  builtin("range", "start stop step", (start, stop, step) =>
    stop === null
      ? steps(0, asInteger(start), 1)
      : steps(asInteger(start), asInteger(stop), asInteger(step ?? 1)),
  ),
  builtin("enumerate", "items start", (items, start) =>
    asList(items).map((item, index) => [index + asInteger(start ?? 0), item]),
  ),
  new Builtin("zip", ({ positional }) => zip(positional.map(asList))),
  builtin("reversed", "items", (items) => asList(items).toReversed()),
  builtin("sorted", "items", (items) =>
    asList(items).toSorted((left, right) => asNumber(left) - asNumber(right)),
  ),
  builtin("map", "function items", (callee, items) =>
    asList(items).map((item) => invoke(callee, item)),
  ),
  builtin(
    "sum",
    "items start",
    (items, start) =>
      asList(items).reduce(
        (total, item) => (total === null ? item : operate("+", total, item)),
        start,
      ) ?? 0,
  ),
  builtin("any", "items", (items) => asList(items).some(isTrue)),
  builtin("all", "items", (items) => asList(items).every(isTrue)),
  extreme("min", "<"),
  extreme("max", ">"),
  builtin("abs", "x", (given) => {
    const x = plain(given);
    if (x instanceof PyObject) return invoke(x.attribute("__abs__"));
    return x instanceof Float ? new Float(Math.abs(x.value)) : Math.abs(asNumber(x));
  }),
  builtin("pow", "x y", (x, y) => operate("**", x, y)),
  builtin("isinstance", "x type", isInstance),
  builtin("getattr", "x name", (x, name) => attributeOf(x, asText(name))),
];

export const builtins: ReadonlyMap<string, Py> = new Map(
  functions.map((one) => [one.description, one]),
);

const realFunctions = [
  "sqrt",
  "exp",
  "log",
  "log2",
  "log10",
  "log1p",
  "sin",
  "cos",
  "tanh",
] as const;

/** What `math` and `numpy` offer for single numbers, by dotted name. */
export const numberLibrary: ReadonlyMap<string, Py> = new Map(
  ["math", "numpy"].flatMap((module): [string, Py][] => [
    [`${module}.pi`, new Float(Math.PI)],
    [`${module}.e`, new Float(Math.E)],
    [`${module}.inf`, new Float(Infinity)],
    ...realFunctions.map((name): [string, Py] => [
      `${module}.${name}`,
      builtin(name, "x", (x) => new Float(Math[name](asNumber(x)))),
    ]),
    ...(["floor", "ceil"] as const).map((name): [string, Py] => [
      `${module}.${name}`,
      builtin(name, "x", (x) => {
        const whole = Math[name](asNumber(x));
        return module === "math" ? whole : new Float(whole);
      }),
    ]),
  ]),
);
