// The "browser" field of package.json keeps this out of a page, where it then exports nothing.
import { resolve } from "node:path";
import { readText } from "./files";
import { reportOpenedFiles } from "./opened-files";

/** Reads a file that a net's own code names, and counts it among the command's inputs. */
export function readNamedFile(file: string): string {
  const text = readText(file);
  reportOpenedFiles([resolve(file)]);
  return text;
}
