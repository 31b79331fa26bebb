// Self-attention, and the history of frames that a causal one looks back on.
import * as nn from "../../nn";
import type { KeyShiftOptions } from "../../nn/attention/self-attention";
import type { History } from "../../nn/loop/history";
import type { StepOptions } from "../../nn/sequence/frames";
import type { Layer } from "../layers";
import { initializerOf, storedAs, trainingOptions, unless } from "../parameters";
import { Refusal, type Tracer } from "../tracer";
import { keepStateWithin } from "./loop-state";
import { isUpright, matrixInput, type ModuleRule, present } from "./modules";
import { isDynamic } from "./rule";
import { growingDims } from "./sources";

/** Stands for a state that RETURNN keeps to itself. */
function token(tracer: Tracer, module?: object): nn.LayerState {
  const layer = tracer.create("hidden", {}, { module });
  return new nn.LayerState({ history: tracer.blank({ dims: [] }, layer) });
}

function isEmpty(state: nn.LayerState | undefined): boolean {
  return present(...Object.values(state ?? {})).length === 0;
}

function keyShiftLayer(
  tracer: Tracer,
  from: Layer,
  { weight, outDim, clipping }: nn.RelativePositionalEncoding,
  module: object,
): Layer {
  const table = weight && {
    forward_weights_init: unless(initializerOf(weight), "glorot_uniform"),
    ...trainingOptions([weight]),
  };
  const options = { from, out_dim: outDim, clipping, ...(table ?? { fixed: true }) };
  const variables = weight && [storedAs("encoding_matrix", weight)];
  const traits = { label: "key_shift", module, variables };
  return tracer.create("relative_positional_encoding", options, traits);
}

export const selfAttentionRule: ModuleRule<
  nn.SelfAttention | nn.CausalSelfAttention,
  [nn.Tensor, StepOptions & KeyShiftOptions]
> = (tracer, module, [x, { axis, state, keyShift }]) => {
  const { qkv, headsDim, headKeyDim, valueDim } = module;
  const isStep = axis === nn.singleStepDim;
  const isCausal = module instanceof nn.CausalSelfAttention;
  const rows = isStep ? [nn.batchDim] : [nn.batchDim, axis];
  const fits = x.dims.length === rows.length + 1 && [...rows, qkv.inDim].every((dim) => x.has(dim));
  const isPlaced = isStep
    ? isCausal && tracer.net.kind === "loop"
    : isDynamic(axis) && isEmpty(state) && tracer.net.kind !== "loop";
  if (qkv.bias || !isUpright(qkv) || !fits || !isPlaced) return undefined;
  // RETURNN's layer takes that value from the config, for all layers at once.
  if (module.maskValue !== undefined) return undefined;

  const input = matrixInput(tracer, x, qkv.inDim);
  const options = {
    ...input,
    out_dim: valueDim,
    num_heads: headsDim.size,
    total_key_dim: headsDim.size * headKeyDim.size,
    attention_left_only: unless(isCausal, false),
    attention_dropout: unless(module.attentionDropout, 0),
    key_shift: keyShift && keyShiftLayer(tracer, input.from, keyShift, module),
    forward_weights_init: unless(initializerOf(qkv.weight), "glorot_uniform"),
    ...trainingOptions([qkv.weight]),
  };
  const traits = { label: "", module, variables: [storedAs("QKV", qkv.weight)], feature: valueDim };
  const layer = tracer.create("self_attention", options, traits);
  const heads = tracer.blank({ dims: [...rows, valueDim] }, layer);
  const y = module.proj?.forward(heads) ?? heads;
  if (!isCausal) return y;
  const next = token(tracer, module);
  if (isStep) keepStateWithin(tracer, layer, state, next);
  return [y, next];
};

export function historyRule(
  tracer: Tracer,
  added: Record<string, nn.Tensor>,
  { axis, state }: StepOptions,
): History<string> {
  const isStep = axis === nn.singleStepDim;
  if (isStep ? tracer.net.kind !== "loop" : !isEmpty(state)) {
    throw new Refusal("a history of frames that is continued outside an nn.Loop");
  }
  const next = token(tracer);
  const framesBy = (make: (x: nn.Tensor) => nn.Tensor): Record<string, nn.Tensor> =>
    Object.fromEntries(Object.entries(added).map(([name, x]) => [name, make(x)]));
  if (!isStep) {
    const outDim = nn.SpatialDim("history");
    nn.rangeFromLength(nn.rangeOverDim(axis).add(1), { outDim });
    const frames = framesBy((x) => nn.replaceDim(x, { from: axis, to: outDim }));
    return { frames, axis: outDim, valid: undefined, state: next };
  }
  const dim = nn.SpatialDim("history").bind({ size: 1 });
  growingDims.add(dim);
  const frames = framesBy((x) => {
    const from = tracer.layerOf(x.has(nn.batchDim) ? x : nn.expandDim(x, { dim: nn.batchDim }));
    const layer = tracer.create("cum_concat", { from, out_spatial_dim: dim }, { label: "history" });
    keepStateWithin(tracer, layer, state, next);
    return tracer.blank({ ...x, dims: [...new Set([nn.batchDim, dim, ...x.dims])] }, layer);
  });
  return { frames, axis: dim, valid: undefined, state: next };
}
