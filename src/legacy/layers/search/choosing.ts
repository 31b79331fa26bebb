// One step of RETURNN's beam search.
import * as kernels from "../../../backend";
import { tf } from "../../../backend";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { Beam } from "../../run/beam";
import { matrixRows } from "../../run/matrix-rows";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";
import { loopOf } from "../loop/steps";
import { type Combination, combineScores } from "./score-combination";

export interface SearchSettings {
  readonly beamSize: number;
  /** Absent for no length normalisation. With 0, only the final scores are normalised. */
  readonly lengthExponent: number | undefined;
  /** The factor on the scores so far. */
  readonly baseScale: number;
  /** True if each hypothesis has its own share of the next beam. */
  readonly keepsBeams: boolean;
  /** The target takes the last place in the beam; if `exclusive`, it has no other. */
  readonly cheating?: "inclusive" | "exclusive";
}

export interface ChoiceFacts extends SearchSettings {
  /** The extern data that is its target. */
  readonly targetKey?: string;
  readonly scoring: { readonly target: Node };
  readonly searching: Candidates;
}

export interface Candidates {
  readonly logProbs: Node;
  /** Takes the place of adding them to the scores so far. */
  readonly combination?: Combination;
}

/** The target when scoring, and the best labels in a search. */
export const choice = operation<ChoiceFacts>(
  "choice",
  { scoring: "scoring", searching: "searching" },
  (run, facts, node) => {
    if (run.mode === "scoring") return run.get(facts.scoring.target);
    const { step } = loopOf(run, node);
    const gold = givenTargets(run, facts)?.map((labels) => labels[step] ?? 0);
    return choose(run, node, { ...facts, ...facts.searching }, gold);
  },
);

/** The labels that a cheating choice forces into the beam, if the search was given any. */
export function givenTargets(
  run: Run,
  { cheating, targetKey }: ChoiceFacts,
): number[][] | undefined {
  const given = cheating && targetKey !== undefined ? run.options.inputs.get(targetKey) : undefined;
  return given && matrixRows(given.tensor);
}

export interface SearchStepFacts extends SearchSettings, Candidates {
  /** The target, if it cheats. */
  readonly gold?: Node;
}

/** A choice that searches even while the rest of the net scores. */
export const searchStep = operation<SearchStepFacts>(
  "searchStep",
  { gold: "always", logProbs: "always", combination: "always" },
  (run, facts, node) => {
    const width = run.beam?.size ?? 1;
    const gold = facts.gold && run.rows(run.get(facts.gold)).filter((_, row) => row % width === 0);
    return choose(run, node, facts, gold);
  },
);

export interface ForcedChoiceFacts {
  readonly target: Node;
  readonly baseScale: number;
  /** One of the two is set: the scores count always, or only in a search. */
  readonly logProbs?: Node;
  readonly searching?: { readonly logProbs: Node };
}

/** The target, whose score is added to that of each hypothesis. */
export const forcedChoice = operation<ForcedChoiceFacts>(
  "forcedChoice",
  { target: "always", logProbs: "always", searching: "searching" },
  (run, facts, node) => {
    const target = run.get(facts.target);
    const logProbs = facts.logProbs ?? (run.mode === "searching" && facts.searching?.logProbs);
    if (!logProbs) return target;
    if (!run.beam) return run.fail(node, "it adds to the scores of a search that has not begun");
    const classes = logProbs.data.feature as Dim;
    const ended = run.loop ? loopOf(run, node).endedRows : [];
    const labels = run.expand(target, [Dim.batch]);
    const scores = stepScores(run, logProbs, ended)
      .gather(classes, labels)
      .add(run.beamScores().mul(facts.baseScale));
    const rows = run.beam.scores.map((_, row) => row);
    run.enter(run.newBeam(run.beam.size, rows, scores));
    return labels;
  },
);

/** The score of a label after the end, but for label 0. */
const impossible = -1e30;

function stepScores(run: Run, logProbs: Node, ended: readonly boolean[]): Tagged {
  const classes = logProbs.data.feature as Dim;
  const scores = run.expand(run.get(logProbs), [Dim.batch, classes]);
  if (!ended.includes(true)) return scores;
  const afterEnd = Tagged.where(run.positions(classes).binary("equal", 0), 0, impossible);
  return Tagged.where(new Tagged(tf.tensor1d([...ended], "bool"), [Dim.batch]), afterEnd, scores);
}

