import type { tf } from "../backend";
import { type Node, reachable } from "../legacy/graph/node";
import { selfAttention } from "../legacy/layers/attention/layers";
import { lstm } from "../legacy/layers/cells/gated";
import { batchNorm } from "../legacy/layers/norm/batch-and-layer";
import { NnError } from "../nn/core/context";
import { SpatialDim } from "../nn/core/dim";
import { expanded } from "../nn/core/layout";
import { ones } from "../nn/sources/creation";
import { dropout } from "../nn/random/dropout";

export function dropoutMask(shape: number[], rate: number): tf.Tensor {
  const dims = shape.map((size) => SpatialDim("mask", size));
  return expanded(dropout(ones(dims), { rate }), dims);
}

function differsInTraining(node: Node): boolean {
  if (node.is(lstm)) return Boolean(node.facts.zoneout ?? node.facts.recurrentDropout);
  if (node.is(selfAttention)) return node.facts.dropout > 0;
  return node.is(batchNorm) || Object.hasOwn(node.facts as object, "training");
}

/** The old graph runs as RETURNN does outside training, but for plain dropout. */
export function refuseUntrainable(outputs: readonly Node[]): void {
  const node = [...reachable(outputs)].find(differsInTraining);
  if (node) {
    throw new NnError(
      `the wrapped layer ${node.layer} acts differently in training, which a dict cannot; migrate it`,
    );
  }
}
