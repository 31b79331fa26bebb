// The trial of --gradients.
import { type Node, reachable } from "../../legacy/graph/node";
import { selfAttention } from "../../legacy/layers/attention/layers";
import { lstm } from "../../legacy/layers/cells/gated";
import { highway, normLstm } from "../../legacy/layers/cells/variants";
import { batchNorm } from "../../legacy/layers/norm/batch-and-layer";
import { dropout } from "../../legacy/layers/random/dropout";
import type { Net } from "../../legacy/net";
import type { Problem } from "../../support/problems";
import { seededDraws } from "./seeded-draws";
import type { Trial } from "./trial";

function rootsOf(net: Net): Node[] {
  return [...net.outputNodes.values(), ...net.losses.map(({ node }) => node)];
}

/** Says so if the old graph, which runs each loop step by step, cannot train this net. */
export function trainingObstacle(net: Net): Problem | undefined {
  const nodes = [...reachable(rootsOf(net), "training")];
  const norm = nodes.find((node) => node.is(batchNorm) && node.facts.spansSteps);
  return (
    norm && {
      layer: norm.layer,
      message:
        "RETURNN trains this batch norm on all steps of its loop at once, which the old graph cannot; so gradients were compared outside training, without dropout or batch statistics.",
    }
  );
}

/** A step of training on the inputs of `main`. */
export function trainingTrial(net: Net, { inputs, weights }: Trial): Trial {
  if (trainingObstacle(net)) return { name: "gradients", inputs, weights, gradients: true };
  return { name: "training", inputs, weights, training: seededDraws(1) };
}

function ratesOf(node: Node): (number | undefined)[] {
  if (node.is(dropout)) return [node.facts.rate];
  if (node.is(selfAttention) || node.is(highway)) return [node.facts.dropout];
  if (node.is(normLstm)) return [node.facts.candidateDropout, node.facts.stateDropout];
  return node.is(lstm) ? [node.facts.zoneout?.cell, node.facts.zoneout?.output] : [];
}

/** The rates of the masks in layers that only a search reads. A model may compute those in vain. */
export function idleRates(net: Net): number[] {
  const needed = reachable(rootsOf(net), "training");
  const idle = [...reachable(rootsOf(net))].filter((node) => !needed.has(node));
  return idle.flatMap(ratesOf).flatMap((rate) => rate || []);
}
