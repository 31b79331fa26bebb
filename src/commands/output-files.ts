import { statSync } from "node:fs";
import { resolve } from "node:path";
import { InputError } from "../support/problems";

/** Two names of one file give one identity. A device such as /dev/null may be named twice. */
function identityOf(file: string): string | symbol {
  try {
    const status = statSync(file);
    return status.isFile() ? `${status.dev}:${status.ino}` : Symbol(file);
  } catch {
    return resolve(file);
  }
}

/** Refuses to write over one of a command's inputs, or two of its outputs to one file. */
export function refuseOverlap(
  outputs: readonly (string | undefined)[],
  inputs: readonly (string | undefined)[],
): void {
  const taken = new Set(inputs.flatMap((file) => (file === undefined ? [] : identityOf(file))));
  for (const file of outputs) {
    if (file === undefined) continue;
    const identity = identityOf(file);
    if (taken.has(identity)) {
      const message = "this file is both an output and another of the command's files.";
      throw new InputError({ position: { file }, message, hint: "Give the output another name." });
    }
    taken.add(identity);
  }
}

/** Git may check a file out with either line ending. */
export function withPlainLineEnds(text: string): string {
  return text.replaceAll("\r\n", "\n");
}

/** A unified diff, or "" if the file already has the wanted text. */
export async function diffOf(
  file: string,
  present: string | undefined,
  wanted: string,
): Promise<string> {
  const old = withPlainLineEnds(present ?? "");
  if (old === wanted) return "";
  const { createTwoFilesPatch } = await import("diff");
  const from = present === undefined ? "/dev/null" : file;
  const patch = createTwoFilesPatch(from, file, old, wanted, undefined, undefined, {
    context: 3,
    timeout: 10_000,
  });
  return (
    patch?.replace(/^(Index: .*\n)?=+\n/, "") ?? `${file} would change in too many places to show\n`
  );
}
