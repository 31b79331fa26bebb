// Finds an adapter through the optional package `webgpu`, which is Dawn.
import { existsSync } from "node:fs";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { Adapter } from "./protocol";

interface Dawn {
  create(options: string[]): GPU;
}

/** Dawn flags only some of the adapters that compute on the CPU. */
const softwareNames = /swiftshader|llvmpipe|lavapipe|softpipe|\bwarp\b|basic.render|software/i;

/** Tensors are indexed with 32-bit integers, and Node 20 has no larger arrays. */
const mostBytes = 2 ** 32 - 4;

/** MIGRATE_WEBGPU names the package's folder, or a folder that it is installed in. */
async function loadDawn(): Promise<Dawn> {
  const folder = process.env.MIGRATE_WEBGPU && resolve(process.env.MIGRATE_WEBGPU);
  const own =
    folder && [join(folder, "node_modules/webgpu"), folder].find((path) => existsSync(path));
  const entry = folder ? pathToFileURL(join(own || folder, "index.js")).href : "webgpu";
  try {
    return (await import(entry)) as Dawn;
  } catch (cause) {
    const { code, message } = cause as NodeJS.ErrnoException;
    const fate =
      code === "ERR_MODULE_NOT_FOUND"
        ? "is not installed"
        : `does not load: ${message.split("\n")[0]}`;
    throw new Error(`${folder || "the package webgpu"} ${fate}`, { cause });
  }
}

export async function describeAdapter({ info, limits }: GPUAdapter): Promise<Adapter> {
  const { vendor, architecture, device, description } = info;
  // `device` has the name in lower case and with dashes.
  const bare = (text: string): string => text.toLowerCase().replace(/[^a-z\d]/g, "");
  const listed = (await adapterNames()).find((own) => bare(own) === bare(device));
  const name = listed ?? (device || description || `${vendor} ${architecture}`);
  return {
    name,
    software:
      info.isFallbackAdapter || softwareNames.test([architecture, device, description].join(" ")),
    maxBytes: Math.min(limits.maxBufferSize, limits.maxStorageBufferBindingSize, mostBytes),
  };
}

/** Dawn shuts down when nothing refers to this any more. */
const instances: GPU[] = [];

/** The fastest adapter, or the one that MIGRATE_WEBGPU_ADAPTER names. Throws why there is none. */
export async function requestAdapter(): Promise<GPUAdapter> {
  const wanted = process.env.MIGRATE_WEBGPU_ADAPTER;
  const gpu = (await loadDawn()).create(wanted ? [`adapter=${wanted}`] : []);
  instances.push(gpu);
  try {
    const adapter = await gpu.requestAdapter({ powerPreference: "high-performance" });
    if (adapter) return adapter;
  } catch (error) {
    if (!wanted) throw error;
  }
  throw new Error(`WebGPU finds no adapter${wanted ? ` named ${JSON.stringify(wanted)}` : ""}`);
}

/** Dawn lists its adapters only in its complaint about a name that none of them has. */
export async function adapterNames(): Promise<string[]> {
  try {
    await (await loadDawn()).create(["adapter=(none)"]).requestAdapter();
    return [];
  } catch (error) {
    const listed = (error as Error).message.matchAll(/backend: '(?!null')\w+', name: '(.*)'/g);
    return [...new Set([...listed].map(([, name]) => name))];
  }
}
