import * as babel from "prettier/plugins/babel";
import * as estree from "prettier/plugins/estree";
import { format } from "prettier/standalone";
import type { Language } from "../../program/language";
import type { Program } from "../../program/shaped";
import { printFile } from "./file-printer";
import { layout, pageWidth } from "./layout";
import { spelling } from "./spelling";

/** For `shapeProgram`, so that its result suits `emitTypeScript`. */
export const typeScript: Language = { spelling, layout };

/** The text of a model file. The same program always gives the same text. */
export async function emitTypeScript(program: Program): Promise<string> {
  return format(printFile(program), {
    // Loads faster than the "typescript" parser, and prints the same.
    parser: "babel-ts",
    plugins: [babel, estree],
    printWidth: pageWidth,
  });
}
