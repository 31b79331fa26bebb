// Where the paths in a config point on this machine.
import { existsSync, readdirSync } from "node:fs";
import { basename, dirname, isAbsolute, join } from "node:path";
import { configFolder, whyUnknown } from "../read/setup";
import type { Value } from "../read/values";
import { didYouMean, InputError, type Position, quote } from "../support/problems";
import { checkpointFiles } from "../weights/checkpoint";

/** A path as a config has it. */
export interface Written {
  /** `load`, `preload_from_files.lm`, `LAYER.load_on_init`. */
  readonly key: string;
  readonly value: Value | undefined;
  readonly position?: Position;
}

const leftOut = "none";

export const isCheckpoint = (path: string): boolean => checkpointFiles(path).some(existsSync);

/** The names in the folder of `stem` that begin as it does. */
export function filesFrom(stem: string): string[] {
  try {
    return readdirSync(dirname(stem)).filter((name) => name.startsWith(`${basename(stem)}.`));
  } catch {
    return [];
  }
}

export class Paths {
  private readonly rules: readonly (readonly [string, string])[];
  private readonly usedRules = new Set<string>();
  private readonly keys = new Set<string>();

  /** `relocations` lead from a key, or from the start of a path, to what takes its place. */
  constructor(
    private readonly configFile: string,
    relocations: Readonly<Record<string, string>> = {},
  ) {
    this.rules = Object.entries(relocations).sort(([a], [b]) => b.length - a.length);
  }

  /** The first place for which `exists` holds, or else the first. None if the user left it out. */
  find(written: Written, exists: (path: string) => boolean): string | undefined {
    const { key, value } = written;
    this.keys.add(key);
    const path = typeof value === "string" ? value : "";
    const startsWith = (old: string): boolean =>
      path === old || path.startsWith(old.endsWith("/") ? old : `${old}/`);
    const rule =
      this.rules.find(([old]) => old === key) ?? this.rules.find(([old]) => startsWith(old));
    if (rule) {
      const [old, now] = rule;
      this.usedRules.add(old);
      if (now === leftOut) return undefined;
      return old === key || old === path ? now : join(now, path.slice(old.length));
    }
    if (path === "") throw unknownPath(written);
    const beside = join(dirname(this.configFile), path.replace(configFolder, ""));
    if (path.startsWith(configFolder)) return beside;
    return isAbsolute(path) || exists(path) || !exists(beside) ? path : beside;
  }

  /** A checkpoint that must be there. */
  checkpoint(written: Written): string | undefined {
    const path = this.find(written, isCheckpoint);
    if (path === undefined || isCheckpoint(path)) return path;
    throw new InputError({
      position: written.position,
      message: `${written.key} names the checkpoint ${quote(path)}, which is not there.`,
      hint: relocationHint(written),
    });
  }

  refuseUnusedRules(): void {
    const [old] = this.rules.find(([each]) => !this.usedRules.has(each)) ?? [];
    if (old === undefined) return;
    throw new InputError({
      message: `--relocate ${old}: no checkpoint that the config loads has this key, or a path that begins so.`,
      hint: didYouMean(old, this.keys) ?? `The keys are: ${[...this.keys].join(", ") || "none"}.`,
    });
  }
}

export function relocationHint({ key }: Written): string {
  return `Say where it is with --relocate ${key}=PATH, or move a whole folder with --relocate OLD=NEW.`;
}

function unknownPath(written: Written): InputError {
  const cause = whyUnknown(written.value);
  return new InputError({
    position: written.position,
    message: `${written.key} ${cause ? `depends on ${cause}` : "is not written as a path"}, so its checkpoint is not known.`,
    hint: `Name it with --relocate ${written.key}=PATH, or leave it out with --relocate ${written.key}=${leftOut}.`,
  });
}
