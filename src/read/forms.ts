import { didYouMean, InputError, quote } from "../support/problems";
import { limits } from "./limits";
import {
  Dict,
  type DimOperation,
  DimTag,
  NumericArray,
  PairDict,
  PythonObject,
  type Value,
} from "./values";

const dimOperations: readonly Value[] = ["add", "mul", "floordiv", "ceildiv", "truediv", "sub"];
const floatWords = new Map([
  ["inf", Infinity],
  ["-inf", -Infinity],
  ["nan", NaN],
]);

/** Turns `{"$dim": …}` and the other forms for what JSON lacks into values. */
export class FormDecoder {
  private readonly dims = new Map([
    ["batch", DimTag.batch],
    ["single_step", DimTag.singleStep],
  ]);
  private readonly dimsUnderway = new Set<string>();
  private readonly objects = new Map<string, PythonObject>();
  private readonly dimTable: Dict;
  private readonly pythonTable: Dict;

  constructor(dimTable?: Value, pythonTable?: Value) {
    this.dimTable = dimTable instanceof Dict ? dimTable : new Dict();
    this.pythonTable = pythonTable instanceof Dict ? pythonTable : new Dict();
    for (const id of this.pythonTable.keys()) {
      const scope = this.decode(this.row(this.pythonTable, id).get("scope") ?? null);
      if (!(scope instanceof Dict)) continue;
      const object = this.object(id);
      scope.forEach((value, name) => object.scope.set(name, value));
      scope.floatKeys.forEach((name) => object.scope.floatKeys.add(name));
    }
  }

  decode(raw: Value): Value {
    if (Array.isArray(raw)) return raw.map((item) => this.decode(item));
    if (!(raw instanceof Dict)) return raw;
    const form = this.form(raw);
    if (form !== undefined) return form;
    const dict = new Dict();
    dict.position = raw.position;
    for (const [key, value] of raw) this.addEntry(dict, key, value);
    raw.keyPositions.forEach((position, key) => dict.keyPositions.set(key, position));
    raw.floatKeys.forEach((key) => dict.floatKeys.add(key));
    return dict;
  }

  private addEntry(dict: Dict, key: string, raw: Value): void {
    const value = this.decode(raw);
    dict.set(key, value);
    if (raw instanceof Dict && raw.position) dict.keyPositions.set(key, raw.position);
    if (raw instanceof Dict && typeof value === "number") dict.floatKeys.add(key);
  }

  private form(raw: Dict): Value | undefined {
    if (raw.has("$array") && typeof raw.get("dtype") === "string") return this.array(raw);
    if (raw.size !== 1) return undefined;
    const [[key, content]] = raw;
    if (typeof content === "string") {
      if (key === "$dim") return this.dim(content, raw);
      if (key === "$python") return this.object(content);
      if (key === "$float") return readFloat(content, raw);
    } else if (Array.isArray(content)) {
      if (key === "$set") return this.decode(content);
      if (key === "$dict") return this.pairs(content, raw);
      if (key === "$array") return this.array(raw);
    }
    return undefined;
  }

  private pairs(rawPairs: Value[], where: Dict): Dict | PairDict {
    const pairs = rawPairs.map((pair) => {
      if (Array.isArray(pair) && pair.length === 2) return [pair[0], pair[1]] as const;
      throw problemAt(where, '"$dict" must be a list of [key, value] pairs');
    });
    if (pairs.some(([key]) => typeof key !== "string")) {
      return new PairDict(pairs.map(([key, value]) => [this.decode(key), this.decode(value)]));
    }
    const dict = new Dict();
    dict.position = where.position;
    for (const [key, value] of pairs) this.addEntry(dict, String(key), value);
    return dict;
  }

  private array(raw: Dict): NumericArray {
    const nested = this.decode(raw.get("$array") ?? null);
    const array = toNumericArray(nested, String(raw.get("dtype") ?? "float32"));
    if (!array) throw problemAt(raw, '"$array" must hold numbers, in rows of equal length');
    return array;
  }

  private row(table: Dict, id: string): Dict {
    const row = table.get(id);
    if (row instanceof Dict) return row;
    throw new InputError({
      position: table.positionOf(id),
      message: `${quote(id)} must be a dict`,
    });
  }

