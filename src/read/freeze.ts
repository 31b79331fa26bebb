import { createTwoFilesPatch } from "diff";
import { InputError, type Problem } from "../support/problems";
import { frozenFormat } from "./document";
import { formatJson } from "./format-json";
import { type Plain, type PlainObject, toPlain } from "./plain";
import { parseFunction, type Statement } from "./python/syntax";
import { setupKey, storedSetup } from "./setup";
import { compareText, stableHash } from "./stable-hash";
import { Dict, type NetConfig } from "./values";

/** The text of a file that `readNet` takes in place of the config, with no Python. */
export function freezeNet(config: NetConfig): string {
  const { name: format, version } = frozenFormat;
  const noticed = toPlain(config.noticed ?? new Dict()).value as PlainObject;
  const hash = hashNet(config);
  return formatJson({
    format,
    version,
    hash,
    ...noticed,
    ...setupOf(config),
    ...contentOf(config, false),
  });
}

function setupOf({ setup }: NetConfig): PlainObject {
  const stored = storedSetup(setup);
  return stored.size > 0 ? { [setupKey]: toPlain(stored).value } : {};
}

/** Which checkpoints are loaded. The first frozen nets did not say, and are not out of date for it. */
function loadingOf(config: NetConfig, frozen: NetConfig): PlainObject {
  const keys = frozen.setup?.loading.keys() ?? [];
  const says = [...keys].some((key) => key !== "load_ignore_missing_vars");
  return says ? { loading: toPlain(config.setup?.loading ?? null, compareText).value } : {};
}

/** The same for nets that differ only in key order, in formatting, or in where they were read. */
export function hashNet(config: NetConfig): string {
  const content = contentOf(config, true);
  for (const row of Object.values(content.python ?? {}) as PlainObject[]) {
    if (Array.isArray(row.source)) row.source = withoutFormatting(row.source.join("\n"));
  }
  return stableHash(content);
}

/** A unified diff from a frozen net to a fresh one, or undefined if the file is up to date. */
export function diffFrozenNet(frozen: NetConfig, fresh: NetConfig): string | undefined {
  const [before, after] = [hashNet(frozen), hashNet(fresh)];
  const stated = frozen.statedHash ?? before;
  const [loaded, loads] = [frozen, fresh].map((config) => loadingOf(config, frozen));
  if (before === after && stated === after && stableHash(loaded) === stableHash(loads))
    return undefined;
  return diffPlain(
    [frozen.file, { hash: stated, ...loaded, ...contentOf(frozen, true) }],
    [fresh.file, { hash: after, ...loads, ...contentOf(fresh, true) }],
  );
}

export function diffPlain(
  [oldName, before]: [string, Plain],
  [newName, after]: [string, Plain],
): string {
  const patch = createTwoFilesPatch(
    oldName,
    newName,
    formatJson(before),
    formatJson(after),
    undefined,
    undefined,
    { context: 3, maxEditLength: 5000 },
  );
  return (
    patch?.replace(/^(?:Index:.*\n)?=+\n/, "") ??
    `--- ${oldName}\n+++ ${newName}\nMore than 5000 lines differ.\n`
  );
}

export function noticeIfEdited(config: NetConfig): Problem[] {
  if (config.statedHash === undefined || config.statedHash === hashNet(config)) return [];
  return [
    {
      position: { file: config.file },
      message: "this frozen net was edited: its content does not match its hash",
      hint: "Change the config instead, and freeze it again.",
    },
  ];
}

function contentOf({ network, settings, globals }: NetConfig, sortsKeys: boolean): PlainObject {
  const parts = new Dict([...settings, ["network", network]]);
  settings.floatKeys.forEach((key) => parts.floatKeys.add(key));
  if (globals.size > 0) parts.set("globals", globals instanceof Dict ? globals : new Dict(globals));
  const { value, dims, python } = toPlain(parts, sortsKeys ? compareText : undefined);
  const tables = Object.entries({ dims, python }).filter(
    ([, table]) => Object.keys(table).length > 0,
  );
  return { ...(value as PlainObject), ...Object.fromEntries(tables) };
}

/** The syntax tree, without positions, comments and docstrings. */
function withoutFormatting(source: string): Plain {
  const essentials = (key: string, value: unknown): unknown => {
    if (key === "start" || key === "end" || key === "line") return undefined;
    return key === "body" && Array.isArray(value) ? value.filter(isCode) : value;
  };
  try {
    return JSON.parse(JSON.stringify(parseFunction(source), essentials)) as Plain;
  } catch (error) {
    if (error instanceof InputError) return source;
    throw error;
  }
}

function isCode(statement: Statement): boolean {
  return statement.kind !== "expression" || statement.value.kind !== "string";
}
