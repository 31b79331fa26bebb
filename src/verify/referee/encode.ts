// A net config as JSON for python/decode.py. Dims and Python objects go into tables, by identity.
import type { NetInput, ResolveOptions } from "../../legacy/net";
import {
  Dict,
  DimTag,
  type NetConfig,
  NumericArray,
  PairDict,
  type PythonObject,
  type Value,
} from "../../read/values";

export interface NetOptions extends Pick<ResolveOptions, "data" | "bindings"> {
  /** Used for the keys that the config says nothing about. */
  readonly inputs?: ReadonlyMap<string, NetInput>;
  /** The loop whose beam is the result of a search. By default `output`, or the first with a beam. */
  readonly searchLayer?: string;
}

class Encoder {
  readonly dims: object[] = [];
  readonly objects: object[] = [];
  private readonly indices = new Map<DimTag | PythonObject, number>();

  value(value: Value, isFloat = false): unknown {
    if (typeof value === "number")
      return isFloat || !Number.isSafeInteger(value) ? { float: String(value) } : value;
    if (value === null || typeof value !== "object") return value;
    if (Array.isArray(value)) return value.map((item) => this.value(item));
    if (value instanceof Dict) return this.dict(value, value.floatKeys);
    if (value instanceof PairDict) return this.dict(value.pairs);
    if (value instanceof DimTag) return { dim: this.dim(value) };
    if (value instanceof NumericArray)
      return { array: this.value([...value.values]), shape: value.shape, dtype: value.dtype };
    return { object: this.object(value) };
  }

  dict(
    pairs: Iterable<readonly [Value, Value]>,
    floatKeys?: ReadonlySet<Value>,
  ): { dict: unknown[] } {
    return {
      dict: [...pairs].map(([key, item]) => [
        this.value(key),
        this.value(item, floatKeys?.has(key)),
      ]),
    };
  }

  private dim(dim: DimTag): number | string {
    if (dim === DimTag.batch || dim === DimTag.singleStep) return dim.name;
    return this.indexIn(this.dims, dim, () => ({
      name: dim.name,
      kind: dim.kind,
      size: dim.size,
      priority: dim.matchPriority,
      operation: dim.derivation?.operation,
      operands: dim.derivation?.operands.map((operand) => this.dim(operand)),
      same_as: dim.sameAs && this.dim(dim.sameAs),
    }));
  }

  private object(object: PythonObject): number {
    return this.indexIn(this.objects, object, () => ({
      name: object.name,
      source: object.source,
      file: object.position?.file ?? "config",
      imported_from: object.importedFrom,
      scope: this.dict(object.scope).dict,
    }));
  }

  /** The index is taken before the row is made, since a row may refer to itself. */
  private indexIn(table: object[], item: DimTag | PythonObject, makeRow: () => object): number {
    let index = this.indices.get(item);
    if (index === undefined) {
      this.indices.set(item, (index = table.push({}) - 1));
      table[index] = makeRow();
    }
    return index;
  }
}

function externEntry(
  shape: (number | null)[],
  dtype: string,
  classes: number | null | undefined,
  isTarget: boolean,
): Dict {
  const sparse: [string, Value][] = classes
    ? [
        ["sparse", true],
        ["dim", classes],
      ]
    : [];
  return new Dict([
    ["shape", shape],
    ["dtype", dtype],
    ["available_for_inference", !isTarget],
    ...sparse,
  ]);
}

export function encodeNet(
  config: NetConfig,
  { data, bindings, inputs, searchLayer }: NetOptions,
): object {
  const encoder = new Encoder();
  const given = [...(data ?? [])].map(([key, { size, sparse }]): [string, Value] => [
    key,
    sparse
      ? externEntry([null], "int32", size, key !== "data")
      : externEntry([null, size], "float32", null, key !== "data"),
  ]);
  const assumed = [...(inputs ?? [])].map(([key, { data: own }]): [string, Value] => {
    const shape = own.dims.filter((dim) => dim.kind !== "batch").map((dim) => dim.size);
    return [key, externEntry(shape, own.dtype, own.sparseDim?.size, key !== "data")];
  });
  return {
    network: encoder.value(config.network),
    settings: encoder.value(config.settings),
    globals: encoder.dict(config.globals),
    given: encoder.dict(given),
    assumed: encoder.dict(assumed),
    identities: [...(bindings ?? [])]
      .filter(([, target]) => target === "identity")
      .map(([name]) => name),
    search_layer: searchLayer,
    dims: encoder.dims,
    objects: encoder.objects,
  };
}
