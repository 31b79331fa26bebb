import { editDistance } from "../../backend/edit-distance";
import { wordsOf } from "../text/vocabulary";

/** What one sequence adds to a measure. */
export interface Measured {
  readonly kind: "errors" | "logProbability";
  readonly output: string;
  readonly value: number;
  /** The words or labels of its reference. */
  readonly count: number;
}

export function wordErrors(output: string, hypothesis: string, reference: string): Measured {
  const [given, wanted] = [hypothesis, reference].map(wordsOf);
  const indices = new Map(wanted.map((word, index) => [word, index]));
  const indexed = (words: string[]): number[] => words.map((word) => indices.get(word) ?? -1);
  const value = editDistance(indexed(given), indexed(wanted));
  return { kind: "errors", output, value, count: wanted.length };
}

export class Measures {
  private readonly sums = new Map<string, Measured>();

  add(measured: Measured): void {
    const key = `${measured.kind} ${measured.output}`;
    const { value = 0, count = 0 } = this.sums.get(key) ?? {};
    this.sums.set(key, {
      ...measured,
      value: value + measured.value,
      count: count + measured.count,
    });
  }

  lines(): string[] {
    return [...this.sums.values()]
      .filter(({ count }) => count > 0)
      .map(({ kind, output, value, count }) =>
        kind === "errors"
          ? `word error rate of ${JSON.stringify(output)}: ${((100 * value) / count).toFixed(2)}% (${value} of ${count} words)`
          : `perplexity of ${JSON.stringify(output)}: ${Math.exp(-value / count).toFixed(4)} (${count} labels)`,
      );
  }
}
