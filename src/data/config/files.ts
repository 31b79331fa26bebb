// Finds and reads the files that a config names.
import { existsSync } from "node:fs";
import { basename, dirname, resolve } from "node:path";
import { gunzipSync } from "node:zlib";
import { Dict, NumericArray, PythonObject, type Value } from "../../read/values";
import { readBytes } from "../../support/files";
import { reportOpenedFiles } from "../../support/opened-files";
import { InputError, quote } from "../../support/problems";
import { Fields } from "../fields";

/** The options of a dataset or a vocabulary. What only Python could give becomes a function, which no check accepts. */
export function plainOf(value: Value | undefined): unknown {
  if (value instanceof Dict)
    return Object.fromEntries([...value].map(([key, item]) => [key, plainOf(item)]));
  if (value instanceof NumericArray) return value.values;
  if (value instanceof PythonObject) return () => value;
  return Array.isArray(value) ? value.map(plainOf) : value;
}

export const fieldsOf = (options: Dict, prefix = ""): Fields =>
  new Fields(plainOf(options) as Record<string, unknown>, prefix);

export class ConfigFiles {
  constructor(private readonly config: string) {}

  /** RETURNN starts from where it was run. A copy beside the config stands in for a cluster's path. */
  find(name: string): string | undefined {
    const folder = dirname(this.config);
    return [
      resolve(folder, name),
      resolve(name),
      resolve(folder, "..", name),
      resolve(folder, basename(name)),
    ].find(existsSync);
  }

  bytes(name: string): Buffer {
    const file = this.find(name);
    if (file === undefined) {
      throw new InputError({
        message: `there is no file ${quote(name)}.`,
        hint: "Put a file of that name beside the config, and migrate again.",
      });
    }
    reportOpenedFiles([file]);
    const bytes = readBytes(file);
    try {
      return name.endsWith(".gz") ? gunzipSync(bytes) : bytes;
    } catch {
      throw new InputError({ message: `${quote(name)} is not a whole gzip file.` });
    }
  }

  text(name: string): string {
    const bytes = this.bytes(name);
    try {
      return new TextDecoder("utf-8", { fatal: true }).decode(bytes).replace(/\r\n?/g, "\n");
    } catch {
      throw new InputError({ message: `${quote(name)} is not UTF-8.`, hint: "Save it as that." });
    }
  }

  lines(name: string): string[] {
    return this.text(name).replace(/\n+$/, "").split("\n");
  }

  /** As `numpy.loadtxt` reads them. */
  numbers(name: string): number[] {
    const words = this.text(name).replace(/#.*/g, "").split(/\s+/).filter(Boolean);
    const other = words.find((word) => !Number.isFinite(Number(word)));
    if (other === undefined) return words.map(Number);
    throw new InputError({ message: `${quote(name)} holds ${quote(other)}, which is no number.` });
  }
}
