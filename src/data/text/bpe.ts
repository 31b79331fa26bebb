// Byte-pair encoding with the codes of subword-nmt, as RETURNN applies them.

export interface BpeCodes {
  /** In 0.1 the end of a word is a symbol of its own, and in 0.2 a part of the last. */
  readonly version: "0.1" | "0.2";
  /** Each `left right`, the first to apply first. */
  readonly merges: readonly string[];
}

const wordEnd = "</w>";
const continues = "@@";

export class BytePairEncoder {
  private readonly ranks = new Map<string, number>();
  private readonly origins = new Map<string, string[]>();

  constructor(
    private readonly codes: BpeCodes,
    private readonly known: ReadonlySet<string>,
  ) {
    codes.merges.forEach((merge, rank) => {
      const joined = merge.replace(" ", "");
      if (!this.ranks.has(merge)) this.ranks.set(merge, rank);
      if (!this.origins.has(joined)) this.origins.set(joined, merge.split(" "));
    });
  }

  /** A class such as `$number { 12 }` is kept whole. */
  encode(words: readonly string[]): string[] {
    let [afterClass, inClass] = [false, false];
    return words.flatMap((word) => {
      if (/^\$./.test(word)) afterClass = true;
      else if (afterClass && word.startsWith("{")) inClass = true;
      else if (!inClass || word.startsWith("}")) {
        afterClass = inClass = false;
        const pieces = this.merged(word);
        return pieces.flatMap((piece, at) => this.labelsOf(piece, at === pieces.length - 1));
      }
      return [word];
    });
  }

  private merged(word: string): string[] {
    let symbols = [...word];
    symbols.push(this.codes.version === "0.1" ? wordEnd : symbols.pop() + wordEnd);
    for (;;) {
      const ranks = symbols.map((left, at) =>
        at + 1 < symbols.length ? this.ranks.get(`${left} ${symbols[at + 1]}`) : undefined,
      );
      const best = ranks.reduce<number>((least, rank) => Math.min(least, rank ?? least), Infinity);
      if (best === Infinity) break;
      const next: string[] = [];
      for (let at = 0; at < symbols.length; at++)
        next.push(ranks[at] === best ? symbols[at] + symbols[++at] : symbols[at]);
      symbols = next;
    }
    const last = symbols[symbols.length - 1].slice(0, -wordEnd.length);
    return [...symbols.slice(0, -1), ...(last ? [last] : [])];
  }

  /** Undoes merges until each part is in the vocabulary, or is one character. */
  private labelsOf(piece: string, isLast: boolean): string[] {
    const label = isLast ? piece : piece + continues;
    const parts = this.origins.get(isLast ? piece + wordEnd : piece);
    if (this.known.has(label) || !parts) return [label];
    const right = isLast ? parts[1].slice(0, -wordEnd.length) : parts[1];
    return [...this.labelsOf(parts[0], false), ...this.labelsOf(right, isLast)];
  }
}

export function joinPieces(text: string): string {
  return text.replace(/@@( |$)/g, "");
}
