// The back end has no complex numbers, so they are pairs along a last dim of size 2. The layer's
// own node hides that dim, and only the operations here may read it.
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { behindViews, view } from "../../run/core-operations";
import { operation } from "../../run/operation";

/** Its value is the real part, which is what a recording shows of a complex layer. */
export const complex = operation<{ pairs: Node; pairDim: Dim }>(
  "complex",
  { pairs: "always" },
  (run, facts) => run.get(facts.pairs).frame(facts.pairDim, 0),
);

export const complexPairs = operation<{ of: Node; pairs: Node }>(
  "complexPairs",
  { of: "always", pairs: "always" },
  (run, { pairs }) => run.get(pairs),
);

export const magnitude = operation<{ pairs: Node; pairDim: Dim }>(
  "magnitude",
  { pairs: "always" },
  (run, facts) => run.get(facts.pairs).unary("square").reduce("sum", [facts.pairDim]).unary("sqrt"),
);

export function pairDimOf(layer: LayerBuilder): Dim {
  const make = (): Dim => new Dim("spatial", "complex", 2, { owner: "complex" });
  return layer.scope.resolver.stableDim("complex", make);
}

export function isComplex(node: Node): boolean {
  return behindViews(node).is(complex);
}

export function asComplex(layer: LayerBuilder, pairs: Node): Node {
  const pairDim = pairDimOf(layer);
  return layer.add(complex, { pairs, pairDim }, pairs.data.without(pairDim));
}

export function pairsOf(layer: LayerBuilder, of: Node): Node {
  const source = behindViews(of);
  if (!source.is(complex)) {
    return layer.fail("its input is not complex", 'Take it from a layer such as "stft".', "from");
  }
  const { pairs, pairDim } = source.facts;
  return layer.add(complexPairs, { of, pairs }, of.data.with({ dims: [...of.data.dims, pairDim] }));
}

export function magnitudeOf(layer: LayerBuilder, x: Node): Node {
  return layer.add(magnitude, { pairs: pairsOf(layer, x), pairDim: pairDimOf(layer) }, x.data);
}

/** Fails if an operation on real numbers would read complex ones. */
export function requireReal(layer: LayerBuilder, node: Node): void {
  if (node.is(view) || node.is(complexPairs) || !node.inputs().some(isComplex)) return;
  const hint = 'Put the activation "abs" or a "complex_to_alternating_real" layer before it.';
  layer.fail("its input is complex, and it is translated for real numbers only", hint, "from");
}
