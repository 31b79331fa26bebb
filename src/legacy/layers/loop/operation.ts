import { tf } from "../../../backend";
import { Dim } from "../../graph/dim";
import type { Frame } from "../../graph/frame";
import type { Node } from "../../graph/node";
import { Beam, rowsOf } from "../../run/beam";
import { LoopRun } from "../../run/loop-run";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";
import { choice, givenTargets } from "../search/choosing";
import { previous, stack } from "./steps";

/** How a loop ends when no sequence gives its length. */
export interface Ending {
  readonly end?: Node;
  readonly maxSteps?: Node;
  readonly includeEos: boolean;
}

/** Exactly one of `over`, `scoring` with `searching`, and `ending` is set. */
export interface LoopFacts {
  readonly body: Frame;
  readonly axis: Dim;
  readonly includeEos: boolean;
  /** For the nodes within a `masked_computation`: their state moves on only where this holds. */
  readonly masks: ReadonlyMap<Node, Node>;
  /** A sequence that the loop always runs along. */
  readonly over?: Node;
  /** With an `ending`, the target only bounds the number of steps. */
  readonly scoring?: { readonly target: Node; readonly ending?: Ending };
  readonly searching?: Ending;
  readonly ending?: Ending;
}

/** Past this, a loop with no real `max_seq_len` is taken never to end. */
const patience = 10_000;
const largestRealLimit = 100_000;

/** Runs the body step by step. It has no value of its own: `stack` reads what it left. */
export const loop = operation<LoopFacts>(
  "loop",
  { over: "always", scoring: "scoring", searching: "searching", ending: "always" },
  (run, facts, node) => {
    const { body } = facts;
    const ending =
      facts.ending ?? (run.mode === "searching" ? facts.searching : facts.scoring?.ending);
    const live = body.nodes.filter((inner) => run.live.has(inner));
    const outer = run.loop;
    for (const input of outer ? [] : live.flatMap((inner) => inner.inputs(run.mode))) {
      if (!input.frame.parent) run.beam = Beam.newer(run.beam, run.values.get(input)?.beam);
    }
    const state = new LoopRun(run, facts.axis, facts.masks);
    run.loops.get(body)?.dispose();
    run.loops.set(body, state);

    const carried = live.flatMap((inner) => (inner.is(previous) ? (inner.facts.of ?? []) : []));
    const stacked = node.frame.nodes.flatMap((other) =>
      other.is(stack) && other.facts.loop === node && run.live.has(other) ? other.facts.of : [],
    );
    const kept = outer ? [] : live.filter((inner) => run.kept.has(inner));
    const recorded = [...new Set([...stacked, ...kept])];
    const step = (afterwards?: () => void): void =>
      tf.tidy(() => {
        run.loop = state;
        run.evaluate(body);
        run.beam = state.beam;
        afterwards?.();
        state.endStep(carried, recorded);
        run.loop = outer;
      });

    const before = state.beam;
    if (ending)
      runUntilEnded(run, state, { ending, node, step, limit: stepLimit(run, ending, live) });
    else runAlongAxis(run, state, facts.includeEos, step);
    if (state.beam !== before) normalizeScores(run, state, facts.includeEos);
    return Tagged.scalar(0);
  },
);

type Step = (afterwards?: () => void) => void;

function runAlongAxis(run: Run, state: LoopRun, includeEos: boolean, step: Step): void {
  const { beam } = state;
  state.isAlongAxis = true;
  // Without include_eos, the step after the last frame is still the hypothesis's own.
  const lengths = run.lengths(state.axis).map((length) => length + Number(!includeEos));
  for (const size = run.size(state.axis); state.step < size; step()) {
    state.ended = { value: lengths.map((length) => state.step >= length), beam };
  }
}

function stepLimit(run: Run, { maxSteps }: Ending, live: readonly Node[]): number {
  // A search that cheats reads its targets frame by frame, and so ends with them.
  for (const node of run.mode === "searching" ? live : []) {
    const targets = node.is(choice) ? givenTargets(run, node.facts) : undefined;
    if (targets) return targets[0].length;
  }
  return maxSteps ? Math.max(...run.get(maxSteps).tensor.dataSync()) : Infinity;
}

function runUntilEnded(
  run: Run,
  state: LoopRun,
  { ending, node, step, limit }: { ending: Ending; node: Node; step: Step; limit: number },
): void {
  let lengths = { value: state.endedRows.map(() => 0), beam: state.beam };
  const countStep = (): void => {
    const before = state.endedRows;
    const flags = ending.end ? run.rows(run.get(ending.end)) : [];
    const ended = before.map((had, row) => had || Boolean(flags[row]));
    const skipped = ending.includeEos ? before : ended;
    const value = rowsOf(lengths, state.beam).map((length, row) => length + Number(!skipped[row]));
    lengths = { value, beam: state.beam };
    state.ended = { value: ended, beam: state.beam };
  };
  while (state.step < limit && state.endedRows.includes(false)) {
    if (state.step >= patience && limit > largestRealLimit) {
      run.fail(node, `its loop has not ended after ${patience} steps`, 'Give it a "max_seq_len".');
    }
    step(countStep);
  }
  run.setLengths(state.axis, lengths.value);
}

/** RETURNN divides the final scores by the steps of the longest hypothesis in the whole batch. */
function normalizeScores(run: Run, state: LoopRun, includeEos: boolean): void {
  const { beam } = state;
  if (!beam?.traits.normalizesLength) return;
  run.beam = beam;
  const steps = Math.max(...run.lengths(state.axis)) + Number(!includeEos);
  const scores = run.beamScores().binary("div", steps);
  const rows = Array.from({ length: run.size(Dim.batch) }, (_, row) => row);
  state.beam = run.beam = run.newBeam(beam.size, rows, scores);
}