function choose(
  run: Run,
  node: Node,
  settings: SearchSettings & Candidates,
  gold: readonly number[] | undefined,
): Tagged {
  const { beamSize, lengthExponent, baseScale, logProbs, combination } = settings;
  const loop = run.loop && loopOf(run, node);
  const classes = logProbs.data.feature as Dim;
  const count = run.size(classes);
  const parent = run.beam;
  const width = parent?.size ?? 1;
  if (settings.keepsBeams && beamSize % width !== 0) {
    run.fail(node, `it cannot share a beam of ${beamSize} among ${width} hypotheses`);
  }

  // An ended hypothesis has its score stretched, so that it competes as if it were one step longer.
  const ended = loop?.endedRows ?? new Array<boolean>(run.size(Dim.batch)).fill(false);
  const stretch = loop?.step
    ? Math.fround(((loop.step + 1) / loop.step) ** (lengthExponent ?? 0))
    : 1;
  const factors = tf.tensor1d(ended.map((isEnded) => (isEnded ? stretch : 1)));
  const soFar = parent && !parent.traits.isDecided ? run.beamScores() : Tagged.scalar(0);
  const base = soFar.mul(new Tagged(factors, [Dim.batch])).mul(baseScale);
  const own = stepScores(run, logProbs, ended);
  const sums = !combination
    ? own.add(base)
    : combineScores(run, combination, {
        logProbs: own,
        scores: base,
        ended: run.perRow(ended.map(Number)).cast("bool"),
        step: Tagged.scalar(loop?.step ?? 0, "int32"),
      });
  const scores = sums.grouped([Dim.batch, classes]);

  const values = scores.dataSync();
  const groups = settings.keepsBeams ? width : 1;
  const [rowsPerGroup, places] = [width / groups, beamSize / groups];
  const picks = Array.from({ length: run.sequenceCount * groups }, (_, group) => {
    const rows = Array.from({ length: rowsPerGroup }, (_, row) => group * rowsPerGroup + row);
    const label = gold && Math.min(Math.max(gold[Math.floor(group / groups)], 0), count - 1);
    const scoreOf = (row: number): number => values[row * count + (label ?? 0)];
    const forced = label === undefined ? undefined : goldRow(rows, parent, scoreOf) * count + label;
    const excluded = settings.cheating === "exclusive" ? forced : undefined;
    const best = bestCandidates(values, rows[0] * count, rowsPerGroup * count, places, excluded);
    return forced === undefined ? best : best.with(-1, { index: forced, isReal: true });
  }).flat();

  const indices = picks.map(({ index }) => index);
  const isReal = tf.tensor1d(
    picks.map((pick) => pick.isReal),
    "bool",
  );
  const picked = kernels.gather(scores, tf.tensor1d(indices, "int32"), 0);
  const kept = Tagged.where(
    new Tagged(isReal, [Dim.batch]),
    new Tagged(picked, [Dim.batch]),
    -Infinity,
  );
  const sourceRows = indices.map((index) => Math.floor(index / count));
  const traits = { cheats: gold !== undefined, normalizesLength: lengthExponent !== undefined };
  run.enter(run.newBeam(beamSize, sourceRows, kept, traits));
  return run.perRow(indices.map((index) => index % count));
}

/** The hypothesis that the target continues: the last one, or its best child after an honest choice. */
function goldRow(
  rows: number[],
  parent: Beam | undefined,
  scoreOf: (row: number) => number,
): number {
  const last = rows[rows.length - 1];
  if (!parent || parent.traits.cheats) return last;
  const placeOf = (row: number): number => parent.sourceRows[row] % (parent.parent?.size ?? 1);
  const wanted = Math.max(...parent.sourceRows.map((_, row) => placeOf(row)));
  const children = rows.filter((row) => placeOf(row) === wanted);
  return children.reduce(
    (best, row) => (scoreOf(row) > scoreOf(best) ? row : best),
    children[0] ?? rows[0],
  );
}

interface Pick {
  readonly index: number;
  /** False for one that only fills the beam. */
  readonly isReal: boolean;
}

function bestCandidates(
  values: ArrayLike<number>,
  start: number,
  size: number,
  places: number,
  excluded: number | undefined,
): Pick[] {
  const own = Float32Array.from({ length: size }, (_, offset) =>
    start + offset === excluded ? -Infinity : values[start + offset],
  );
  const { indices } = kernels.topK(tf.tensor2d(own, [1, size]), Math.min(places, size));
  const best = Array.from(indices.dataSync(), (offset) => start + offset);
  return Array.from({ length: places }, (_, place) => ({
    index: best[place] ?? start,
    isReal: place < best.length && best[place] !== excluded,
  }));
}
