// `--task` and `--set`, which are rnn.py's `++task` and `++KEY VALUE`.
import { InputError, quote } from "../support/problems";
import { NotLiteral, readLiteral } from "./literal";
import { Dict, type Value } from "./values";

export interface OverrideOptions {
  /** As `++task NAME` for `rnn.py`. By default what the config says, or `train`. */
  readonly task?: string;
  /** As `++KEY VALUE` for `rnn.py`: `{ load_epoch: 80 }`. */
  readonly set?: Readonly<Record<string, string | number | boolean>>;
}

/** By key, the text that would follow it on RETURNN's command line. */
export type Overrides = ReadonlyMap<string, string>;

export function overridesOf({ task, set = {} }: OverrideOptions): Overrides {
  const overrides = new Map(Object.entries(set).map(([key, value]) => [key, asText(value)]));
  const odd = [...overrides.keys()].find((key) => !/^\w+$/.test(key));
  if (odd !== undefined) {
    throw new InputError({
      message: `--set: ${quote(odd)} is not the name of a config key.`,
      hint: "Write it without dashes or plus signs, as in --set load_epoch=80.",
    });
  }
  if (task === undefined) return overrides;
  if ((overrides.get("task") ?? task) !== task)
    throw new InputError({ message: "--task and --set task name different tasks." });
  return overrides.set("task", task);
}

export function asText(value: Value): string {
  if (typeof value === "boolean") return value ? "True" : "False";
  return value === null ? "None" : String(value);
}

/** For a config that is not run. A key that holds text gets the text, and any other its value. */
export function applyOverrides(variables: Dict, overrides: Overrides): void {
  for (const [key, text] of overrides) {
    const parsed = typeof variables.get(key) === "string" ? undefined : literal(text);
    variables.set(key, parsed ? (parsed.get("value") ?? null) : text);
    variables.keyPositions.set(key, { file: `--set ${key}` });
    if (parsed?.floatKeys.has("value")) variables.floatKeys.add(key);
    else variables.floatKeys.delete(key);
  }
}

function literal(text: string): Dict | undefined {
  try {
    const { value } = readLiteral(`value = ${text}`, "--set");
    return value instanceof Dict && value.size === 1 ? value : undefined;
  } catch (error) {
    if (error instanceof NotLiteral || error instanceof InputError) return undefined;
    throw error;
  }
}
