import { Dict, DimTag, PythonObject, type Value } from "../../read/values";
import { didYouMean, type Problem, quote } from "../../support/problems";
import type { OptionValues, Schema } from "./options";
import { optionOrigin } from "./origins";

export interface ReadOptions<S extends Schema> {
  readonly values: OptionValues<S>;
  readonly problems: Problem[];
  /** False if a required option is missing or unreadable, so that the layer cannot be built. */
  readonly usable: boolean;
}

/** Holds a dict against a schema. `owner` is what messages call it: `a "conv" layer`. */
export function readOptions<S extends Schema>(
  schema: S,
  dict: Dict,
  owner: string,
): ReadOptions<S> {
  const problems: Problem[] = [];
  const values: Record<string, unknown> = {};
  let usable = true;
  const complain = (key: string, message: string, hint?: string): void => {
    problems.push({ position: dict.positionOf(key), message, hint });
  };

  const unknown = [...dict.keys()].filter((key) => !Object.hasOwn(schema, key));
  for (const key of unknown) {
    const hint = optionOrigin(owner, key) ?? didYouMean(key, Object.keys(schema));
    complain(key, `${owner} has no option ${quote(key)}`, hint ?? optionsHint(schema));
  }
  for (const [key, option] of Object.entries(schema)) {
    const value = dict.get(key) ?? undefined;
    const fallback = (dict.has(key) ? option.none : undefined) ?? option.fallback;
    values[key] = value === undefined ? fallback?.value : option.read(value);
    if (option.effect === "none" || values[key] !== undefined) continue;
    if (value === undefined && option.fallback) continue;
    if (option.effect === "refused") {
      const message = `the option ${quote(key)} is not supported: ${option.description}`;
      complain(key, message, "Remove it if the model can do without it.");
      continue;
    }
    usable = false;
    if (value !== undefined) {
      complain(key, `${quote(key)} is ${show(value)}`, `It must be ${option.description}.`);
    } else if (!unknown.some((other) => didYouMean(other, [key]))) {
      complain(key, `${owner} needs the option ${quote(key)}`, `Give it ${option.description}.`);
    }
  }
  return { values: values as OptionValues<S>, problems, usable };
}

function optionsHint(schema: Schema): string {
  const keys = Object.keys(schema).filter((key) => schema[key].effect === "translated");
  return `Remove it. The options include: ${keys.slice(-12).join(", ")}.`;
}

/** A value as a message shows it. */
export function show(value: Value): string {
  if (value === null) return "None";
  if (typeof value === "string") return quote(value);
  if (Array.isArray(value)) return `[${value.map(show).join(", ")}]`;
  if (value instanceof DimTag) return `the dim ${quote(value.name)}`;
  if (value instanceof PythonObject) return `the Python object ${quote(value.name)}`;
  if (value instanceof Dict) return "a dict";
  return typeof value === "object" ? "a collection" : String(value);
}
