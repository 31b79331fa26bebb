/** A user's text in generated code stays text. */
import { isNumber, wordsOf } from "../../program/words";

const invisible = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;

function escapeCharacter(character: string): string {
  const digits = character.codePointAt(0)!.toString(16);
  return digits.length > 4 ? `\\U${digits.padStart(8, "0")}` : `\\u${digits.padStart(4, "0")}`;
}

const escaped = (text: string): string =>
  text.replace(/["\\]/g, "\\$&").replace(invisible, escapeCharacter);

export const quoted = (text: string): string => `"${escaped(text)}"`;

/** Lines of at most `width` columns, unless a word is longer. */
function wrapped(text: string, width: number): string[] {
  return text.match(new RegExp(`\\S.{0,${width - 1}}(?=\\s|$)|\\S+`, "gs")) ?? [];
}

export function docstring(text: string, width: number): string[] {
  const body = escaped(text);
  return body.length + 6 <= width ? [`"""${body}"""`] : ['"""', ...wrapped(body, width), '"""'];
}

/** One line that can neither end its comment nor instruct a checker or the formatter. */
export function lineComment(text: string): string {
  const plain = text
    .replaceAll("\t", "    ")
    .replace(invisible, escapeCharacter)
    .replace(/(?<=^\s*|#\s*)(?=(fmt|ruff|isort|flake8|type|mypy|yapf|pylint)\s*:|noqa)/gi, "\\");
  return `# ${plain}`.trimEnd();
}

export const wrappedComment = (text: string | undefined, width: number): string[] =>
  wrapped(text ?? "", width - 2).map(lineComment);

export function numberText(value: number): string {
  if (!Number.isFinite(value))
    return `float("${String(value).toLowerCase().replace("inity", "")}")`;
  if (Object.is(value, -0)) return "-0.0";
  const size = Math.abs(value);
  return (size > 0 && size < 1e-3) || size >= 2 ** 31 ? value.toExponential() : String(value);
}

/** A number joins the word before it: `lstm0_fw`. */
export function snakeCase(words: readonly string[]): string {
  const joins = (at: number): boolean => isNumber(words[at]) && !isNumber(words[at - 1]);
  return words.map((word, at) => (at === 0 || joins(at) ? word : `_${word}`)).join("");
}

/** How Python spells a function, attribute or option of nn. */
export function pythonName(name: string): string {
  const spelled = snakeCase(wordsOf(name));
  return spelled === "from" ? "from_" : spelled;
}

export const indented = (lines: readonly string[]): string[] =>
  lines.map((line) => line && `    ${line}`);

/** The code without its comments and the contents of its strings. */
export const bareCode = (code: string): string =>
  code.replace(/"""(?:\\.|[^\\])*?"""|f?"(?:\\.|[^"\\\n])*"|#.*/g, (found) =>
    found.startsWith("f") ? (found.match(/\{[^}]*\}/g) ?? []).join(" ") : " ",
  );

/** The names that the code may read: no attributes, and no keywords of calls. */
export function namesIn(code: string): Set<string> {
  return new Set(bareCode(code).match(/(?<![\p{L}\d_.])[\p{L}_][\p{L}\d_]*(?![\p{L}\d_]|=[^=])/gu));
}
