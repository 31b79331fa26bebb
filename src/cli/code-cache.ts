// Keeps V8's compiled form of the code that a command loads: parsing it anew takes most of a short run.
import { createHash } from "node:crypto";
import { accessSync, constants, mkdirSync, readFileSync, renameSync, rmSync } from "node:fs";
import { statSync, writeFileSync } from "node:fs";
import Module, { createRequire } from "node:module";
import { dirname, join, sep } from "node:path";
import { deserialize, serialize } from "node:v8";
import { Script } from "node:vm";

/** Within the package, so that only those who could change its code can change the cache. */
const folder = join(__dirname, "../../.cache/v8");

const ownFolder = join(__dirname, "..") + sep;

/** None of them uses `import()`, which a cached script could not. */
const largeDependencies =
  /node_modules[\\/](typescript[\\/]lib|ts-morph[\\/]dist|@ts-morph[\\/]common[\\/]dist|prettier[\\/]plugins|@tensorflow[\\/]tfjs-(core|backend-wasm)[\\/]dist)[\\/][\w.-]+\.js$/;

interface Compiled {
  /** Tells the file's versions apart. V8 itself checks only the length of the source. */
  readonly stamp: string;
  readonly data: Uint8Array;
}

interface Stamped {
  readonly source: string;
  readonly stamp: string;
}

/** The stamp is taken first, so that a file that changes meanwhile is compiled again. */
function readStamped(file: string): Stamped {
  const { size, ctimeMs } = statSync(file);
  return { stamp: `${size},${ctimeMs}`, source: readFileSync(file, "utf8") };
}

/** One file on disk with the compiled form of any number of modules. */
class Pack {
  private readonly file: string;
  private readonly entries: Map<string, Compiled>;
  private readonly fresh = new Map<string, { stamp: string; script: Script }>();

  constructor(name: string) {
    const key = [name, process.version, process.arch].join();
    this.file = join(folder, createHash("sha256").update(key).digest("hex").slice(0, 32));
    this.entries = readIfPossible(this.file);
  }

  compile(file: string, { source, stamp }: Stamped): Script {
    const known = this.entries.get(file);
    const cachedData = known?.stamp === stamp ? known.data : undefined;
    const script = new Script(Module.wrap(source), { filename: file, cachedData });
    if (!cachedData || script.cachedDataRejected) this.fresh.set(file, { stamp, script });
    return script;
  }

  storeIfPossible(): void {
    if (this.fresh.size === 0) return;
    const partial = `${this.file}.${process.pid}`;
    try {
      mkdirSync(folder, { recursive: true });
      accessSync(folder, constants.W_OK);
      for (const [file, { stamp, script }] of this.fresh)
        this.entries.set(file, { stamp, data: script.createCachedData() });
      try {
        writeFileSync(partial, serialize(this.entries));
        renameSync(partial, this.file);
      } finally {
        rmSync(partial, { force: true });
      }
    } catch {
      // A read-only installation just starts more slowly.
    }
  }
}

function readIfPossible(file: string): Map<string, Compiled> {
  try {
    const entries: unknown = deserialize(readFileSync(file));
    return entries instanceof Map ? entries : new Map();
  } catch {
    return new Map();
  }
}

export function cacheCompiledCode(): void {
  if (process.env.NODE_DISABLE_COMPILE_CACHE) return;
  const packs = new Map<string, Pack>();
  // At the exit, a script also holds the functions that were compiled on their first call.
  process.once("exit", () => packs.forEach((pack) => pack.storeIfPossible()));
  const load = require.extensions[".js"];
  require.extensions[".js"] = (module, file): unknown => {
    // The package's own modules are many and small, so they share a pack.
    const name = largeDependencies.test(file) ? file : file.startsWith(ownFolder) && ownFolder;
    const text = name && readStamped(file);
    if (!text || (name === ownFolder && text.source.includes("import("))) return load(module, file);
    if (!packs.has(name)) packs.set(name, new Pack(name));
    const body = packs.get(name)!.compile(file, text).runInThisContext() as (
      ...parts: unknown[]
    ) => void;
    body.call(
      module.exports,
      module.exports,
      requireFor(module, file),
      module,
      file,
      dirname(file),
    );
  };
}

/** The module's own `require` remembers what each request from its folder led to. */
function requireFor(module: NodeJS.Module, file: string): NodeJS.Require {
  return Object.assign((id: string): unknown => module.require(id), createRequire(file));
}
