// The file beside a model that says which old variable each parameter comes from.
import { existsSync } from "node:fs";
import JSON5 from "json5";
import { InputError, quote } from "../support/problems";
import { isShape } from "./host-array";
import type { WeightSource, WeightStep } from "./weight-source";

const format = "returnn-migrate/weight-map";
const version = 1;

export interface WeightMap {
  /** By the new parameter's name. */
  readonly parameters: ReadonlyMap<string, WeightSource>;
  /** The parameters and modules that the old net did not have. */
  readonly markedNew: ReadonlySet<string>;
  /** A hash of the model as it was written, by which an edited one is known. */
  readonly generated?: string;
  /** The same for the parameters of this file. */
  readonly checksum?: string;
  readonly file: string;
  /** Where each parameter stands in the file, and the text of that line. */
  readonly lines: ReadonlyMap<string, { readonly line: number; readonly text: string }>;
}

/** A mark on a module holds for each of its parameters that has no source. */
export function isMarkedNew(
  { parameters, markedNew = new Set() }: Pick<WeightMap, "parameters"> & Partial<WeightMap>,
  name: string,
): boolean {
  return !parameters.has(name) && [...markedNew].some((mark) => `${name}.`.startsWith(`${mark}.`));
}

/** With today's name for each variable that release 0.1.0 named wrongly. */
export function withPresentNames(
  map: WeightMap,
  variables: ReadonlyMap<string, { readonly formerName?: string }>,
): WeightMap {
  const present = new Map([...variables].map(([name, { formerName }]) => [formerName, name]));
  const parameters = [...map.parameters].map(([name, source]) => {
    const variable = variables.has(source.variable) ? undefined : present.get(source.variable);
    return [name, variable === undefined ? source : { ...source, variable }] as const;
  });
  return { ...map, parameters: new Map(parameters) };
}

/** `model.ts` has `model.map.json`. */
/** `model.map.json`; for Python beside a TypeScript model of the same name, `model.py.map.json`. */
export function weightMapPath(modelPath: string): string {
  const own = `${modelPath}.map.json`;
  const twins = ["ts", "mts", "cts"].map((ending) => modelPath.replace(/py$/, ending));
  if (modelPath.endsWith(".py") && [own, ...twins].some(existsSync)) return own;
  return `${modelPath.replace(/\.([cm]?[jt]s|py|onnx)$/, "")}.map.json`;
}

function inline(value: unknown): string {
  if (Array.isArray(value)) return `[${value.map(inline).join(", ")}]`;
  if (!isRecord(value)) return JSON.stringify(value);
  const members = Object.entries(value).map(([key, item]) => `${quote(key)}: ${inline(item)}`);
  return `{ ${members.join(", ")} }`;
}

/** A parameter's line, without indentation and comma. */
export function formatWeightMapEntry(name: string, { variable, steps }: WeightSource): string {
  return `${quote(name)}: ${inline(steps?.length ? { variable, steps } : { variable })}`;
}

export function formatWeightMap(
  parameters: Iterable<readonly [string, WeightSource]>,
  generated?: string,
  checksum?: string,
): string {
  const stamp = Object.entries({ generated, checksum })
    .map(([key, hash]) => (hash === undefined ? "" : `\n  "${key}": ${quote(hash)},`))
    .join("");
  const lines = [...parameters].map(
    ([name, source]) => `\n    ${formatWeightMapEntry(name, source)}`,
  );
  return `{\n  "format": "${format}",\n  "version": ${version},${stamp}\n  "parameters": {${lines.join(",")}\n  }\n}\n`;
}

function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

const stepFields: Record<WeightStep["op"], Record<string, (value: unknown) => boolean>> = {
  reshape: { shape: isShape },
  transpose: { order: isShape },
  slice: { axis: Number.isInteger, start: Number.isInteger, end: Number.isInteger },
  reorder: { axis: Number.isInteger, order: isShape },
  add: { value: Number.isFinite, start: Number.isInteger, end: Number.isInteger },
};

