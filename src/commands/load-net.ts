import { existsSync, readFileSync } from "node:fs";
import { resolve } from "node:path";
import { resolveNet } from "../legacy";
import type { Net } from "../legacy/net";
import type { LayerClass } from "../legacy/resolve/layer-class";
import type { ResolveOptions } from "../legacy/resolve/resolve-options";
import { readNet } from "../read";
import { InputError, quote } from "../support/problems";
import type { NetOptions } from "./options";

function dataSize(key: string, given: number | string): { size: number; sparse: boolean } {
  const [, sparse, size] = /^(sparse:)?([1-9]\d{0,8})$/.exec(String(given)) ?? [];
  if (size) return { size: Number(size), sparse: sparse !== undefined };
  throw new InputError({
    message: `--data ${key}: ${quote(String(given))} is not a size.`,
    hint: `Write --data ${key}=40 for features, or --data ${key}=sparse:1030 for labels.`,
  });
}

function binding(name: string, target: string): string {
  if (target === "identity") return target;
  if (existsSync(target)) return resolve(target);
  throw new InputError({
    message: `--bind ${name}: there is no file ${quote(target)}.`,
    hint: `Write --bind ${name}=identity, or name a TypeScript file that exports the function.`,
  });
}

export function resolveOptionsOf({
  data = {},
  bind = {},
  wrap,
  trainedOn,
}: NetOptions): ResolveOptions {
  return {
    data: new Map(Object.entries(data).map(([key, size]) => [key, dataSize(key, size)])),
    bindings: new Map(Object.entries(bind).map(([name, target]) => [name, binding(name, target)])),
    wrap,
    trainedOn,
  };
}

/** The layer classes among what `--bind` names. Only a file that defines one is run for this. */
async function definedClasses(
  bindings: ResolveOptions["bindings"] = new Map(),
): Promise<LayerClass[]> {
  const files = [...bindings].filter(
    ([, file]) => file !== "identity" && readFileSync(file, "utf8").includes("defineLayer"),
  );
  if (files.length === 0) return [];
  const { preloadTypeScript } = await import("../verify/sides/compile.js");
  const { DefinedLayer } = await import("../bridge/define-layer.js");
  const classes: LayerClass[] = [];
  for (const [name, file] of files) {
    const exported = (await preloadTypeScript(file))[name];
    if (exported instanceof DefinedLayer) classes.push({ ...exported.layerClass, name });
  }
  return classes;
}

export async function loadNet(path: string, options: NetOptions): Promise<Net> {
  const given = resolveOptionsOf(options);
  const resolveOptions = { ...given, layerClasses: await definedClasses(given.bindings) };
  return resolveNet(await readNet(path, options), resolveOptions);
}
