import { createRequire, SourceMap } from "node:module";
import { dirname, relative, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import ts from "typescript";
import { tf } from "../../backend";
import * as nn from "../../nn";
import { readJson, readText } from "../../support/files";
import { InputError, quote } from "../../support/problems";
import type { Position } from "../../support/problems";
import { ownFileImported } from "./imports";

/** Given from our own installation, so that nothing need be installed beside a model. */
const providedPackages = new Map<string, unknown>([
  ["returnn-migrate/nn", nn],
  ["@tensorflow/tfjs-core", tf],
  ["@tensorflow/tfjs", tf],
]);

const compilerOptions: ts.CompilerOptions = {
  module: ts.ModuleKind.CommonJS,
  target: ts.ScriptTarget.ES2022,
  sourceMap: true,
};

/** By the URL that stands for the file in stack traces. */
const sourceMaps = new Map<string, { file: string; map: string }>();

function displayName(file: string): string {
  const near = relative(process.cwd(), file);
  return near.startsWith("..") ? file : near;
}

function compile(file: string, source: string): string {
  const { outputText, sourceMapText, diagnostics } = ts.transpileModule(source, {
    compilerOptions,
    fileName: "module.ts",
    reportDiagnostics: true,
  });
  if (diagnostics?.length) {
    throw new InputError(
      diagnostics.slice(0, 3).map(({ file: parsed, start, messageText }) => {
        const place = parsed?.getLineAndCharacterOfPosition(start ?? 0);
        const position = place && { line: place.line + 1, column: place.character + 1 };
        return {
          position: { file: displayName(file), ...position },
          message: `this does not compile: ${ts.flattenDiagnosticMessageText(messageText, " ")}`,
        };
      }),
    );
  }
  const url = pathToFileURL(file).href;
  sourceMaps.set(url, { file, map: sourceMapText ?? "{}" });
  const code = outputText.replace(/^#!.*/, "").replace(/\/\/# sourceMappingURL=.*$/, "");
  return `(function (exports, require, module, __filename, __dirname) {${code}\n})\n//# sourceURL=${url}`;
}

type Modules = Map<string, { exports: unknown }>;

function importFrom(importer: string, specifier: string, modules: Modules): unknown {
  if (providedPackages.has(specifier)) return providedPackages.get(specifier);
  const own = ownFileImported(importer, specifier);
  if (own) return own.endsWith(".json") ? readJson(own) : load(own, readText(own), modules);
  try {
    return createRequire(importer)(specifier);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "MODULE_NOT_FOUND") throw error;
    throw new InputError({
      position: { file: displayName(importer) },
      message: `it imports ${quote(specifier)}, which cannot be found.`,
    });
  }
}

function load(file: string, source: string, modules: Modules): unknown {
  let module = modules.get(file);
  if (!module) {
    modules.set(file, (module = { exports: {} }));
    const body = (0, eval)(compile(file, source)) as (...parts: unknown[]) => void;
    const require = (specifier: string): unknown => importFrom(file, specifier, modules);
    body(module.exports, require, module, file, dirname(file));
  }
  return module.exports;
}

/** The innermost place in a user's file that an error passed through. */
export function positionOfError(error: unknown): Position | undefined {
  const stack = String((error as Error | undefined)?.stack ?? "");
  for (const [, url, line, column] of stack.matchAll(/(file:\/\/\S+):(\d+):(\d+)/g)) {
    const compiled = sourceMaps.get(url);
    if (!compiled) continue;
    const entry = new SourceMap(JSON.parse(compiled.map)).findEntry(+line - 1, +column - 1);
    const original = "originalLine" in entry ? entry.originalLine + 1 : undefined;
    return { file: displayName(compiled.file), line: original };
  }
  return undefined;
}

/** An error thrown by a user's code, as a message that says where and during what. */
export function userCodeError(error: unknown, file: string, during: string): InputError {
  if (error instanceof InputError) return error;
  const cause = (error as Error | undefined)?.message ?? String(error);
  const position = positionOfError(error) ?? { file };
  return Object.assign(new InputError({ position, message: `${during}: ${cause}` }), {
    cause: error,
  });
}

/** Compiles and runs a user's TypeScript or JavaScript file, and those that it imports. */
export function importTypeScript(file: string, source = readText(file)): Record<string, unknown> {
  try {
    return load(resolve(file), source, new Map()) as Record<string, unknown>;
  } catch (error) {
    throw userCodeError(error, file, "this file threw while it was imported");
  }
}
