// Says where in the model a refusal lies.
import { readTextIfPresent } from "../support/files";
import type { Problem } from "../support/problems";
import { positionOfError } from "../verify/sides/compile";
import type { Refusal } from "./trace/refusal";

/** What a statement names its result: a loss, an output, or the first variable that it binds. */
const resultName =
  /markAsLoss\("([^"]+)"|^\s*(?:const|let) [[{]?[\s,]*([\w$]+)|^\s*return \{\s*"?([^\s":,]+)/;

/** Generated code names its variables after the old layers. */
function nameAt(source: string, line: number): string | undefined {
  const lines = source.split(/\r?\n/);
  const isEnded = (text: string): boolean => /(;|\) \{|=> \{|^\s*\})\s*$|^\s*\/\//.test(text);
  const first = lines.slice(0, line - 1).findLastIndex(isEnded) + 1;
  const last = lines.findIndex((text, at) => at >= line - 1 && isEnded(text));
  const statement = lines.slice(first, Math.max(line, last + 1)).join("\n");
  return resultName.exec(statement)?.slice(1).find(Boolean);
}

export function problemOf(refusal: Refusal, file: string): Problem {
  const { message, hint, modulePath } = refusal;
  const position = positionOfError(refusal) ?? { file };
  const name = position.line && nameAt(readTextIfPresent(position.file) ?? "", position.line);
  return {
    position,
    layer: [modulePath, name].filter(Boolean).join(".") || undefined,
    message,
    hint,
  };
}
