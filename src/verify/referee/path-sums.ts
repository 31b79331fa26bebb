// RETURNN sums over all alignments in float32, and TensorFlow's CTC loss takes the logarithm of a
// softmax. Both lose their digits on saturated scores and on long sequences.
import { dependents } from "../../legacy/graph/node";
import { ctc } from "../../legacy/layers/alignment/ctc";
import { softAlign } from "../../legacy/layers/alignment/forced";
import { transducer } from "../../legacy/layers/alignment/transducer";
import type { Net } from "../../legacy/net";
import { findValue } from "../checks/arrays";
import type { Check } from "../checks/checks";
import { allNodes } from "../trials/reach";
import type { Outcome } from "../trials/trial";

/** Those of the checks whose layer or loss comes from such a sum. */
export function restingOnPathSums(net: Net, checks: readonly Check[]): Check[] {
  const summed = dependents(allNodes(net), (node) =>
    [ctc, softAlign, transducer].some((kind: unknown) => node.operation === kind),
  );
  return checks.filter(({ subject, name }) =>
    subject === "loss"
      ? net.losses.some((loss) => loss.name === name && summed.has(loss.node))
      : net.layers.some((layer) => layer.path === name && summed.has(layer.node)),
  );
}

const leastLogProbability = Math.log(2 ** -126);

/** Whether the layer of a loss has a probability that is too small for float32. */
export function isSaturated(name: string, { layers }: Outcome): boolean {
  const scores = layers.get(name);
  const isLost = (score: number): boolean => score === 0 || score < leastLogProbability;
  return scores !== undefined && findValue(scores, isLost) !== undefined;
}