function faultOfStep(step: unknown): string | undefined {
  if (!isRecord(step) || !Object.hasOwn(stepFields, String(step.op))) {
    return `a step's "op" must be one of ${Object.keys(stepFields).join(", ")}`;
  }
  const fields = Object.entries(stepFields[step.op as WeightStep["op"]]);
  if (
    fields.every(([key, isValid]) => isValid(step[key])) &&
    Object.keys(step).length === fields.length + 1
  )
    return undefined;
  return `a ${step.op} step takes numbers for exactly: ${fields.map(([key]) => key).join(", ")}`;
}

function faultOfSource(source: unknown): string | undefined {
  if (isRecord(source) && "new" in source) {
    const isMark = source.new === true && Object.keys(source).length === 1;
    return isMark ? undefined : `a new parameter has exactly { "new": true }`;
  }
  if (!isRecord(source) || typeof source.variable !== "string")
    return `it needs a "variable" name, or "new": true`;
  const unknown = Object.keys(source).find((key) => key !== "variable" && key !== "steps");
  if (unknown !== undefined) return `it has the unknown key ${quote(unknown)}`;
  const steps = source.steps ?? [];
  return Array.isArray(steps) ? steps.map(faultOfStep).find(Boolean) : `its "steps" must be a list`;
}

/** The keys at the depth of parameters, with their lines, however the file was reformatted. */
function locateParameters(text: string): { name: string; line: number }[] {
  const found = [];
  let [depth, line] = [0, 1];
  for (const [token, string, colon] of text.matchAll(/("(?:[^"\\]|\\.)*")([ \t]*:)?|[{}[\]\n]/g)) {
    if (token === "\n") line++;
    else if (!string) depth += "{[".includes(token) ? 1 : -1;
    else if (colon && depth === 2) found.push({ name: JSON5.parse<string>(string), line });
  }
  return found;
}

export function parseWeightMap(text: string, file: string): WeightMap {
  const fail = (message: string, line?: number, hint?: string): never => {
    throw new InputError({ position: { file, line }, message, hint });
  };
  let json: unknown;
  try {
    json = JSON5.parse(text);
  } catch (error) {
    const { message, lineNumber } = error as SyntaxError & { lineNumber?: number };
    fail(`not valid JSON: ${message.replace(/^JSON5: | at \d+:\d+$/g, "")}`, lineNumber);
  }
  if (!isRecord(json) || json.format !== format || !isRecord(json.parameters)) {
    return fail(
      "not a weight map",
      undefined,
      "`migrate NET -o model.ts` writes one beside the model.",
    );
  }
  if (json.version !== version) {
    fail(
      `the map has version ${JSON.stringify(json.version)}, and this release reads ${version}`,
      undefined,
      "Update returnn-migrate.",
    );
  }

  const textLines = text.split(/\r?\n/);
  const lines = new Map<string, { line: number; text: string }>();
  for (const { name, line } of locateParameters(text)) {
    const earlier = lines.get(name);
    if (earlier) fail(`parameter ${quote(name)} is already on line ${earlier.line}`, line);
    lines.set(name, { line, text: textLines[line - 1].trim() });
  }
  for (const [name, source] of Object.entries(json.parameters)) {
    const fault = faultOfSource(source);
    if (fault) fail(`parameter ${quote(name)}: ${fault}`, lines.get(name)?.line);
  }
  const entries = Object.entries(json.parameters as Record<string, WeightSource>);
  const markedNew = new Set(entries.flatMap(([name, source]) => ("new" in source ? name : [])));
  const parameters = new Map(entries.filter(([name]) => !markedNew.has(name)));
  const generated = typeof json.generated === "string" ? json.generated : undefined;
  const checksum = typeof json.checksum === "string" ? json.checksum : undefined;
  return { parameters, markedNew, generated, checksum, file, lines };
}
