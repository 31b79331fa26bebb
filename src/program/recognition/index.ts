import type { FlatProgram } from "../program";
import { causalSelfAttention, selfAttention } from "./attention";
import { forgetParts } from "./free-dims";
import { recogniseInitialisers } from "./initialisers";
import { embedding, gating, linear } from "./linear";
import { nameAfterSubnetworks } from "./names";
import { layerNorm } from "./norm";
import { raise } from "./raise";
import { relativeSelfAttention } from "./relative-attention";

/** Finds the modules of nn that a net spells out as variables and arithmetic. */
export function recogniseModules<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  const layers = raise(recogniseInitialisers(flat), [linear, embedding, layerNorm, gating]);
  const whole = raise(layers, [selfAttention, causalSelfAttention, relativeSelfAttention]);
  return nameAfterSubnetworks(whole === layers ? whole : forgetParts(whole, layers));
}
