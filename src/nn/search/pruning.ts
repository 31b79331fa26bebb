// Which hypotheses survive a step of the search.
import { largestBeam } from "../../backend/beam-limit";
import { NnError } from "../core/context";
import type { Tensor } from "../core/tensor";

/** The beam size and scoring rules of a search. Both `choice` and `beamSearch` take them. */
export interface SearchSettings {
  /** 12 by default. */
  readonly beamSize?: number;
  /** Compares ended and running hypotheses by their score per step; true by default. */
  readonly lengthNormalization?: boolean;
  readonly lengthNormalizationExponent?: number;
  /** Factors on the step's log probabilities and on the scores so far. */
  readonly probScale?: number;
  readonly baseScoreScale?: number;
  /** Gives each hypothesis an equal share of the next beam. */
  readonly keepBeams?: boolean;
  /** Where the targets are known, they take the beam's last place; if `exclusive`, no other. */
  readonly cheating?: "inclusive" | "exclusive";
}

/** What a search chooses from in one step. */
export interface Candidates {
  readonly step: number;
  readonly batchSize: number;
  /** Over [batch, hypothesis, label]. */
  readonly logProbs: Float32Array;
  /** Over [batch, hypothesis]. */
  readonly scores: Float32Array;
  readonly ended: Int32Array;
  /** Those that the model gave to `nn.choice`. */
  readonly settings: SearchSettings;
  /** The model's own way to all candidates' scores, given a factor on each score so far. */
  readonly combine?: (factors: Float32Array) => Float32Array;
  /** For cheating: each sequence's target, and over [batch, hypothesis] which may continue with it. */
  readonly gold?: { readonly labels: ArrayLike<number>; readonly follows: Int32Array };
}

/** The hypotheses that go on, each array over [batch, beam]. */
export interface Survivors {
  readonly beamSize: number;
  readonly sources: Int32Array;
  readonly labels: Int32Array;
  readonly scores: Float32Array;
  /** Whether the final scores are divided by the number of steps. */
  readonly lengthNormalization: boolean;
  /** The factors on the old score and on the log probability in each score. For gradients. */
  readonly factors?: { readonly base: Float32Array; readonly step: Float32Array };
}

/** Given to a model in place of its targets, it makes the model decode. */
export interface SearchFunc {
  (candidates: Candidates): Survivors;
  /** Replaces the loop's own limit. */
  readonly maxSteps?: number;
  /** What a choice with `cheating` keeps in the beam. The search then ends with them. */
  readonly targets?: Tensor;
  /** @internal Those given to `beamSearch`. */
  readonly settings?: SearchSettings;
}

/** RETURNN's beam search. Settings given here win over those that the model gives `nn.choice`. */
export function beamSearch(
  options: SearchSettings & Pick<SearchFunc, "maxSteps" | "targets"> = {},
): SearchFunc {
  const given = Object.fromEntries(
    Object.entries(options).filter(([, value]) => value !== undefined),
  );
  const search = (candidates: Candidates): Survivors =>
    prune(candidates, { ...candidates.settings, ...given });
  return Object.assign(search, {
    maxSteps: options.maxSteps,
    targets: options.targets,
    settings: given,
  });
}

/** An ended hypothesis goes on with label 0 at no cost; other labels get this score. */
export const afterEnd = Math.fround(-1e30);

function prune(candidates: Candidates, settings: SearchSettings): Survivors {
  const { step, batchSize, logProbs, ended, gold } = candidates;
  const { beamSize = 12, lengthNormalization = true, lengthNormalizationExponent = 1 } = settings;
  const { probScale = 1, baseScoreScale = 1 } = settings;
  if (!Number.isInteger(beamSize) || beamSize < 1 || beamSize > largestBeam) {
    throw new NnError(
      `the beam size must be a whole number from 1 to ${largestBeam}, not ${beamSize}`,
    );
  }
  const width = candidates.scores.length / batchSize;
  const labelCount = logProbs.length / candidates.scores.length;
  const [rivals, places] = settings.keepBeams ? [1, beamSize / width] : [width, beamSize];
  if (!Number.isInteger(places)) {
    throw new NnError(`keepBeams cannot share a beam of ${beamSize} among ${width} hypotheses`);
  }
  // Stretching an ended score by one step keeps its average per step.
  const stretch =
    lengthNormalization && step ? ((step + 1) / step) ** lengthNormalizationExponent : 1;
  const factorOf = (row: number): number => (ended[row] ? stretch : 1) * baseScoreScale;
  const bases = candidates.scores.map((score, row) => score * factorOf(row));
  const combined = candidates.combine?.(bases.map((_, row) => factorOf(row)));
  const scoreOf = (row: number, label: number): number => {
    const logProb = ended[row] ? label && afterEnd : logProbs[row * labelCount + label];
    const score =
      combined?.[row * labelCount + label] ??
      Math.fround(bases[row] + Math.fround(logProb * probScale));
    if (Number.isNaN(score)) throw new NnError(`a score is NaN in search step ${step}`);
    return score;
  };

  const scores = new Float32Array(batchSize * beamSize).fill(-Infinity);
  const [rows, labels] = [new Int32Array(scores.length), new Int32Array(scores.length)];
  for (let start = 0, firstRow = 0; start < scores.length; start += places, firstRow += rivals) {
    const end = start + places;
    const own = Array.from({ length: rivals }, (_, offset) => firstRow + offset);
    const goldLabel = gold
      ? Math.min(Math.max(gold.labels[Math.floor(firstRow / width)], 0), labelCount - 1)
      : -1;
    const [goldRow = firstRow] = own
      .filter((row) => gold?.follows[row])
      .sort((a, b) => scoreOf(b, goldLabel) - scoreOf(a, goldLabel));
    rows.fill(firstRow, start, end);
    let filled = start;
    for (const row of own) {
      const barred = settings.cheating === "exclusive" && row === goldRow ? goldLabel : -1;
      const [isPlain, base, first] = [!combined && !ended[row], bases[row], row * labelCount];
      for (let label = 0; label < labelCount; label++) {
        // Nearly all candidates end here. Rounding cannot lift a sum above a score.
        const sum = base + Math.fround(logProbs[first + label] * probScale);
        if (isPlain && filled === end && sum <= scores[end - 1]) continue;
        const score = label === barred ? -Infinity : scoreOf(row, label);
        if (filled === end && score <= scores[end - 1]) continue;
        let place = filled < end ? filled++ : end - 1;
        while (place > start && scores[place - 1] < score) place--;
        for (const column of [scores, rows, labels]) column.copyWithin(place + 1, place, end - 1);
        [scores[place], rows[place], labels[place]] = [score, row, label];
      }
    }
    if (gold)
      [scores[end - 1], rows[end - 1], labels[end - 1]] = [
        scoreOf(goldRow, goldLabel),
        goldRow,
        goldLabel,
      ];
  }
  const factors = {
    base: Float32Array.from(rows, factorOf),
    step: Float32Array.from(rows, (row) => (ended[row] ? 0 : probScale)),
  };
  const sources = rows.map((row) => row % width);
  return { beamSize, sources, labels, scores, lengthNormalization, factors };
}
