import {
  transducerAlignment,
  transducerLoss,
  type TransducerSettings,
} from "../../../backend/transducer";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import { matrixRows } from "../../run/matrix-rows";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";

export interface TransducerFacts extends TransducerSettings {
  readonly logProbs: Node;
  readonly targets: Node;
  readonly axis: Dim;
  /** Counts the labels that have been emitted. */
  readonly stateAxis: Dim;
  readonly classes: Dim;
  readonly targetAxis: Dim;
  readonly result: "loss" | "alignment";
}

export const transducer = operation<TransducerFacts>(
  "transducer",
  { logProbs: "always", targets: "always" },
  (run, facts, node) => {
    const { axis, stateAxis, targetAxis } = facts;
    if (run.size(stateAxis) !== run.size(targetAxis) + 1) {
      run.fail(node, `${stateAxis} must be one longer than the targets`);
    }
    const logProbs = run.get(facts.logProbs).to([Dim.batch, axis, stateAxis, facts.classes]);
    const rows = matrixRows(run.get(facts.targets).to([Dim.batch, targetAxis]));
    const labels = run.lengths(targetAxis).map((length, row) => rows[row].slice(0, length));
    const compute = facts.result === "loss" ? transducerLoss : transducerAlignment;
    return new Tagged(compute(logProbs, run.lengths(axis), labels, facts), node.data.dims);
  },
);
