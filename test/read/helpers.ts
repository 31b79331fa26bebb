import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { readNet, type ReadOptions } from "../../src/read";
import { toPlain } from "../../src/read/plain";
import type { Dict, NetConfig, Value } from "../../src/read/values";
import { InputError } from "../../src/support/problems";
import { fixtures, scratchFolder } from "../support/environment";

export const configs = join(fixtures, "configs");
export const noPython = { python: join(configs, "no-such-python") };

/** Writes the files into a fresh folder, and returns the path of the first. */
export function writeFiles(files: Record<string, string | Uint8Array>): string {
  const folder = scratchFolder();
  for (const [name, content] of Object.entries(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), content);
  }
  return join(folder, Object.keys(files)[0]);
}

export function read(content: string | Uint8Array, options?: ReadOptions): Promise<NetConfig> {
  return readNet(writeFiles({ "net.config": content }), options);
}

/** The message of the InputError that the promise ends in. */
export async function refusal(reading: Promise<unknown>): Promise<string> {
  const outcome = await reading.catch((error) => error);
  expect(outcome).toBeInstanceOf(InputError);
  return (outcome as InputError).message;
}

export const plain = (value: Value) => toPlain(value).value;

export function option<Type = Value>(config: NetConfig, layer: string, name: string): Type {
  return (config.network.get(layer) as Dict).get(name) as Type;
}

export const messages = (config: NetConfig) => config.notices.map(({ message }) => message);
