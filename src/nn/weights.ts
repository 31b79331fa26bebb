import type { HostArray } from "../weights/host-array";
import type * as Files from "../weights/safetensors";
import { parseSafetensors } from "../weights/safetensors-parser";
import { NnError } from "./core/context";
import { ready } from "./core/device";
import type { Module } from "./core/module";

/** A safetensors file: its path (in a browser, its address), its URL, or its bytes. */
export type WeightsSource = string | URL | Uint8Array | ArrayBuffer;

type WeightsFile = Omit<Files.SafetensorsFile, "metadata">;

/** Sets every parameter, and starts the back end. If the file does not fit, none is changed. */
export async function loadWeights(model: Module, source: WeightsSource): Promise<void> {
  await ready();
  const isNamed = typeof source === "string" || source instanceof URL;
  const label = isNamed ? String(source) : "the weights";
  const file = await open(source, label);
  try {
    const parameters = new Map(model.namedParameters());
    const shapes = new Map([...parameters].map(([name, { shape }]) => [name, shape]));
    const faults = findMisfits(shapes, file.shapes);
    if (faults.length > 0) {
      const shown =
        faults.length > 20 ? [...faults.slice(0, 20), `and ${faults.length - 20} more`] : faults;
      throw new NnError(
        `cannot load ${label} into ${model.constructor.name}:\n  ${shown.join("\n  ")}`,
      );
    }
    for (const [name, parameter] of parameters) {
      const { values } = file.read(name);
      // The caller's own bytes may change later, so they are copied.
      if (isNamed && values instanceof Float32Array) parameter.adopt(values);
      else parameter.assign(values);
    }
  } finally {
    file.close();
  }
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

async function open(source: WeightsSource, label: string): Promise<WeightsFile> {
  if (typeof source !== "string" && !(source instanceof URL)) return fromBytes(source, label);
  const isNode = typeof process !== "undefined" && process.versions?.node !== undefined;
  if (isNode && !/^https?:\/\//.test(label)) {
    const path = label.startsWith("file:") ? pathOf(new URL(label)) : label;
    return (await importFiles()).openSafetensors(path);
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
  const { tensors } = parseSafetensors(bytes, label);
  return {
    shapes: new Map([...tensors].map(([name, { shape }]) => [name, [...shape]])),
    read: (name) => tensors.get(name) as HostArray,
    close: () => undefined,
  };
}

function importFiles(): Promise<typeof Files> {
  // The "browser" field of package.json keeps this out of a page.
  return import("../weights/safetensors.js");
}
