// Finds the nets that `migrate verify` is given as files, folders, globs and manifests.
import { existsSync, statSync } from "node:fs";
import { basename, dirname, isAbsolute, join, normalize } from "node:path";
import { readText } from "../support/files";
import { didYouMean, InputError, quote } from "../support/problems";
import type { VerifyOptions } from "./options";

export interface ListedNet {
  readonly path: string;
  readonly options: VerifyOptions;
}

const manifestVersion = 1;
const netEnding = /\.(json5?|config|py)$/;
const companionEnding = /\.(ref|map)\.json$/;

/** A net may be Python too, so this goes by what the file holds. */
function isPythonModel(path: string): boolean {
  if (!path.endsWith(".py") || !statSync(path, { throwIfNoEntry: false })?.isFile()) return false;
  const text = readText(path);
  const hasNet = /^\s*network\s*(:.*)?=|\bdef get_network\b|\bimport\b.*\bnetwork\b/m.test(text);
  return /\bget_model\b|\breturnn\.frontend\b/.test(text) && !hasNet;
}

function isModelFile(path: string): boolean {
  return isPythonModel(path) || /\.([cm]?[jt]s|onnx)$/.test(path);
}

/** `NAME.json` goes with `NAME.ts`, `NAME.model.ts` and `NAME.ref.json`; `net.json` with `model.ts` too. Failing those, with a `.py`. */
function withCompanions(path: string): ListedNet {
  const stem = path.replace(netEnding, "");
  const stems = [
    stem,
    `${stem}.model`,
    ...(basename(stem) === "net" ? [join(dirname(path), "model")] : []),
  ];
  const models = [
    ...stems.map((own) => `${own}.ts`),
    ...stems.map((own) => `${own}.py`).filter(isPythonModel),
  ];
  const [model, reference] = [models, [`${stem}.ref.json`]].map((files) =>
    files.find((file) => existsSync(file)),
  );
  return { path, options: { model, reference } };
}

