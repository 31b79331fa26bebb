// Python's `repr` of strings, numbers, lists and dicts. Unlike a config, such a file may be huge.
import { InputError } from "../../support/problems";

export type Literal = null | boolean | number | string | Literal[] | Map<Literal, Literal>;

const space = /(?:\s+|#.*)*/y;
const scalar =
  /[ub]?(?:'[^'\\\n]*(?:\\.[^'\\\n]*)*'|"[^"\\\n]*(?:\\.[^"\\\n]*)*")|[-+]?[\d.]+(?:e[-+]?\d+)?|None|True|False/y;
const words = new Map<string, Literal>(Object.entries({ None: null, True: true, False: false }));
const closers: Record<string, string | undefined> = { "[": "]", "(": ")", "{": "}" };
const escapes: Record<string, string | undefined> = { n: "\n", r: "\r", t: "\t" };
const deepest = 20;

export function unescapeString(text: string): string {
  const escape = /\\(x[\da-fA-F]{2}|u[\da-fA-F]{4}|U00(?:0[\da-fA-F]|10)[\da-fA-F]{4}|[nrt'"\\])/g;
  return text.replace(escape, (_, code: string) =>
    code.length > 1 ? String.fromCodePoint(parseInt(code.slice(1), 16)) : (escapes[code] ?? code),
  );
}

export function parseLiteral(text: string, file: string): Literal {
  let at = 0;
  const refuse = (): never => {
    const line = text.slice(0, at).split("\n").length;
    const found = at < text.length ? JSON.stringify(text.slice(at, at + 20)) : "its end";
    throw new InputError({
      position: { file, line },
      message: `this is not a Python literal: it cannot be read from ${found} on.`,
    });
  };
  const match = (pattern: RegExp): string => {
    pattern.lastIndex = at;
    const [found] = pattern.exec(text) ?? refuse();
    at += found.length;
    return found;
  };
  const takes = (character: string): boolean => {
    match(space);
    return text[at] === character && ++at > 0;
  };
  const value = (depth: number): Literal => {
    match(space);
    const closer = closers[text[at]];
    if (!closer || depth > deepest) {
      const token = match(scalar);
      if (/['"]$/.test(token)) return unescapeString(token.replace(/^[ub]?./, "").slice(0, -1));
      return words.has(token) ? (words.get(token) as Literal) : Number(token);
    }
    const items = closer === "}" ? new Map<Literal, Literal>() : ([] as Literal[]);
    for (at++; !takes(closer);) {
      const item = value(depth + 1);
      if (Array.isArray(items)) items.push(item);
      else items.set(item, takes(":") ? value(depth + 1) : refuse());
      if (!takes(",") && text[at] !== closer) refuse();
    }
    return items;
  };
  const result = value(0);
  match(space);
  return at === text.length ? result : refuse();
}

export function stringLiteral(text: string): string {
  const mark = text.includes("'") && !text.includes('"') ? '"' : "'";
  const escaped = text.replace(/[\\'"]|(?! )[\p{C}\p{Z}]/gu, (character) => {
    if (/['"]/.test(character) && character !== mark) return character;
    if (/['"\\]/.test(character)) return `\\${character}`;
    const short = Object.keys(escapes).find((key) => escapes[key] === character);
    if (short) return `\\${short}`;
    const code = (character.codePointAt(0) as number).toString(16);
    const [letter, width] = code.length <= 2 ? ["x", 2] : code.length <= 4 ? ["u", 4] : ["U", 8];
    return `\\${letter}${code.padStart(width, "0")}`;
  });
  return mark + escaped + mark;
}

/** The shortest digits that give this float32 back. */
export function floatLiteral(value: number): string {
  if (Number.isNaN(value)) return "float('nan')";
  if (!Number.isFinite(value)) return value > 0 ? "float('inf')" : "float('-inf')";
  let digits = 1;
  while (digits < 9 && Math.fround(Number(value.toPrecision(digits))) !== Math.fround(value))
    digits++;
  return String(Number(value.toPrecision(digits))).replace(/^-?\d+$/, "$&.0");
}