  private dim(id: string, where: Dict): DimTag {
    const known = this.dims.get(id);
    if (known) return known;
    if (!this.dimTable.has(id)) {
      const hint = didYouMean(id, this.dimTable.keys()) ?? 'Add it to the top-level "dims".';
      throw problemAt(where, `there is no dim ${quote(id)}`, hint);
    }
    const row = this.row(this.dimTable, id);
    if (this.dimsUnderway.has(id) || this.dimsUnderway.size > limits.nesting) {
      throw problemAt(
        row,
        `the dim ${quote(id)} is defined through itself, or through more than ${limits.nesting} others`,
      );
    }
    this.dimsUnderway.add(id);
    const dim = this.newDim(id, row);
    this.dimsUnderway.delete(id);
    this.dims.set(id, dim);
    return dim;
  }

  private newDim(id: string, row: Dict): DimTag {
    const refuse = (what: string): InputError =>
      problemAt(row, `the dim ${quote(id)} needs ${what}`);
    const size = row.get("size") ?? null;
    // RETURNN writes `time - 1` as a sum with an unnamed dim of size -1.
    const least = String(row.get("name")).startsWith("unnamed_") ? -Infinity : 0;
    if (size !== null && (typeof size !== "number" || !Number.isInteger(size) || size < least)) {
      throw refuse('a "size" that is a whole number, or null');
    }
    const kind = row.get("kind") ?? (size === null ? "spatial" : "feature");
    if (kind !== "batch" && kind !== "spatial" && kind !== "feature") {
      throw refuse('a "kind" of "spatial", "feature" or "batch"');
    }
    const dim = new DimTag(String(row.get("name") ?? id), kind, size);
    const [operation, operands, sameAs, priority] = ["op", "of", "same_as", "match_priority"].map(
      (key) => row.get(key),
    );
    if (operation != null) {
      if (!dimOperations.includes(operation) || !Array.isArray(operands)) {
        throw refuse(`an "op" out of ${dimOperations.join(", ")}, and a list "of"`);
      }
      dim.derivation = {
        operation: operation as DimOperation,
        operands: operands.map((operand) => this.dim(String(operand), row)),
      };
    }
    if (sameAs != null) dim.sameAs = this.dim(String(sameAs), row);
    if (typeof priority === "number") dim.matchPriority = priority;
    return dim;
  }

  private object(id: string): PythonObject {
    const known = this.objects.get(id);
    if (known) return known;
    const row = this.pythonTable.has(id) ? this.row(this.pythonTable, id) : new Dict();
    const object = new PythonObject(String(row.get("name") ?? id));
    const [source, importedFrom] = [row.get("source"), row.get("imported_from")];
    const position = row.positionOf("source");
    if (typeof source === "string") [object.source, object.position] = [source, position];
    if (Array.isArray(source)) {
      // A frozen file lists the lines, starting below the key.
      object.source = source.join("\n");
      object.position = position?.line
        ? { file: position.file, line: position.line + 1 }
        : position;
    }
    if (typeof importedFrom === "string") object.importedFrom = importedFrom;
    this.objects.set(id, object);
    return object;
  }
}

/** Undefined unless `nested` is a number or evenly nested lists of numbers. */
function toNumericArray(nested: Value, dtype: string): NumericArray | undefined {
  const shape: number[] = [];
  let level = [nested];
  while (Array.isArray(level[0])) {
    const { length } = level[0];
    if (!level.every((row) => Array.isArray(row) && row.length === length)) return undefined;
    shape.push(length);
    level = (level as Value[][]).flat();
  }
  if (!level.every((item) => typeof item === "number" || typeof item === "boolean"))
    return undefined;
  return new NumericArray(level.map(Number), shape, dtype);
}

function readFloat(text: string, where: Dict): number {
  const value = floatWords.get(text) ?? Number(text.trim() || NaN);
  if (Number.isNaN(value) && text !== "nan") {
    throw problemAt(where, `"$float" must be a number, "inf", "-inf" or "nan", not ${quote(text)}`);
  }
  return value;
}

function problemAt(where: Dict, message: string, hint?: string): InputError {
  return new InputError({ position: where.position, message, hint });
}
