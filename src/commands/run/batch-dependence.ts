// Finds out by trying whether a model gives a sequence other values in a batch than alone.
import type { Output } from "../../data/results/output";
import { resized, type Sequence } from "../../data/sequence";
import type { Runner } from "./runner";

const longestTried = 48;
/** Strides and pooling let padding through only at some lengths. */
const shortenings = [0, 1, 2, 3, 4, 13];
/** Another batch size sums in another order. */
const tolerance = 1e-4;

function agree(a: ArrayLike<number> = [], b: ArrayLike<number> = []): boolean {
  let [largest, deviation] = [1, 0];
  for (let i = 0; i < a.length; i++) {
    if (a[i] === b[i]) continue;
    largest = Math.max(largest, Math.min(Math.abs(a[i]), 100));
    deviation = Math.max(deviation, Math.abs(a[i] - b[i]));
  }
  return a.length === b.length && deviation <= tolerance * largest;
}

/** A further dynamic axis, as attention weights have, is still padded in the batch's output. */
function areEqual(alone: Output, inBatch: Output | undefined): boolean {
  return (
    agree(alone.scores, inBatch?.scores) &&
    alone.hypotheses.every((array, place) => {
      const other = inBatch?.hypotheses.at(place);
      if (!other || other.shape[0] !== array.shape[0]) return false;
      return agree(array.values, resized(other, array.shape).values);
    })
  );
}

/** Also true where the trial cannot be made. */
export async function dependsOnBatch(runner: Runner, sample: Sequence): Promise<boolean> {
  const whole = runner.lengthOf(sample);
  const lengths = shortenings.map((less) => Math.max(1, Math.min(whole, longestTried) - less));
  const cut = (length: number): Sequence =>
    new Map(
      [...sample].map(([key, array]) => {
        const time = runner.shapes.get(key)?.indexOf(null) ?? -1;
        const isCut = array.shape[time] === whole;
        return [key, isCut ? resized(array, array.shape.with(time, length)) : array];
      }),
    );
  if (whole === 1 && [...runner.shapes.values()].some((sizes) => sizes.includes(null))) return true;
  try {
    const together = await runner.compute(lengths.map(cut));
    for (const [row, length] of [...lengths.entries()].reverse()) {
      const [alone] = await runner.compute([cut(length)]);
      if ([...alone].some(([name, own]) => !areEqual(own, together[row].get(name)))) return true;
    }
    return false;
  } catch {
    return true;
  }
}
