import JSON5 from "json5";
import { type InputError, quote } from "../support/problems";
import { limits, tooDeep, tooLarge } from "./limits";
import type { SourceText } from "./source-text";
import { Dict, type Value } from "./values";

const blank = /\s+|(?:\/\/|#).*|\/\*[^]*?\*\//y;
const word = /[\p{ID_Continue}$.+-]+/uy;
const integer = /^[+-]?(?:\d+|0[xX][\da-fA-F]+)$/;
const float = /^[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?|Infinity|NaN)$/;
const constants = new Map<string, Value>([
  ["true", true],
  ["false", false],
  ["null", null],
]);

/**
 * Parses JSON, JSON5 and RETURNN's JSON with `#` comments. The JSON libraries would lose
 * positions, repeated keys, the order of keys like "1", and the difference of 1.0 and 1.
 */
export function parseJson(source: SourceText): Value {
  return new JsonParser(source).document();
}

class JsonParser {
  private offset = 0;
  private count = 0;
  private lastWasFloat = false;
  private readonly text: string;

  constructor(private readonly source: SourceText) {
    this.text = source.text;
  }

  document(): Value {
    const value = this.value(0);
    if (this.peek() !== undefined) throw this.expected("the end of the file");
    return value;
  }

  private value(depth: number): Value {
    if (depth > limits.nesting) throw this.source.errorAt(this.offset, tooDeep);
    if (++this.count > limits.values) throw this.source.errorAt(this.offset, tooLarge);
    const next = this.peek();
    let value: Value;
    if (next === "{") value = this.dict(depth);
    else if (next === "[") value = this.list(depth);
    else if (next === '"' || next === "'") value = this.string();
    else return this.scalar();
    this.lastWasFloat = false;
    return value;
  }

  private dict(depth: number): Dict {
    const dict = new Dict();
    dict.position = this.source.positionAt(this.offset);
    this.items("}", () => {
      const next = this.peek();
      const position = this.source.positionAt(this.offset);
      const key = next === '"' || next === "'" ? this.string() : this.bareKey();
      if (!this.take(":")) throw this.expected(`":" after the key ${quote(key)}`);
      const value = this.value(depth + 1);
      this.source.addEntry(dict, key, value, position, this.lastWasFloat);
    });
    return dict;
  }

  private list(depth: number): Value[] {
    const list: Value[] = [];
    this.items("]", () => list.push(this.value(depth + 1)));
    return list;
  }

  private items(close: string, readItem: () => void): void {
    const start = this.offset++;
    while (!this.take(close)) {
      if (this.peek() === undefined) {
        const message = `the file ends before this ${quote(this.text[start])} is closed`;
        throw this.source.errorAt(start, message, "Was the file cut off?");
      }
      readItem();
      const next = this.peek();
      if (!this.take(",") && next !== close && next !== undefined) {
        throw this.expected(`"," or "${close}"`);
      }
    }
  }

  private string(): string {
    const start = this.offset;
    let end = start + 1;
    for (; this.text[end] !== this.text[start]; end += this.text[end] === "\\" ? 2 : 1) {
      if (end >= this.text.length || this.text[end] === "\n") {
        throw this.source.errorAt(start, "this string is not closed");
      }
    }
    this.offset = end + 1;
    const body = this.text.slice(start + 1, end);
    if (!body.includes("\\")) return body;
    const literal = this.text.slice(start, end + 1);
    try {
      // JSON5 writes to the console when it meets a raw line separator.
      return JSON5.parse<string>(
        literal.replaceAll("\u2028", "\\u2028").replaceAll("\u2029", "\\u2029"),
      );
    } catch {
      throw this.source.errorAt(start, "this string has an invalid escape sequence");
    }
  }

  private bareKey(): string {
    const key = this.wordAhead();
    if (!/^[\p{ID_Start}$_][\p{ID_Continue}$]*$/u.test(key)) throw this.expected("a quoted key");
    this.offset += key.length;
    return key;
  }

  private scalar(): Value {
    const text = this.wordAhead();
    const isInteger = integer.test(text);
    this.lastWasFloat = !isInteger && float.test(text);
    let value = constants.get(text);
    if (isInteger || this.lastWasFloat) {
      value = Number(text.replace(/^[+-]/, "")) * (text[0] === "-" ? -1 : 1);
    }
    if (value === undefined) throw this.expected("a value");
    this.offset += text.length;
    return value;
  }

  private wordAhead(): string {
    word.lastIndex = this.offset;
    return word.exec(this.text)?.[0] ?? "";
  }

  private peek(): string | undefined {
    for (blank.lastIndex = this.offset; blank.test(this.text);) this.offset = blank.lastIndex;
    return this.text[this.offset];
  }

  private take(character: string): boolean {
    if (this.peek() !== character) return false;
    this.offset++;
    return true;
  }

  private expected(what: string): InputError {
    const next = this.peek();
    const found =
      next === undefined ? "the end of the file" : quote(this.wordAhead().slice(0, 40) || next);
    const hint = /[“”‘’„]/.test(next ?? "")
      ? "Replace typographic quotes with plain ones."
      : undefined;
    return this.source.errorAt(this.offset, `expected ${what}, but found ${found}`, hint);
  }
}
