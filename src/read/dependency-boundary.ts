import { existsSync } from "node:fs";
import JSON5 from "json5";
import { readText, writeFileAtomically } from "../support/files";
import { InputError, quote } from "../support/problems";
import { checkFormat, frozenFormat } from "./document";
import { formatJson } from "./format-json";
import { diffFrozenNet, diffPlain, freezeNet, hashNet } from "./freeze";
import { readNet } from "./index";
import { parseJson } from "./json";
import { limits, tooDeep } from "./limits";
import type { Plain } from "./plain";
import { SourceText } from "./source-text";
import { stableHash, withSortedKeys } from "./stable-hash";
import { Dict, type NetConfig } from "./values";

export interface BoundaryOptions {
  /** The hash that the result must have. The file states it; leave it out to accept any. */
  readonly hash?: string;
  /** By default `NAME.frozen.json` in the working folder, after the function's name. */
  readonly file?: string;
  /** Call the function although the file exists, write nothing, and throw if the two differ. */
  readonly check?: boolean;
}

/** In check mode, the function no longer gives what its file holds. */
export class BoundaryChangedError extends Error {
  constructor(
    readonly file: string,
    readonly diff: string,
  ) {
    super(`${file} is out of date. Delete it to have it written again.\n${diff}`);
    this.name = "BoundaryChangedError";
  }
}

const valueFormat = { name: "returnn-migrate/frozen-value", version: 1 } as const;

type Frozen = { readonly net: NetConfig } | { readonly net?: undefined; readonly value: Plain };

/**
 * Cuts off a slow or machine-bound computation: uses the checked-in file if there is one, and
 * otherwise calls `compute` and writes it. The result is a net from `readNet`, or JSON data.
 */
export async function dependencyBoundary<Result>(
  compute: () => Result | Promise<Result>,
  options: BoundaryOptions = {},
): Promise<Result> {
  const file = options.file ?? defaultFile(compute.name, options.hash);
  const check = options.check ?? process.env.MIGRATE_CHECK_BOUNDARIES === "1";
  if (!existsSync(file)) {
    if (check) throw new BoundaryChangedError(file, "The file does not exist.\n");
    const fresh = toFrozen(await compute());
    requireHash(fresh, options.hash, file, "the result");
    writeFileAtomically(file, fresh.net ? freezeNet(fresh.net) : freezeValue(fresh.value));
  }
  // Even the first call returns what the file holds, so that it behaves like every later one.
  const { frozen, statedHash } = await load(file);
  if (check) {
    const diff = diffOf(frozen, toFrozen(await compute()), file);
    if (diff) throw new BoundaryChangedError(file, diff);
  }
  if (statedHash !== hashOf(frozen)) {
    throw new InputError({
      position: { file },
      message: "this file was edited: its content does not match its hash",
      hint: "Restore it, or delete it to have it written again.",
    });
  }
  requireHash(frozen, options.hash, file, "this file");
  return (frozen.net ?? frozen.value) as Result;
}

function defaultFile(functionName: string, hash: string | undefined): string {
  const name = [functionName, hash].find((each) => each && /^[\w$-]+$/.test(each));
  if (name) return `${name}.frozen.json`;
  throw new InputError({ message: "dependencyBoundary needs a named function, a hash or a file" });
}

function toFrozen(result: unknown): Frozen {
  if ((result as Partial<NetConfig> | undefined)?.network instanceof Dict)
    return { net: result as NetConfig };
  requireJson(result, "the result", 0);
  return { value: JSON.parse(JSON.stringify(result)) as Plain };
}

/** `JSON.stringify` would silently change what it cannot write. */
function requireJson(value: unknown, path: string, depth: number): void {
  if (depth > limits.nesting)
    throw new InputError({ message: `the result contains itself, or its ${tooDeep}` });
  if (
    value === null ||
    typeof value === "string" ||
    typeof value === "boolean" ||
    Number.isFinite(value)
  )
    return;
  if (Array.isArray(value)) {
    for (const [index, item] of value.entries()) requireJson(item, `${path}[${index}]`, depth + 1);
  } else if (isPlainObject(value)) {
    for (const [key, item] of Object.entries(value)) {
      if (item !== undefined) requireJson(item, `${path}[${quote(key)}]`, depth + 1);
    }
  } else {
    throw new InputError({
      message: `${path} cannot be stored as JSON`,
      hint: "Return a net from readNet, or objects, arrays, strings, finite numbers, booleans and null.",
    });
  }
}

function isPlainObject(value: unknown): value is object {
  if (typeof value !== "object") return false;
  const prototype: unknown = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

function freezeValue(value: Plain): string {
  return formatJson({
    format: valueFormat.name,
    version: valueFormat.version,
    hash: stableHash(value),
    value,
  });
}

async function load(file: string): Promise<{ frozen: Frozen; statedHash: unknown }> {
  const text = readText(file);
  const document = parseJson(new SourceText(text, { file }));
  const format = document instanceof Dict && document.get("format");
  if (
    !(document instanceof Dict) ||
    (format !== frozenFormat.name && format !== valueFormat.name)
  ) {
    throw new InputError({
      position: { file },
      message: "this file was not written by dependencyBoundary or migrate freeze",
      hint: "Choose another file.",
    });
  }
  const statedHash = document.get("hash");
  if (format === frozenFormat.name) return { frozen: { net: await readNet(file) }, statedHash };
  checkFormat(document, valueFormat);
  return { frozen: { value: JSON5.parse<{ value?: Plain }>(text).value ?? null }, statedHash };
}

function hashOf(frozen: Frozen): string {
  return frozen.net ? hashNet(frozen.net) : stableHash(frozen.value);
}

function diffOf(stored: Frozen, fresh: Frozen, file: string): string | undefined {
  if (stored.net && fresh.net) return diffFrozenNet(stored.net, fresh.net);
  if (stored.net || fresh.net) return "One is a net, and the other is not.\n";
  if (hashOf(stored) === hashOf(fresh)) return undefined;
  return diffPlain(
    [file, withSortedKeys(stored.value)],
    ["the function's result", withSortedKeys(fresh.value)],
  );
}

function requireHash(
  frozen: Frozen,
  expected: string | undefined,
  file: string,
  subject: string,
): void {
  const actual = hashOf(frozen);
  if (expected === undefined || expected === actual) return;
  throw new InputError({
    position: { file },
    message: `${subject} has the hash ${quote(actual)}, but the call expects ${quote(expected)}`,
    hint: "If the change is meant, put the new hash in the call.",
  });
}
