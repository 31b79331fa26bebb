import { Dim } from "../../legacy/graph/dim";
import type { Node } from "../../legacy/graph/node";
import { selfAttention } from "../../legacy/layers/attention/layers";
import {
  positionalEncoding,
  relativeEncoding,
  type RelativeEncodingFacts,
} from "../../legacy/layers/attention/positional";
import { construct, literal, method, nn } from "../../program/build";
import type { Variable } from "../../program/program";
import type { Computed, Holding, InstanceOf } from "../../program/vocabulary";
import { initialOf } from "../members";
import { translation } from "../translation";
import type { Translator } from "../translator";

export function encodingModule(
  to: Translator,
  { facts, layer }: Node<RelativeEncodingFacts>,
  dim: Computed,
): Variable & Holding<InstanceOf<"RelativePositionalEncoding">> {
  const { table, clipping } = facts;
  return to.members.module(layer, `relative encoding ${table?.name ?? layer}`, () => ({
    value: construct("RelativePositionalEncoding", dim, {
      clipping: literal(clipping, "clipping"),
      fixed: table ? undefined : true,
      weightInit: initialOf(table),
    }),
    weights: { weight: table },
  }));
}

export const positionalTranslations = [
  translation(
    positionalEncoding,
    (to, { position, dim }) => nn("sinusoids", to.value(position), { dim: to.dim(dim) }),
    {
      role: "positions",
    },
  ),

  // Attention modules take the encoding's module, so mostly this value is never read.
  translation(relativeEncoding, (to, { queryAxis, keyAxis, dim, queryOffset }, node) => {
    const module = encodingModule(to, node, to.dim(dim));
    if (queryAxis === Dim.singleStep) return module;
    const positions = nn("rangeOverDim", to.dim(queryAxis));
    const isRead = to.plan.nodes.some(
      (other) => !other.is(selfAttention) && other.inputs().includes(node),
    );
    if (!isRead && ![...to.graph.outputNodes.values()].includes(node)) return module;
    const axes = { queryAxis: to.dim(queryAxis), keyAxis: to.dim(keyAxis) };
    if (keyAxis.traits.copyOf === queryAxis)
      to.add([], nn("replaceDim", positions, { from: axes.queryAxis, to: axes.keyAxis }));
    return method(module, "forward", { ...axes, queryOffset });
  }),
];
