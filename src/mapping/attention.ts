import { Dim } from "../legacy/graph/dim";
import type { Node } from "../legacy/graph/node";
import {
  gating,
  positionalEncoding,
  relativeEncoding,
  type RelativeEncodingFacts,
  selfAttention,
} from "../legacy/layers/attention";
import { library, literal, method, nn } from "../program/build";
import type { Variable } from "../program/program";
import { initialOf } from "./members";
import { dividedOutDim } from "./reduce";
import { translation, unless } from "./translation";
import type { Translator } from "./translator";

function encodingModule(
  to: Translator,
  { facts, layer }: Node<RelativeEncodingFacts>,
  dim: Parameters<typeof nn>[1],
): Variable {
  const { table, clipping } = facts;
  return to.members.module(layer, `relative encoding ${table?.name ?? layer}`, () => ({
    className: "RelativePositionalEncoding",
    args: [
      dim,
      {
        clipping: literal(clipping, "clipping"),
        fixed: table ? undefined : true,
        weightInit: initialOf(table),
      },
    ],
    weights: { weight: table },
  }));
}

export const attentionTranslations = [
  translation(
    positionalEncoding,
    (to, { position, dim }) => nn("sinusoids", to.value(position), { dim: to.dim(dim) }),
    {
      role: "positions",
    },
  ),

  // Attention modules take the encoding's module, so mostly this value is never read.
  translation(relativeEncoding, (to, { queryAxis, keyAxis, dim }, node) => {
    const module = encodingModule(to, node, to.dim(dim));
    if (queryAxis === Dim.singleStep) return module;
    const positions = nn("rangeOverDim", to.dim(queryAxis));
    const isRead = to.plan.nodes.some(
      (other) => !other.is(selfAttention) && other.inputs().includes(node),
    );
    if (!isRead && ![...to.graph.outputNodes.values()].includes(node)) return module;
    to.add([], nn("replaceDim", positions, { from: to.dim(queryAxis), to: to.dim(keyAxis) }));
    return method(module, "forward", { queryAxis: to.dim(queryAxis), keyAxis: to.dim(keyAxis) });
  }),

  translation(selfAttention, (to, facts) => {
    const { x, inDim, axis, heads, keyDim, outDim, weight, causal, dropout } = facts;
    const ownDim = (dim: Dim): ReturnType<typeof to.dim> | undefined =>
      to.dims.areEqual(dim, inDim) ? undefined : to.dim(dim);
    const module = to.module([weight], () => ({
      className: causal ? "CausalSelfAttention" : "SelfAttention",
      args: [
        to.dim(inDim),
        {
          numHeads: to.dim(heads),
          keyDim: ownDim(keyDim),
          valueDim: ownDim(outDim),
          bias: false,
          attentionDropout: dropout ? literal(dropout, "attentionDropout") : undefined,
          weightInit: initialOf(weight),
        },
      ],
      weights: { "qkv.weight": weight },
    }));
    const keyShift =
      facts.keyShift && encodingModule(to, facts.keyShift, to.dim(facts.keyShift.facts.dim));
    const options = { axis: to.dim(axis), keyShift };
    if (!causal) return method(module, "forward", to.value(x), options);
    return to.stateful(axis, undefined, (state) =>
      method(module, "forward", to.value(x), { ...options, state }),
    );
  }),

  translation(gating, (to, { x, dim, activation, gate }, node) =>
    nn("gating", to.value(x), {
      axis: to.unlessOnlyFeature(x, dim),
      activation: activation && library(activation),
      gateActivation: unless(gate, "sigmoid") && library(gate),
      outDim: dividedOutDim(to, dim, node),
    }),
  ),
];
