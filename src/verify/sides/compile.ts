import { createRequire, SourceMap } from "node:module";
import { dirname, extname, relative, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import ts from "typescript";
import { tf } from "../../backend";
import * as nn from "../../nn";
import { readJson, readText } from "../../support/files";
import { reportOpenedFiles } from "../../support/opened-files";
import { InputError, quote } from "../../support/problems";
import type { Position } from "../../support/problems";
import { shortageBehind } from "../../support/shortage";
import { ownFileImported } from "./imports";
import { notePrivateFields } from "./private-fields";
import { hostName, transpile } from "./transpile";

/** Given from our own installation, so that nothing need be installed beside a model. */
const providedPackages = new Map<string, unknown>([
  ["returnn-migrate/nn", nn],
  ["@tensorflow/tfjs-core", tf],
  ["@tensorflow/tfjs", tf],
]);

/** By the URL that stands for the file in stack traces. */
const sourceMaps = new Map<string, { file: string; map: string }>();

function displayName(file: string): string {
  const near = relative(process.cwd(), file);
  return near.startsWith("..") ? file : near;
}

function compile(file: string, source: string, awaits: boolean): string {
  const { outputText, sourceMapText, diagnostics } = transpile(source, awaits);
  if (diagnostics?.length && !/^(\.[cm]?[jt]sx?)?$/i.test(extname(file))) {
    throw new InputError({
      position: { file: displayName(file) },
      message: "a TypeScript or JavaScript file is needed here, and this is neither.",
      hint: "`migrate NET -o model.ts` writes the model that `run`, `export` and `transfer` take.",
    });
  }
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
  // The inner function lets a module declare its own `__dirname` or `require`.
  const outer = `(${hostName}, exports, require, module, __filename, __dirname)`;
  return `${outer} => (${awaits ? "async " : ""}function () {${code}\n})()\n//# sourceURL=${url}`;
}

function importPackage(importer: string, specifier: string): unknown {
  try {
    return providedPackages.get(specifier) ?? createRequire(importer)(specifier);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== "MODULE_NOT_FOUND") throw error;
    throw new InputError({
      position: { file: displayName(importer) },
      message: `it imports ${quote(specifier)}, which cannot be found.`,
    });
  }
}

/** One import of a user's file, in which each file that it imports runs once. */
class Modules {
  private readonly started = new Map<string, { exports: unknown }>();

  /** With `awaits`, returns a promise. */
  load(file: string, awaits: boolean, source?: string): unknown {
    const known = this.started.get(file);
    if (known) return known.exports;
    const module = { exports: {} };
    this.started.set(file, module);
    const url = pathToFileURL(file).href;
    const meta = { url, filename: file, dirname: dirname(file), main: false };
    const require = (specifier: string): unknown => this.import(file, specifier, false);
    const host = {
      meta: () => meta,
      importSync: require,
      importAsync: async (specifier: string) => this.import(file, String(specifier), true),
      notePrivateFields,
    };
    const code = compile(file, source ?? readText(file), awaits);
    const body = (0, eval)(code) as (...parts: unknown[]) => Promise<void>;
    const running = body(host, module.exports, require, module, file, dirname(file));
    return awaits ? running.then(() => module.exports) : module.exports;
  }

  private import(importer: string, specifier: string, awaits: boolean): unknown {
    const own = ownFileImported(importer, specifier);
    if (own === undefined) return importPackage(importer, specifier);
    reportOpenedFiles([own]);
    return own.endsWith(".json") ? readJson(own) : this.load(own, awaits);
  }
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
export function userCodeError(error: unknown, file: string, during: string): Error {
  if (error instanceof InputError) return error;
  // No fault of that code, and it must not count as a difference.
  if ((error as Error | undefined)?.name === "DeviceError") return error as Error;
  const shortage = shortageBehind(error);
  if (shortage) return new InputError(shortage);
  const cause = (error as Error | undefined)?.message ?? String(error);
  const position = positionOfError(error) ?? { file };
  return Object.assign(new InputError({ position, message: `${during}: ${cause}` }), {
    cause: error,
  });
}

type Exports = Record<string, unknown>;

const duringImport = "this file threw while it was imported";
const preloaded = new Map<string, { source: string; exports: Exports }>();

/** Runs a file that may use top-level `await`, so that `importTypeScript` can give it later. */
export async function preloadTypeScript(file: string, source = readText(file)): Promise<Exports> {
  const path = resolve(file);
  preloaded.delete(path);
  try {
    const exports = (await new Modules().load(path, true, source)) as Exports;
    preloaded.set(path, { source, exports });
    return exports;
  } catch (error) {
    throw userCodeError(error, file, duringImport);
  }
}

/** Compiles and runs a user's TypeScript or JavaScript file, and those that it imports. */
export function importTypeScript(file: string, source = readText(file)): Exports {
  const ready = preloaded.get(resolve(file));
  if (ready?.source === source) return ready.exports;
  try {
    return new Modules().load(resolve(file), false, source) as Exports;
  } catch (error) {
    throw userCodeError(error, file, duringImport);
  }
}
