import { extname } from "node:path";
import { writeFilesAtomically } from "../../support/files";
import { InputError } from "../../support/problems";
import type { ListedVerdict } from "../verdict";
import { exitStatusOf } from "../verdict";
import { htmlReport } from "./html";
import { junitReport } from "./junit";

type Format = (verdicts: readonly ListedVerdict[]) => string;

const jsonReport: Format = (verdicts) => {
  const status = ["equal", "different", "unverified"][exitStatusOf(verdicts)];
  const results = verdicts.map((verdict) => ({ ...verdict, listing: undefined }));
  return `${JSON.stringify({ version: 1, status, results }, null, 2)}\n`;
};

const formats = new Map([
  [".json", jsonReport],
  [".xml", junitReport],
  [".html", htmlReport],
]);

/** Refuses a report of an unknown kind before any work is done. */
function reportFormat(file: string): Format {
  const format = formats.get(extname(file).toLowerCase());
  if (format) return format;
  const message = "a report's name must end in .json, .xml (JUnit) or .html.";
  throw new InputError({ position: { file }, message });
}

/** Whether a report shows every layer, which takes a second run of the model. */
export function needsListing(files: readonly string[]): boolean {
  return files.map(reportFormat).includes(htmlReport);
}

export function writeReports(files: readonly string[], verdicts: readonly ListedVerdict[]): void {
  writeFilesAtomically(files.map((file) => [file, reportFormat(file)(verdicts)]));
}
