// Keeps V8's compiled form of the large dependencies: parsing them anew takes most of a short run.
import { createHash } from "node:crypto";
import { mkdirSync, readFileSync, renameSync, rmSync, statSync, writeFileSync } from "node:fs";
import Module, { createRequire } from "node:module";
import { dirname, join } from "node:path";
import { Script } from "node:vm";

/** Within the package, so that only those who could change its code can change the cache. */
const folder = join(__dirname, "../../.cache/v8");

/** None of them uses `import()`, which a cached script could not. */
const cachedFiles =
  /node_modules[\\/](typescript[\\/]lib|ts-morph[\\/]dist|@ts-morph[\\/]common[\\/]dist|prettier[\\/]plugins|@tensorflow[\\/]tfjs-(core|backend-wasm)[\\/]dist)[\\/][\w.-]+\.js$/;

/** V8 itself checks only the length of the source. */
function cacheFileFor(file: string): string {
  const { size, ctimeMs } = statSync(file);
  const key = [file, size, ctimeMs, process.version, process.arch].join();
  return join(folder, createHash("sha256").update(key).digest("hex").slice(0, 32));
}

function readIfPossible(file: string): Buffer | undefined {
  try {
    return readFileSync(file);
  } catch {
    return undefined;
  }
}

function storeIfPossible(file: string, script: Script): void {
  const partial = `${file}.${process.pid}`;
  try {
    mkdirSync(folder, { recursive: true });
    try {
      writeFileSync(partial, script.createCachedData());
      renameSync(partial, file);
    } finally {
      rmSync(partial, { force: true });
    }
  } catch {
    // A read-only installation just starts more slowly.
  }
}

function loadCached(module: NodeJS.Module, file: string): void {
  const cacheFile = cacheFileFor(file);
  const cachedData = readIfPossible(cacheFile);
  const script = new Script(Module.wrap(readFileSync(file, "utf8")), {
    filename: file,
    cachedData,
  });
  // At the exit, it also holds the functions that were compiled on their first call.
  if (!cachedData || script.cachedDataRejected) {
    process.once("exit", () => storeIfPossible(cacheFile, script));
  }
  const body = script.runInThisContext() as (...parts: unknown[]) => void;
  body.call(module.exports, module.exports, createRequire(file), module, file, dirname(file));
}

export function cacheCompiledCode(): void {
  if (process.env.NODE_DISABLE_COMPILE_CACHE) return;
  const load = require.extensions[".js"];
  // Each cached file listens for the exit.
  process.setMaxListeners(process.getMaxListeners() + 20);
  require.extensions[".js"] = (module, file): unknown =>
    cachedFiles.test(file) ? loadCached(module, file) : load(module, file);
}
