// A net dict as data, before its layers and dims have names.
import type { Dim, Parameter } from "../../nn";

/** Python source, and the definition that it needs at the top of the config. */
export class Code {
  constructor(
    readonly text: string,
    readonly needs?: string,
  ) {}
}

export type Value =
  undefined | null | boolean | number | string | object | Dim | Layer | Net | Code | Value[];

export type Options = Record<string, Value>;

/** A variable of the checkpoint. Its name follows that of its layer. */
export interface Variable {
  readonly name: string;
  readonly shape: number[];
  readonly parameters: readonly Parameter[];
  values(): Float32Array;
}

/** The top-level dict, the unit of a rec layer, or a branch of a cond layer. */
export class Net {
  /** The layers that RETURNN builds although no other reads them. */
  readonly required: Layer[] = [];
  owner?: Layer;

  constructor(
    readonly kind: "root" | "loop" | "branch",
    readonly parent?: Net,
  ) {}

  sees(other: Net): boolean {
    return other === this || (this.parent?.sees(other) ?? false);
  }
}

export interface Traits {
  /** The name that it would like to have. */
  label: string;
  /** The name that it must have. */
  fixedName?: string;
  variables?: Variable[];
  /** The module to export piece by piece if this layer cannot stand for it. */
  module?: object;
  dims?: readonly Dim[];
  isRandom?: boolean;
  /** For a hidden layer: why it may not be read. */
  refusal?: Error;
  /** Its feature axis in RETURNN, where that is certain. */
  feature?: Dim;
  /** Options that only training and scoring read. */
  loss?: Options;
  /** Where in the model it was made. */
  origin?: Error;
  modulePath?: string;
}

/**
 * Beside RETURNN's classes, a `kind` may be one of the `references`, `formula` for arithmetic
 * that has no class yet, or `hidden` for a state that RETURNN keeps within a layer.
 */
export interface Layer extends Traits {
  readonly isLayer: true;
  readonly id: number;
  readonly net: Net;
  kind: string;
  options: Options;
}

/** Kinds that have no entry of their own: `data:key`, `prev:of`, `:i`, `of/part`, `of/inner`. */
const references = new Set(["data", "prev", "step", "part", "inner"]);

export function isReference(layer: Layer): boolean {
  return references.has(layer.kind);
}

export function isLayer(value: Value): value is Layer {
  return isRecord(value) && value.isLayer === true;
}

export function isRecord(value: Value): value is Options {
  return typeof value === "object" && value !== null && value.constructor === Object;
}

/** All that is no list or dict within `value`. */
export function leavesOf(value: Value): Value[] {
  if (Array.isArray(value)) return value.flatMap(leavesOf);
  return isRecord(value) && !isLayer(value) ? Object.values(value).flatMap(leavesOf) : [value];
}

export function inputsOf(layer: Layer, withLoss = true): Layer[] {
  return leavesOf([layer.options, withLoss && layer.loss]).flatMap((leaf) =>
    leaf instanceof Net ? leaf.required : isLayer(leaf) ? [leaf] : [],
  );
}

/** What `roots` need, themselves included, in the order of a search from them. */
export function reachable(roots: readonly Layer[], withLoss = true): Layer[] {
  const found = new Set(roots);
  for (const layer of found) for (const input of inputsOf(layer, withLoss)) found.add(input);
  return [...found];
}

/** Python that is the same for equal values; `name` spells dims, layers and nets. */
export function spell(value: Value, name: (part: object) => string): string {
  if (Array.isArray(value)) return `[${value.map((item) => spell(item, name)).join(", ")}]`;
  if (value instanceof Code) return value.text;
  if (typeof value === "string") return JSON.stringify(value);
  if (typeof value !== "object" || value === null) return String(value);
  if (isLayer(value) || !isRecord(value)) return name(value);
  const entries = Object.entries(value).filter(([, item]) => item !== undefined);
  return `{${entries.map(([key, item]) => `${key}: ${spell(item, name)}`).join(", ")}}`;
}
