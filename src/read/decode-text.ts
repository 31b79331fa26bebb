import { InputError } from "../support/problems";

export interface DecodedText {
  /** With `\n` for every line end. */
  readonly text: string;
  /** Set if the file is not Unicode and does not say what it is. */
  readonly guessedEncoding?: string;
}

const legacyEncoding = "windows-1252";

/** Decodes a file as editors and shells save it. */
export function decodeText(bytes: Uint8Array, file: string): DecodedText {
  const { text: decoded, guessedEncoding } = decode(bytes, file);
  // DOS tools end a file with Ctrl-Z, and some editors pad it with NULs.
  let end = decoded.length;
  while (end > 0 && "\0\x1a".includes(decoded[end - 1])) end--;
  const lines = decoded
    .slice(0, end)
    .replace(/^\uFEFF+/, "")
    .replace(/\r{1,2}\n|\r/g, "\n");
  const text = withoutPasteMarks(lines);
  if (text.includes("\0")) {
    throw new InputError({
      position: { file, line: text.slice(0, text.indexOf("\0")).split("\n").length },
      message:
        "there is a NUL byte here: this is a binary or damaged file, not a net dict or a config",
      hint: "Unpack an archive first; give a checkpoint with --checkpoint.",
    });
  }
  return { text, guessedEncoding };
}

/** Removes a terminal's colour codes and a Markdown fence. Every line keeps its number. */
function withoutPasteMarks(text: string): string {
  // eslint-disable-next-line no-control-regex -- colour codes start with ESC
  const plain = text.replace(/\x1b\[[\d;]*m/g, "");
  const trimmed = plain.trimEnd();
  const isFenced = trimmed.trimStart().startsWith("```") && trimmed.endsWith("```");
  return isFenced ? trimmed.slice(0, -3).replace(/```.*/, "") : plain;
}

function decode(bytes: Uint8Array, file: string): DecodedText {
  const wide = wideEncoding(bytes);
  if (wide?.startsWith("utf-32")) return { text: decodeUtf32(bytes, wide === "utf-32le") };
  if (wide) return { text: new TextDecoder(wide).decode(bytes) };
  try {
    return { text: new TextDecoder("utf-8", { fatal: true }).decode(bytes) };
  } catch {
    const head = new TextDecoder(legacyEncoding).decode(bytes.subarray(0, 400));
    const declared = /^(?:.*\r?\n)?[ \t]*#.*?coding[:=][ \t]*([-\w.]+)/.exec(head)?.[1];
    if (declared && !/^utf-?8/i.test(declared))
      return { text: decodeDeclared(bytes, declared, file) };
    return { text: new TextDecoder(legacyEncoding).decode(bytes), guessedEncoding: legacyEncoding };
  }
}

function decodeDeclared(bytes: Uint8Array, declared: string, file: string): string {
  try {
    return new TextDecoder(declared.replace(/^latin[-_]/i, "latin")).decode(bytes);
  } catch {
    throw new InputError({
      position: { file },
      message: `the encoding ${declared} is not known`,
      hint: "Save the file as UTF-8.",
    });
  }
}

/** By the byte-order mark, or by the zeros beside the first characters, which are ASCII. */
function wideEncoding(bytes: Uint8Array): string | undefined {
  const pattern = [...bytes.subarray(0, 4)]
    .map((byte) => ({ 0: "0", 0xfe: "E", 0xff: "F" })[byte] ?? "x")
    .join("");
  if (pattern === "FE00" || pattern === "x000") return "utf-32le";
  if (pattern === "00EF" || pattern === "000x") return "utf-32be";
  if (pattern.startsWith("FE") || pattern === "x0x0") return "utf-16le";
  return pattern.startsWith("EF") || pattern === "0x0x" ? "utf-16be" : undefined;
}

function decodeUtf32(bytes: Uint8Array, isLittleEndian: boolean): string {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let text = "";
  for (let at = 0; at + 4 <= bytes.length; at += 4) {
    const point = view.getUint32(at, isLittleEndian);
    text += String.fromCodePoint(point > 0x10ffff ? 0 : point);
  }
  return text;
}
