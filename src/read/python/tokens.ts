import { type InputError, quote } from "../../support/problems";
import { limits, tooDeep } from "../limits";
import type { SourceText } from "../source-text";

export interface Token {
  readonly kind: "name" | "number" | "string" | "symbol" | "newline" | "indent" | "dedent" | "end";
  readonly text: string;
  readonly start: number;
  readonly end: number;
}

const blank = /[^\S\n]+|#[^\n]*|\\\n/y;
const stringStart = /(?:[rR][bBfF]?|[bBfFuU][rR]?)?("""|'''|"|')/y;
const patterns = [
  [
    "number",
    /0[xX][\da-fA-F_]+|0[oO][0-7_]+|0[bB][01_]+|(?:\d[\d_]*\.?[\d_]*|\.\d[\d_]*)(?:[eE][+-]?\d+)?[jJL]?/y,
  ],
  ["name", /[\p{ID_Start}_]\p{ID_Continue}*/uy],
  ["symbol", /\.\.\.|->|(?:\*\*|\/\/|<<|>>|[-+*/%@&|^<>=:])=?|!=|[()[\]{},.;~]/y],
] as const;

/** Reads Python's tokens one at a time, so that a large file is never held twice. */
export class TokenStream {
  /** Where the last token that was taken ended, line ends aside. */
  lastEnd: number;
  private readonly ahead: Token[] = [];
  private readonly openBrackets: number[] = [];
  private readonly indents: number[] = [];
  private atLineStart = true;
  private readonly text: string;

  /** With `ignoresLines`, the text is read as if it stood in parentheses. */
  constructor(
    readonly source: SourceText,
    private readonly ignoresLines = false,
    private offset = 0,
    end = source.text.length,
  ) {
    this.text = source.text.slice(0, end);
    this.lastEnd = offset;
  }

  peek(distance = 0): Token {
    while (this.ahead.length <= distance) this.scan();
    return this.ahead[distance];
  }

  next(): Token {
    const token = this.peek();
    this.ahead.shift();
    if (token.text) this.lastEnd = token.end;
    return token;
  }

  at(text: string): boolean {
    return this.peek().text === text;
  }

  take(text: string): boolean {
    return this.at(text) && Boolean(this.next());
  }

  takeKind(kind: Token["kind"]): boolean {
    return this.peek().kind === kind && Boolean(this.next());
  }

  expect(text: string): void {
    if (!this.take(text)) throw this.expected(quote(text));
  }

  expected(what: string): InputError {
    const { kind, text, start } = this.peek();
    const layout = { newline: "the end of the line", indent: "an indent" }[kind as string];
    const found = text ? quote(text.slice(0, 40)) : (layout ?? "the end");
    return this.source.errorAt(start, `expected ${what}, but found ${found}`);
  }

  private scan(): void {
    for (;;) {
      for (blank.lastIndex = this.offset; blank.test(this.text);) this.offset = blank.lastIndex;
      if (this.text[this.offset] !== "\n") break;
      const endsLine = !this.atLineStart && !this.ignoresLines && this.openBrackets.length === 0;
      if (endsLine) return this.endLine();
      this.offset++;
    }
    if (this.offset >= this.text.length) return this.endText();
    if (this.atLineStart && !this.ignoresLines) this.changeIndent();
    this.atLineStart = false;
    const start = this.offset;
    const kind = this.skipToken();
    this.ahead.push({ kind, text: this.text.slice(start, this.offset), start, end: this.offset });
  }

  private pushLayout(kind: Token["kind"]): void {
    this.ahead.push({ kind, text: "", start: this.offset, end: this.offset });
  }

  private endLine(): void {
    this.atLineStart = true;
    this.pushLayout("newline");
  }

  private endText(): void {
    const open = this.openBrackets.at(-1);
    if (open !== undefined) {
      const message = `the text ends before this ${quote(this.text[open])} is closed`;
      throw this.source.errorAt(open, message, "Was it cut off?");
    }
    if (!this.atLineStart && !this.ignoresLines) return this.endLine();
    this.pushLayout(this.indents.length > 1 && this.indents.pop() ? "dedent" : "end");
  }

  /** The first line sets the base, so that an indented excerpt parses. */
  private changeIndent(): void {
    const lineStart = this.text.lastIndexOf("\n", this.offset) + 1;
    let width = 0;
    for (const space of this.text.slice(lineStart, this.offset))
      width += space === "\t" ? 8 - (width % 8) : 1;
    const { indents } = this;
    if (indents.length > limits.nesting) throw this.source.errorAt(this.offset, tooDeep);
    if (indents.length === 0) indents.push(width);
    if (width > indents[indents.length - 1]) {
      indents.push(width);
      this.pushLayout("indent");
    }
    while (indents.length > 1 && width < indents[indents.length - 1]) {
      indents.pop();
      this.pushLayout("dedent");
    }
    if (width !== indents.at(-1))
      throw this.source.errorAt(this.offset, "this indent matches no outer one");
  }

  private skipToken(): Token["kind"] {
    stringStart.lastIndex = this.offset;
    const quotes = stringStart.exec(this.text)?.[1];
    if (quotes) return this.skipString(quotes, stringStart.lastIndex);
    const first = this.text[this.offset];
    if ("([{".includes(first) && this.openBrackets.push(this.offset) > limits.nesting) {
      throw this.source.errorAt(this.offset, tooDeep);
    }
    if (")]}".includes(first)) this.openBrackets.pop();
    for (const [kind, pattern] of patterns) {
      pattern.lastIndex = this.offset;
      if (!pattern.test(this.text)) continue;
      this.offset = pattern.lastIndex;
      return kind;
    }
    const hint = /[“”‘’„]/.test(first) ? "Replace typographic quotes with plain ones." : undefined;
    throw this.source.errorAt(this.offset, `${quote(first)} is not valid here`, hint);
  }

  private skipString(quotes: string, from: number): "string" {
    let at = from;
    for (; !this.text.startsWith(quotes, at); at += this.text[at] === "\\" ? 2 : 1) {
      if (at >= this.text.length || (this.text[at] === "\n" && quotes.length === 1)) {
        throw this.source.errorAt(this.offset, "this string is not closed");
      }
    }
    this.offset = at + quotes.length;
    return "string";
  }
}
