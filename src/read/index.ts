import { readFile } from "node:fs/promises";
import { text } from "node:stream/consumers";
import { InputError } from "../support/problems";
import { toNetConfig } from "./document";
import { parseJson } from "./json";
import { SourceText } from "./source-text";
import type { NetConfig } from "./values";

export interface ReadOptions {
  /** For a config whose net depends on the epoch. By default, the last. */
  readonly epoch?: number;
  /** The Python that evaluates configs. By default, `python3`. */
  readonly python?: string;
}

/** Reads a net from a file, or from standard input if `path` is `-`. */
export async function readNet(path: string, options: ReadOptions = {}): Promise<NetConfig> {
  void options;
  const file = path === "-" ? "<stdin>" : path;
  const content = await (path === "-" ? text(process.stdin) : readFile(path, "utf8")).catch(
    (error: Error) => {
      throw new InputError({ position: { file }, message: `cannot be read: ${error.message}` });
    },
  );
  const source = new SourceText(content, { file });
  return toNetConfig(parseJson(source), file, source.notices);
}
