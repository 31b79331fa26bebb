// Loads TensorFlow's C library through the optional package. Node only.
const packageName = "@tensorflow/tfjs-node-gpu";

/** The library reads these once, as it loads. */
function configure(): void {
  // TF32 keeps 10 bits of each factor, which is far outside any tolerance.
  process.env.NVIDIA_TF32_OVERRIDE = "0";
  process.env.TF_FORCE_GPU_ALLOW_GROWTH ??= "true";
  process.env.TF_CPP_MIN_LOG_LEVEL ??= "3";
}

/** Node's `require`, hidden from bundlers, which would pull the package into a page. */
function nodeRequire<Exports>(name: string): Exports {
  if (typeof module === "undefined" || !module.require) throw new Error("this is a bundle");
  const { require: load } = module;
  return load.call(module, name);
}

/** The package still calls these. Node 22 warns of them, and later versions lack one. */
function restoreUtilFunctions(): void {
  const util = nodeRequire<Record<string, unknown>>("node:util");
  util.isNullOrUndefined = (value: unknown) => value === null || value === undefined;
  util.isArray = Array.isArray;
}

/** MIGRATE_TFJS_NODE names the package's folder, or a folder that it is installed in. */
function locate(): string {
  const folder = process.env.MIGRATE_TFJS_NODE;
  if (!folder) return packageName;
  const path = nodeRequire<typeof import("node:path")>("node:path");
  const installed = path.resolve(folder, "node_modules", packageName);
  return nodeRequire<typeof import("node:fs")>("node:fs").existsSync(installed)
    ? installed
    : path.resolve(folder);
}

/** Registers the back end "tensorflow", or returns why it cannot. */
export function loadNativePackage(): string | undefined {
  let location = packageName;
  try {
    configure();
    restoreUtilFunctions();
    nodeRequire((location = locate()));
    return undefined;
  } catch (error) {
    const cause = String((error as Error).message).split("\n")[0];
    if (cause.includes(`Cannot find module '${location}'`)) return `${location} is not installed`;
    return `${location} does not load: ${cause}`;
  }
}
