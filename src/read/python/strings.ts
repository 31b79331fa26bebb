import type { Expression, ExpressionBody, Replacement } from "./ast";
import type { Token } from "./tokens";

const simpleEscapes: Record<string, string> = {
  "\n": "",
  "\\": "\\",
  "'": "'",
  '"': '"',
  a: "\x07",
  b: "\b",
  f: "\f",
  n: "\n",
  r: "\r",
  t: "\t",
  v: "\v",
};
const escape =
  /\\(?:([0-7]{1,3})|(x[\da-fA-F]{2}|u[\da-fA-F]{4}|U00(?:0[\da-fA-F]|10)[\da-fA-F]{4})|([^]))/g;

function unescape(text: string): string {
  return text.replace(escape, (whole, octal?: string, hex?: string, other: string = "") => {
    if (octal) return String.fromCodePoint(parseInt(octal, 8));
    return hex ? String.fromCodePoint(parseInt(hex.slice(1), 16)) : (simpleEscapes[other] ?? whole);
  });
}

/** Parses the expression between two offsets of the source. */
type ParseBetween = (start: number, end: number) => Expression;

/** Joins adjacent string tokens into one string or f-string. */
export function joinStrings(tokens: readonly Token[], parseBetween: ParseBetween): ExpressionBody {
  const parts: (string | Replacement)[] = [];
  let prefixes = "";
  for (const { text, start } of tokens) {
    const quoteAt = text.search(/["']/);
    const prefix = text.slice(0, quoteAt).toLowerCase();
    const quoteLength = text.startsWith(text[quoteAt].repeat(3), quoteAt) ? 3 : 1;
    const body = text.slice(quoteAt + quoteLength, -quoteLength);
    const pieces = prefix.includes("f")
      ? splitFormat(body, start + quoteAt + quoteLength, parseBetween)
      : [body];
    for (const piece of pieces)
      parts.push(typeof piece === "string" && !prefix.includes("r") ? unescape(piece) : piece);
    prefixes += prefix;
  }
  if (prefixes.includes("f"))
    return { kind: "fstring", parts: parts.filter((part) => part !== "") };
  return { kind: "string", value: parts.join(""), isBytes: prefixes.includes("b") };
}

function splitFormat(
  body: string,
  offset: number,
  parseBetween: ParseBetween,
): (string | Replacement)[] {
  const parts: (string | Replacement)[] = [];
  let text = "";
  for (let at = 0; at < body.length; at++) {
    const isDoubled = "{}".includes(body[at]) && body[at + 1] === body[at];
    if (isDoubled || body[at] !== "{") {
      text += body[isDoubled ? at++ : at];
      continue;
    }
    const { formatAt, closeAt } = findReplacementEnd(body, at + 1);
    const value = parseBetween(offset + at + 1, offset + formatAt);
    parts.push(text, { value, format: body.slice(formatAt, closeAt) });
    [text, at] = ["", closeAt];
  }
  return [...parts, text];
}

function findReplacementEnd(body: string, from: number): { formatAt: number; closeAt: number } {
  let depth = 0;
  let formatAt: number | undefined;
  let at = from;
  for (; at < body.length && (depth > 0 || body[at] !== "}"); at++) {
    const character = body[at];
    if ("([{".includes(character)) depth++;
    else if (")]}".includes(character)) depth--;
    else if (formatAt !== undefined) continue;
    else if (`"'`.includes(character)) at = Math.max(at, body.indexOf(character, at + 1));
    else if ("=!<>".includes(character) && body[at + 1] === "=") at++;
    else if (depth === 0 && "!:=".includes(character)) formatAt = at;
  }
  return { formatAt: formatAt ?? at, closeAt: at };
}
