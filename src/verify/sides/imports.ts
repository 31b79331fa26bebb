// Finds the files of their own that a user's modules import.
import { readFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import ts from "typescript";
import { identityOf, statusOf } from "../../support/file-identity";

const isFile = (path: string): boolean => statusOf(path)?.isFile() ?? false;

function findModule(path: string): string | undefined {
  const typed = path.replace(/\.([cm]?)js$/, ".$1ts");
  const endings = [".ts", ".js", ".mts", ".cts"];
  const candidates = [path, join(path, "index")].flatMap((base) =>
    endings.map((end) => base + end),
  );
  return [typed, path, ...candidates, `${path}.json`].find(isFile);
}

/** For `#name`, which the `imports` of the nearest package.json define. */
function findSubpathImport(importer: string, specifier: string): string | undefined {
  const options = { moduleResolution: ts.ModuleResolutionKind.Bundler, resolveJsonModule: true };
  const found = ts.resolveModuleName(specifier, importer, options, ts.sys).resolvedModule;
  const isOwn = found && !found.isExternalLibraryImport && !found.extension.startsWith(".d.");
  return isOwn ? resolve(found.resolvedFileName) : undefined;
}

/** Undefined for a package, and for what is not there. */
export function ownFileImported(importer: string, specifier: string): string | undefined {
  if (specifier.startsWith("file:")) return findModule(fileURLToPath(specifier));
  if (specifier.startsWith("#")) return findSubpathImport(importer, specifier);
  const isPath = /^\.{0,2}(\/|$)/.test(specifier);
  return isPath ? findModule(resolve(dirname(importer), specifier)) : undefined;
}

function filesNamedIn(file: string): string[] {
  let source: string;
  try {
    source = /\.[cm]?[jt]sx?$/.test(file) && isFile(file) ? readFileSync(file, "utf8") : "";
  } catch {
    // The command says so when it comes to read the file.
    return [];
  }
  const { importedFiles } = ts.preProcessFile(source, true, true);
  const urls = source.matchAll(/new URL\(\s*(["'`])(.+?)\1,\s*import\.meta\.url/g);
  return [
    ...importedFiles.flatMap(({ fileName }) => ownFileImported(file, fileName) ?? []),
    ...[...urls].map(([, , path]) => resolve(dirname(file), path)),
  ];
}

/** Directly or not, and without running any of them. The search does not enter `except`. */
export function filesImportedBy(modules: readonly string[], except?: string): string[] {
  const excepted = except === undefined ? undefined : identityOf(except);
  const found = new Set(modules.map((file) => resolve(file)));
  for (const file of found) {
    for (const named of filesNamedIn(file)) if (identityOf(named) !== excepted) found.add(named);
  }
  return [...found];
}
