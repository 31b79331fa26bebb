// Says where in the model a refusal lies.
import { readTextIfPresent } from "../support/files";
import { InputError, type Problem } from "../support/problems";
import { positionOfError, userCodeError } from "../verify/sides/compile";
import { Refusal } from "./trace/refusal";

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

/** Does an export of the model in `file`. What goes wrong is reported with the model's line. */
export function refusing<T>(file: string, work: () => T): T {
  const limit = Error.stackTraceLimit;
  // Deep enough to reach from a rule up to the model's own file.
  Error.stackTraceLimit = 80;
  try {
    return work();
  } catch (error) {
    if (!(error instanceof Refusal)) throw userCodeError(error, file, "the model threw");
    throw new InputError(problemOf(error, file));
  } finally {
    Error.stackTraceLimit = limit;
  }
}
