import type { HostArray } from "../weights/host-array";
import type * as Files from "../weights/safetensors";
import { parseSafetensors } from "../weights/safetensors-parser";
import { NnError } from "./core/context";
import { ready } from "./core/device";
import type { Module } from "./core/module";
import type { Parameter } from "./core/parameter";

/** A safetensors file: its path (in a browser, its address), its URL, or its bytes. */
export type WeightsSource = string | URL | Uint8Array | ArrayBuffer;

/** What came of loading a file into a model that may differ from the one that wrote it. */
export interface WeightsReport {
  /** The parameters that the file had. */
  readonly loaded: string[];
  /** Those that it lacks, or has in another shape. */
  readonly new: string[];
  /** The names in the file that no parameter took. */
  readonly left: string[];
}

interface WeightsFile extends Files.SafetensorsFile {
  /** Names it in errors. */
  readonly label: string;
  /** True if its arrays lie in the caller's own bytes, which may change later. */
  readonly isLent?: boolean;
}

/** Sets every parameter, and starts the back end. If the file does not fit, none is changed. */
export async function loadWeights(model: Module, source: WeightsSource): Promise<void> {
  await ready();
  const file = await openWeights(source);
  try {
    const parameters = new Map(model.namedParameters());
    const shapes = new Map([...parameters].map(([name, { shape }]) => [name, shape]));
    const faults = findMisfits(shapes, file.shapes);
    if (faults.length > 0) {
      const shown =
        faults.length > 20 ? [...faults.slice(0, 20), `and ${faults.length - 20} more`] : faults;
      throw new NnError(
        `cannot load ${file.label} into ${model.constructor.name}:\n  ${shown.join("\n  ")}`,
      );
    }
    for (const [name, parameter] of parameters) readInto(parameter, file, name);
  } finally {
    file.close();
  }
}

/**
 * Sets the parameters that the file has under their name and in their shape; the others stay as they
 * are. `renamed` maps a parameter or module of the file to its name in the model.
 */
export async function loadMatchingWeights(
  model: Module,
  source: WeightsSource,
  { renamed = {} }: { readonly renamed?: Readonly<Record<string, string>> } = {},
): Promise<WeightsReport> {
  await ready();
  const file = await openWeights(source);
  try {
    const refuse = (fault: string): never => {
      throw new NnError(`cannot load ${file.label} into ${model.constructor.name}: ${fault}`);
    };
    const stored = withNewNames([...file.shapes.keys()], renamed, refuse);
    const parameters = model.namedParameters();
    const matches = new Map(
      parameters.flatMap(([name, { shape }]) => {
        const own = stored.get(name);
        const fits = own !== undefined && file.shapes.get(own)?.join() === shape.join();
        return fits ? [[name, own] as const] : [];
      }),
    );
    if (matches.size === 0) refuse("it has none of the model's parameters");
    for (const [name, parameter] of parameters) {
      const own = matches.get(name);
      if (own !== undefined) readInto(parameter, file, own);
    }
    const taken = new Set(matches.values());
    return {
      loaded: [...matches.keys()],
      new: parameters.flatMap(([name]) => (matches.has(name) ? [] : name)),
      left: [...file.shapes.keys()].filter((name) => !taken.has(name)),
    };
  } finally {
    file.close();
  }
}

/** The names of a file, by what they are called in the model. The longest chain that fits decides. */
function withNewNames(
  names: readonly string[],
  renamed: Readonly<Record<string, string>>,
  refuse: (fault: string) => never,
): Map<string, string> {
  const chains = Object.keys(renamed).sort((a, b) => b.length - a.length);
  const covers = (chain: string, name: string): boolean => `${name}.`.startsWith(`${chain}.`);
  const idle = chains.find((chain) => !names.some((name) => covers(chain, name)));
  if (idle !== undefined) refuse(`it has no ${JSON.stringify(idle)} to rename`);
  const found = new Map<string, string>();
  for (const name of names) {
    const chain = chains.find((each) => covers(each, name));
    const target = chain === undefined ? name : renamed[chain] + name.slice(chain.length);
    if (found.has(target)) refuse(`both ${found.get(target)} and ${name} would become ${target}`);
    found.set(target, name);
  }
  return found;
}

function readInto(parameter: Parameter, file: WeightsFile, name: string): void {
  const { values } = file.read(name);
  if (!file.isLent && values instanceof Float32Array) parameter.adopt(values);
  else parameter.assign(values);
}

/** Writes the parameters as a safetensors file. Only in Node. */
export async function saveWeights(model: Module, path: string): Promise<void> {
  const tensors = model.namedParameters().map(([name, parameter]) => {
    const head = { shape: parameter.shape, dtype: "float32" } as const;
    return { name, ...head, read: (): HostArray => ({ ...head, values: parameter.hostValues() }) };
  });
  (await importFiles()).writeSafetensors(path, tensors);
}

function findMisfits(
  expected: ReadonlyMap<string, number[]>,
  found: ReadonlyMap<string, number[]>,
): string[] {
  const faults = [...expected].flatMap(([name, shape]) => {
    const stored = found.get(name);
    if (!stored) return [`${name} [${shape.join(", ")}] is missing`];
    if (stored.join() === shape.join()) return [];
    return [`${name} has shape [${stored.join(", ")}], but the model needs [${shape.join(", ")}]`];
  });
  const extra = [...found.keys()].filter((name) => !expected.has(name));
  return [
    ...faults,
    ...extra.map((name) => `${JSON.stringify(name)} is no parameter of the model`),
  ];
}

/** @internal */
export async function openWeights(source: WeightsSource): Promise<WeightsFile> {
  if (typeof source !== "string" && !(source instanceof URL))
    return { ...fromBytes(source, "the weights"), isLent: true };
  const label = String(source);
  const isNode = typeof process !== "undefined" && process.versions?.node !== undefined;
  if (isNode && !/^https?:\/\//.test(label)) {
    const path = label.startsWith("file:") ? pathOf(new URL(label)) : label;
    return { ...(await importFiles()).openSafetensors(path), label };
  }
  const response = await fetch(source);
  if (!response.ok)
    throw new NnError(`cannot load ${label}: the server answers ${response.status}`);
  return fromBytes(await response.arrayBuffer(), label);
}

function pathOf(url: URL): string {
  return decodeURIComponent(url.pathname).replace(/^\/(?=[a-z]:)/i, "");
}

function fromBytes(bytes: Uint8Array | ArrayBuffer, label: string): WeightsFile {
  const { tensors, metadata } = parseSafetensors(bytes, label);
  return {
    label,
    metadata,
    shapes: new Map([...tensors].map(([name, { shape }]) => [name, [...shape]])),
    read: (name) => tensors.get(name) as HostArray,
    close: () => undefined,
  };
}

/** @internal */
export function importFiles(): Promise<typeof Files> {
  // The "browser" field of package.json keeps this out of a page.
  return import("../weights/safetensors.js");
}
