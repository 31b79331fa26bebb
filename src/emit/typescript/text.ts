/** A user's text in generated code stays text. */

export const isIdentifier = (text: string): boolean => /^[A-Za-z_$][\w$]*$/.test(text);

const escapeCharacter = (character: string): string =>
  character
    .split("")
    .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`)
    .join("");
const invisible = /[\p{Cc}\p{Cf}\p{Cs}\p{Zl}\p{Zp}]/gu;

export function quoted(text: string): string {
  return JSON.stringify(text).replace(invisible, escapeCharacter);
}

export function objectKey(key: string): string {
  // Only the computed form makes `__proto__` a property rather than the prototype.
  if (key === "__proto__") return `[${quoted(key)}]`;
  return isIdentifier(key) ? key : quoted(key);
}

export function attribute(name: string): string {
  return isIdentifier(name) ? `.${name}` : `[${/^(0|[1-9]\d*)$/.test(name) ? name : quoted(name)}]`;
}

/** `key: value`, or the short form where the two are the same. */
export function entry(key: string, value: string): string {
  return key === value && key !== "__proto__" ? key : `${objectKey(key)}: ${value}`;
}

/** One line that can neither end its comment nor instruct the compiler or the formatter. */
function commentText(text: string): string {
  return text
    .replaceAll("\t", "    ")
    .replace(invisible, escapeCharacter)
    .replaceAll("*/", "*\\/")
    .replace(/@(?=ts-|jsx)|(?<=^\s*)(?=prettier-ignore|eslint)/g, "$&\\");
}

export const lineComment = (text: string): string => `// ${commentText(text)}`.trimEnd();
export const docComment = (text: string): string => `/** ${commentText(text)} */`;

/** Line comments that fit the page at the given indentation. */
export function wrappedComment(text: string, indentation: number): string[] {
  const width = 97 - indentation;
  const lines = text.match(new RegExp(`\\S.{0,${width - 1}}(?=\\s|$)|\\S+`, "gs")) ?? [];
  return lines.map(lineComment);
}

export function numberText(value: number): string {
  if (Object.is(value, -0)) return "-0";
  const small = value !== 0 && Math.abs(value) < 1e-3;
  return small ? value.toExponential() : String(value);
}

/** `[a, , c]`, or nothing if no part is wanted. */
export function tuplePattern(parts: readonly string[]): string {
  const wanted = parts.slice(0, parts.findLastIndex((part) => part !== "") + 1);
  return wanted.length > 0 ? `[${wanted.join(", ")}]` : "";
}
