import * as babel from "prettier/plugins/babel";
import * as estree from "prettier/plugins/estree";
import { format } from "prettier/standalone";
import type { Program } from "../program/shaped";
import { printFile } from "./file-printer";

/** The text of a model file. The same program always gives the same text. */
export async function emitTypeScript(program: Program): Promise<string> {
  return format(printFile(program), {
    // Loads faster than the "typescript" parser, and prints the same.
    parser: "babel-ts",
    plugins: [babel, estree],
    printWidth: 100,
  });
}
