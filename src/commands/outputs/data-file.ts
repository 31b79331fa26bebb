// Writes the data file beside a model, without losing what an earlier one holds.
import { createHash } from "node:crypto";
import { type DataDescription, describeData } from "../../data/config/describe";
import { dataFilePath } from "../../data/data-file";
import type { Net } from "../../legacy/net";
import { readTextIfPresent } from "../../support/files";
import { type Problem, quote } from "../../support/problems";

export interface DataFilePlan {
  /** The data file and its text, unless there is nothing to write. */
  readonly files: readonly [string, string][];
  readonly notices: readonly Problem[];
}

const checksumOf = (content: object): string =>
  `sha256:${createHash("sha256").update(JSON.stringify(content)).digest("hex")}`;

/** Undefined for a file that someone has edited. */
function untouched(text: string): DataDescription | undefined {
  try {
    const { checksum, ...content } = JSON.parse(text);
    return checksum === checksumOf(content) ? content : undefined;
  } catch {
    return undefined;
  }
}

function whyToKeep(text: string, fresh: DataDescription): string | undefined {
  const earlier = untouched(text);
  if (!earlier) return "it was edited";
  const lost = Object.keys(earlier.vocabularies).find((key) => !fresh.vocabularies[key]);
  if (earlier.audio && !fresh.audio) return "it has audio options that could not be read now";
  return lost && `it has a vocabulary for ${quote(lost)} that could not be read now`;
}

export function planDataFile(net: Net, model: string, force = false): DataFilePlan {
  const { description, notices } = describeData(net);
  if (!description) return { files: [], notices };
  const file = dataFilePath(model);
  const existing = force ? undefined : readTextIfPresent(file);
  const reason = existing && whyToKeep(existing, description);
  if (reason) {
    const message = `this file is left as it is, since ${reason}.`;
    return {
      files: [],
      notices: [{ position: { file }, message, hint: "--force writes it anew." }],
    };
  }
  const { format, version, ...content } = description;
  const json = { format, version, checksum: checksumOf(description), ...content };
  return { files: [[file, `${JSON.stringify(json, null, 2)}\n`]], notices };
}
