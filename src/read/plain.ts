import { InputError } from "../support/problems";
import { FormDecoder } from "./forms";
import { limits, tooDeep } from "./limits";
import { Dict, DimTag, NumericArray, PairDict, PythonObject, type Value } from "./values";

/** What `JSON.stringify` keeps as it is. */
export type Plain = null | boolean | number | string | Plain[] | PlainObject;
export type PlainObject = { [key: string]: Plain };

/** What `{"$dim": ID}` and `{"$python": ID}` refer to. */
export interface PlainTables {
  readonly dims: PlainObject;
  readonly python: PlainObject;
}

/** Reads parsed JSON with its `$` forms. Instances of the value classes inside it pass through. */
export function fromPlain(json: unknown, tables: { dims?: unknown; python?: unknown } = {}): Value {
  return new FormDecoder(toRaw(tables.dims, 0), toRaw(tables.python, 0)).decode(toRaw(json, 0));
}

type KeyOrder = (a: string, b: string) => number;

/**
 * The inverse: `fromPlain(plain.value, plain)` gives the value back, without its positions.
 * With a `keyOrder`, neither the keys nor the ids depend on the order of the dicts.
 */
export function toPlain(
  value: Value,
  keyOrder?: KeyOrder,
): PlainTables & { readonly value: Plain } {
  const encoder = new FormEncoder(keyOrder);
  return { value: encoder.encode(value), dims: encoder.dims, python: encoder.python };
}

function toRaw(json: unknown, depth: number): Value {
  if (depth > limits.nesting) throw new InputError({ message: tooDeep });
  if (json === null || json === undefined) return null;
  if (typeof json === "string" || typeof json === "number" || typeof json === "boolean")
    return json;
  if (Array.isArray(json) || json instanceof Set)
    return [...json].map((item) => toRaw(item, depth + 1));
  if (json instanceof Dict || json instanceof PairDict || json instanceof DimTag) return json;
  if (json instanceof NumericArray || json instanceof PythonObject) return json;
  if (typeof json !== "object") {
    throw new InputError({ message: `a net dict cannot hold a JavaScript ${typeof json}` });
  }
  const entries = json instanceof Map ? [...json] : Object.entries(json);
  const defined = entries.filter(([, item]) => item !== undefined);
  return new Dict(defined.map(([key, item]) => [String(key), toRaw(item, depth + 1)]));
}

/** JavaScript objects reorder or swallow these keys, and a `$` could be taken for a form. */
const awkwardKey = /^(?:\d+$|__proto__$|\$(?:dim|python|float|set|dict|array)$)/;

class FormEncoder {
  readonly dims: PlainObject = {};
  readonly python: PlainObject = {};
  private readonly dimIds = new Map([
    [DimTag.batch, "batch"],
    [DimTag.singleStep, "single_step"],
  ]);
  private readonly objectIds = new Map<PythonObject, string>();

  constructor(private readonly keyOrder?: KeyOrder) {}

  encode(value: Value): Plain {
    if (typeof value === "number") return Number.isFinite(value) ? value : floatForm(value);
    if (value === null || typeof value !== "object") return value;
    if (Array.isArray(value)) return value.map((item) => this.encode(item));
    if (value instanceof Dict) return this.dict(value);
    if (value instanceof DimTag) return { $dim: this.dimId(value) };
    if (value instanceof PythonObject) return { $python: this.objectId(value) };
    if (value instanceof PairDict) {
      const pairs = this.ordered(value.pairs, (key) => JSON.stringify(toPlain(key)));
      return { $dict: pairs.map((pair) => this.encode([...pair])) };
    }
    return { $array: this.encode(nest(value.values, value.shape)), dtype: value.dtype };
  }

  private ordered<Key>(
    pairs: Iterable<readonly [Key, Value]>,
    textOf: (key: Key) => string,
  ): (readonly [Key, Value])[] {
    const { keyOrder } = this;
    return keyOrder ? [...pairs].sort(([a], [b]) => keyOrder(textOf(a), textOf(b))) : [...pairs];
  }

  private dict(dict: Dict): Plain {
    const pairs = this.ordered(dict, String).map(([key, value]): [string, Plain] => {
      const looksWhole = typeof value === "number" && Number.isInteger(value);
      return [key, looksWhole && dict.floatKeys.has(key) ? floatForm(value) : this.encode(value)];
    });
    return pairs.some(([key]) => awkwardKey.test(key))
      ? { $dict: pairs }
      : Object.fromEntries(pairs);
  }

  private dimId(dim: DimTag): string {
    const known = this.dimIds.get(dim);
    if (known) return known;
    const row: PlainObject = { kind: dim.kind, size: dim.size, name: dim.name };
    if (dim.derivation) {
      row.op = dim.derivation.operation;
      row.of = dim.derivation.operands.map((operand) => this.dimId(operand));
    }
    if (dim.sameAs) row.same_as = this.dimId(dim.sameAs);
    if (dim.matchPriority) row.match_priority = dim.matchPriority;
    const id = `d${this.dimIds.size - 2}`;
    this.dimIds.set(dim, id);
    this.dims[id] = row;
    return id;
  }

  private objectId(object: PythonObject): string {
    const known = this.objectIds.get(object);
    if (known !== undefined) return known;
    let id = object.name;
    for (let count = 2; id in this.python; count++) id = `${object.name}#${count}`;
    this.objectIds.set(object, id);
    const row: PlainObject = id === object.name ? {} : { name: object.name };
    this.python[id] = row;
    if (object.importedFrom) row.imported_from = object.importedFrom;
    if (object.source) row.source = object.source.split("\n");
    if (object.scope.size) row.scope = this.dict(object.scope);
    return id;
  }
}

function floatForm(value: number): Plain {
  return { $float: floatText(value) };
}

/** A number as Python prints a float. */
function floatText(value: number): string {
  if (Number.isNaN(value)) return "nan";
  if (!Number.isFinite(value)) return value > 0 ? "inf" : "-inf";
  return /^-?\d+$/.test(String(value)) ? `${value}.0` : String(value);
}

function nest(values: readonly number[], shape: readonly number[]): Value {
  if (shape.length === 0) return values[0];
  const [rows, ...rest] = shape;
  const step = values.length / rows;
  return Array.from({ length: rows }, (_, row) =>
    nest(values.slice(row * step, (row + 1) * step), rest),
  );
}
