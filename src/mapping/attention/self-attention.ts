import { Dim } from "../../legacy/graph/dim";
import { selfAttention } from "../../legacy/layers/attention/layers";
import { construct, literal, method } from "../../program/build";
import { initialOf } from "../members";
import { translation } from "../translation";
import { encodingModule } from "./positional";
import type { Computed } from "../../program/vocabulary";
import { carrying } from "../carried-state";

export const selfAttentionTranslations = [
  translation(selfAttention, (to, facts) => {
    const { x, inDim, axis, heads, keyDim, outDim, weight, causal, dropout } = facts;
    const ownDim = (dim: Dim): ReturnType<typeof to.dim> | undefined =>
      to.dims.areEqual(dim, inDim) ? undefined : to.dim(dim);
    const module = to.module([weight], () => ({
      value: construct(causal ? "CausalSelfAttention" : "SelfAttention", to.dim(inDim), {
        numHeads: to.dim(heads),
        keyDim: ownDim(keyDim),
        valueDim: ownDim(outDim),
        bias: false,
        maskValue: facts.maskValue,
        attentionDropout: dropout ? literal(dropout, "attentionDropout") : undefined,
        weightInit: initialOf(weight),
      }),
      weights: { "qkv.weight": weight },
    }));
    const keyShift =
      facts.keyShift && encodingModule(to, facts.keyShift, to.dim(facts.keyShift.facts.dim));
    const options = { axis: to.dim(axis), keyShift };
    if (!causal) return method(module, "forward", to.value(x), options);
    const forget = facts.forgets || undefined;
    const call = (state?: Computed): Computed =>
      method(module, "forward", to.value(x), { ...options, state, forget });
    if (!facts.keeps) return to.stateful(axis, undefined, call);
    to.note("RETURNN also attended to the padding of earlier batches; this does not.");
    return carrying(to, facts.keeps.key, undefined, (state) => [
      to.stateful(axis, state, call),
      to.states.get(to.current)!,
    ]);
  }),
];
