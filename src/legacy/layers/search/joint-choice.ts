// A choice from several sources at once picks among the combinations of each one's best labels.
import * as kernels from "../../../backend";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";

export interface JointScoresFacts {
  readonly sources: readonly Node[];
  /** How many labels of each source take part. */
  readonly kept: readonly number[];
}

const places = new Dim("feature", "place", null);

function bestOf(run: Run, source: Node, count: number): [scores: Tagged, labels: Tagged] {
  const classes = source.data.feature as Dim;
  const scores = run.expand(run.get(source), [Dim.batch, classes]);
  const labels = new Tagged(kernels.topK(scores.tensor, count).indices, [Dim.batch, places]);
  return [scores.gather(classes, labels), labels];
}

export const jointScores = operation<JointScoresFacts>(
  "jointScores",
  { sources: "always" },
  (run, { sources, kept }, node) => {
    const outDim = node.data.feature as Dim;
    return sources
      .map((source, index) => bestOf(run, source, kept[index])[0])
      .reduce((sums, next) =>
        sums.renamed(places, outDim).add(next).merged([outDim, places], places),
      )
      .renamed(places, outDim);
  },
);

export interface JointLabelFacts {
  readonly chosen: Node;
  readonly joint: Node<JointScoresFacts>;
  /** Which source's label it is. */
  readonly index: number;
  /** Both are absent where the choice always searches. */
  readonly targetKey?: string;
  readonly scoring?: { readonly target: Node };
}

export const jointLabel = operation<JointLabelFacts>(
  "jointLabel",
  { chosen: "always", joint: "always", scoring: "scoring" },
  (run, { chosen, joint, index, scoring }) => {
    if (scoring && run.mode === "scoring") return run.get(scoring.target);
    const { sources, kept } = joint.facts;
    const stride = kept.slice(index + 1).reduce((product, count) => product * count, 1);
    const ranks = run.rows(run.get(chosen)).map((pick) => Math.floor(pick / stride) % kept[index]);
    return bestOf(run, sources[index], kept[index])[1].gather(places, run.perRow(ranks));
  },
);
