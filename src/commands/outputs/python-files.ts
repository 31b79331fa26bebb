// The names and the layout of a Python model's files.
import { basename, dirname, join, resolve } from "node:path";
import { readText, readTextIfPresent } from "../../support/files";
import { withPlainLineEnds } from "./diff";
import { hashOf } from "./edits";

export const isPythonFile = (file: string | undefined): file is string => /\.py$/.test(file ?? "");

/** Each model has a support file of its own, so that migrating one cannot break another. */
export function supportModuleOf(model: string): string {
  const stem = basename(model, ".py");
  const plain = stem.replace(/\W/g, "_").replace(/^(?=\d)/, "_");
  return plain === stem ? `${stem}_support` : `${plain}_${hashOf(stem).slice(-6)}_support`;
}

export const supportPathOf = (model: string): string =>
  join(dirname(model), `${supportModuleOf(model)}.py`);

const ruffDefault = 88;

/** The `line-length` of the nearest file that configures ruff, as ruff itself would find it. */
export function lineLengthFor(model: string): number {
  for (let folder = dirname(resolve(model)); ; folder = dirname(folder)) {
    const [hidden, plain, project] = [".ruff.toml", "ruff.toml", "pyproject.toml"].map((name) =>
      readTextIfPresent(join(folder, name)),
    );
    const section = /^\[tool\.ruff[.\]]/m.test(project ?? "")
      ? (project!.split(/^\[tool\.ruff\].*/m)[1] ?? "")
      : undefined;
    const settings = (hidden ?? plain ?? section)?.split(/^\[/m)[0];
    const length = Number(/^line-length\s*=\s*(\d+)/m.exec(settings ?? "")?.[1]);
    if (length >= 40 && length <= 320) return length;
    if (settings !== undefined || dirname(folder) === folder) return ruffDefault;
  }
}

const checksumLine = /^# Generated: (sha256:\w+)\n/m;

/** The checksum goes below the file's first line. */
export const withSupportChecksum = (text: string): string =>
  text.replace("\n\n", `\n\n# Generated: ${hashOf(text)}\n`);

export function objectionToSupport(file: string): string | undefined {
  const text = withPlainLineEnds(readText(file));
  const stated = checksumLine.exec(text)?.[1];
  if (!stated) return "this file exists and is not known to be a generated support file";
  return stated === hashOf(text.replace(checksumLine, ""))
    ? undefined
    : "this support file was edited by hand since it was generated";
}
