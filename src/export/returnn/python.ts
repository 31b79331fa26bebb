// Python's literals, and their layout.

const lineWidth = 100;

/** In ASCII, so that the file reads the same in every locale. */
export function pythonString(text: string): string {
  return JSON.stringify(text).replace(/[^ -~]/gu, (character) => {
    const code = (character.codePointAt(0) ?? 0).toString(16);
    return code.length > 4 ? `\\U${code.padStart(8, "0")}` : `\\u${code.padStart(4, "0")}`;
  });
}

/** With `isFloat32`, the fewest digits that give the same float32. */
export function pythonNumber(value: number, isFloat32 = false): string {
  if (Number.isNaN(value)) return "float('nan')";
  if (!Number.isFinite(value)) return value > 0 ? "float('inf')" : "float('-inf')";
  for (let digits = 1; isFloat32 && digits <= 9; digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return String(short);
  }
  return String(value);
}

/** Source text, or a list of it in brackets. */
export type Piece = string | Group;

export interface Group {
  readonly open: string;
  readonly items: readonly Piece[];
  readonly close: string;
  /** Each item gets a line. Otherwise the lines are filled. */
  readonly isTall?: boolean;
}

export function prefixed(prefix: string, piece: Piece): Piece {
  return typeof piece === "string" ? prefix + piece : { ...piece, open: prefix + piece.open };
}

function flat(piece: Piece): string | undefined {
  if (typeof piece === "string") return piece;
  const items = piece.isTall ? [undefined] : piece.items.map(flat);
  return items.includes(undefined) ? undefined : piece.open + items.join(", ") + piece.close;
}

export function layOut(piece: Piece, indent = ""): string {
  const whole = flat(piece);
  if (typeof piece === "string") return indent + piece;
  if (whole !== undefined && indent.length + whole.length < lineWidth) return indent + whole;
  const lines: string[] = [];
  for (const item of piece.items) {
    const text = `${layOut(item, `${indent}    `)},`;
    const joined = `${lines.at(-1)} ${text.trimStart()}`;
    const fills = !piece.isTall && lines.length > 0 && !joined.includes("\n");
    if (fills && joined.length <= lineWidth) lines[lines.length - 1] = joined;
    else lines.push(text);
  }
  return [indent + piece.open, ...lines, indent + piece.close].join("\n");
}