/** A folder holds other JSON and Python too. A broken net must not be passed over, so this does not parse. */
function looksLikeNet(path: string): boolean {
  if (isPythonModel(path)) return false;
  const text = readText(path).replaceAll("\0", "");
  return /\.json5?$/.test(path)
    ? /\bclass["']?\s*:/.test(text)
    : /network|["']class["']\s*:/.test(text);
}

async function netsMatching(pattern: string, folder?: string): Promise<ListedNet[]> {
  const { glob } = await import("tinyglobby");
  const found = await glob(pattern, {
    cwd: folder,
    absolute: !folder && isAbsolute(pattern),
    ignore: ["**/node_modules/**"],
  });
  const paths = found
    .map((path) => (folder ? join(folder, path) : path))
    .filter((path) => netEnding.test(path) && !companionEnding.test(path) && looksLikeNet(path));
  if (paths.length > 0) return paths.sort().map(withCompanions);
  const message = folder ? "this folder holds no net." : "no net matches this pattern.";
  throw new InputError({ position: { file: folder ?? pattern }, message });
}

const isText = (value: unknown): value is string => typeof value === "string";
const isFlag = (value: unknown): boolean => typeof value === "boolean";
const isTable = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);
const pathKeys = ["net", "model", "reference", "checkpoint", "weights", "input"];
const entryKeys = new Map<string, (value: unknown) => boolean>([
  ...pathKeys.map((key) => [key, isText] as const),
  ["data", isTable],
  ["bind", (value) => isTable(value) && Object.values(value).every(isText)],
  ["wrap", (value) => Array.isArray(value) && value.every(isText)],
  ["partial", isFlag],
  ["gradients", isFlag],
  ["thorough", isFlag],
  ["task", isText],
  [
    "set",
    (value) => isTable(value) && Object.values(value).every((item) => typeof item !== "object"),
  ],
  ["relocate", (value) => isTable(value) && Object.values(value).every(isText)],
  ["trainedOn", (value) => value === "gpu" || value === "cpu"],
  ["epoch", Number.isInteger],
  ["seed", Number.isInteger],
  ["tolerance", (value) => typeof value === "number" && value > 0],
]);

function manifestEntry(file: string, given: unknown, index: number): ListedNet {
  const entry = isText(given) ? { net: given } : given;
  const refuse = (fault: string, hint?: string): never => {
    throw new InputError({ position: { file }, message: `nets[${index}] ${fault}.`, hint });
  };
  if (!isTable(entry) || !("net" in entry)) return refuse(`needs a "net"`);
  const beside = (path: string): string => (isAbsolute(path) ? path : join(dirname(file), path));
  const options = Object.entries(entry).map(([key, value]) => {
    const isValid = entryKeys.get(key);
    if (!isValid)
      return refuse(`has the unknown key ${quote(key)}`, didYouMean(key, entryKeys.keys()));
    if (!isValid(value)) refuse(`has a value of the wrong type for ${quote(key)}`);
    if (key !== "bind" && key !== "relocate")
      return [key, pathKeys.includes(key) ? beside(value as string) : value];
    const word = key === "bind" ? "identity" : "none";
    const targets = Object.entries(value as Record<string, string>);
    return [
      key,
      Object.fromEntries(targets.map(([name, to]) => [name, to === word ? to : beside(to)])),
    ];
  });
  const { net, ...own } = Object.fromEntries(options) as VerifyOptions & { net: string };
  return { path: net, options: { ...withCompanions(net).options, ...own } };
}

async function readManifest(file: string): Promise<ListedNet[] | undefined> {
  if (!/\.json5?$/.test(file) || !statSync(file).isFile()) return undefined;
  const text = readText(file);
  if (!/\bnets["']?\s*:\s*\[/.test(text)) return undefined;
  let manifest: unknown;
  try {
    manifest = (await import("json5")).default.parse(text);
  } catch (error) {
    throw new InputError({
      position: { file },
      message: `this is not valid JSON: ${(error as Error).message}`,
    });
  }
  if (!isTable(manifest) || !Array.isArray(manifest.nets) || "network" in manifest)
    return undefined;
  if ((manifest.version ?? manifestVersion) !== manifestVersion) {
    const message = `this release reads manifests of version ${manifestVersion} only.`;
    throw new InputError({ position: { file }, message, hint: "Update returnn-migrate." });
  }
  if (manifest.nets.length === 0)
    throw new InputError({ position: { file }, message: "this manifest lists no net." });
  return manifest.nets.map((entry, index) => manifestEntry(file, entry, index));
}

/** The nets behind an argument, or undefined if it is itself one. */
async function expand(argument: string): Promise<ListedNet[] | undefined> {
  if (!existsSync(argument)) return /[*?[{]/.test(argument) ? netsMatching(argument) : undefined;
  return statSync(argument).isDirectory() ? netsMatching("**/*", argument) : readManifest(argument);
}

/** `single` tells `NET [model.ts]`, which takes nothing from the files beside it, from a list. */
export async function listNets(
  args: readonly string[],
): Promise<{ nets: ListedNet[]; single: boolean }> {
  const [first, second] = args;
  if (args.length === 2 && isModelFile(second) && !isModelFile(first)) {
    return { nets: [{ path: first, options: { model: second } }], single: true };
  }
  const nets: ListedNet[] = [];
  for (const [index, argument] of args.entries()) {
    const previous = args[index - 1] as string | undefined;
    if (isModelFile(argument)) {
      const last = nets.at(-1);
      if (!last || last.path !== previous) {
        const hint = "Name the net first: migrate verify net.json model.ts";
        throw new InputError({
          position: { file: argument },
          message: "this is a model, where a net should be.",
          hint,
        });
      }
      nets[nets.length - 1] = { ...last, options: { ...last.options, model: argument } };
      continue;
    }
    const expanded = await expand(argument);
    if (!expanded && args.length === 1)
      return { nets: [{ path: argument, options: {} }], single: true };
    // The shell's *.json also takes in recordings and map files.
    if (expanded || !companionEnding.test(argument))
      nets.push(...(expanded ?? [withCompanions(argument)]));
  }
  if (nets.length === 0) throw new InputError({ message: "none of these files is a net." });
  const distinct = new Map(
    nets.map((net) => [JSON.stringify([normalize(net.path), net.options]), net]),
  );
  return { nets: [...distinct.values()], single: false };
}

/** The `i`th of `n` shares, from `i/n`. It does not depend on the order of the arguments. */
export function shardOf(nets: readonly ListedNet[], shard: string): ListedNet[] {
  const [index, count] = (/^(\d+)\/(\d+)$/.exec(shard) ?? []).slice(1).map(Number);
  if (!(index >= 1 && index <= count)) {
    throw new InputError({
      message: `--shard ${quote(shard)} is not i/n with i from 1 to n, such as 2/4.`,
    });
  }
  return nets
    .toSorted((a, b) => (a.path < b.path ? -1 : Number(a.path > b.path)))
    .filter((_, at) => at % count === index - 1);
}

/** For the old graph. With a model in Python, `gpu` is asked of PyTorch alone. */
export function ownDevice({ device, model }: VerifyOptions): VerifyOptions["device"] {
  return device === "gpu" && model?.endsWith(".py") ? "auto" : device;
}
