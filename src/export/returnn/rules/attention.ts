// Self-attention, and the history of frames that a causal one looks back on.
import * as nn from "../../../nn";
import type { KeyShiftOptions } from "../../../nn/attention/self-attention";
import type { StepOptions } from "../../../nn/sequence/frames";
import { isDynamic } from "../../trace";
import type { HistoryCall } from "../../trace/calls";
import type { Layer } from "../layers";
import { initializerOf, storedAs, trainingOptions, unless } from "../parameters";
import type { Writer } from "../writer";
import { keepStateWithin } from "./loop-state";
import { isUpright, matrixInput, type ModuleRule, present } from "./modules";
import { growingDims } from "./sources";

/** The token of a history stands for a state that RETURNN keeps to itself. */
function hide(writer: Writer, state: nn.LayerState, module?: object): void {
  writer.assign(nn.statePart(state, "history"), writer.create("hidden", {}, { module }));
}

function isEmpty(state: nn.LayerState | undefined): boolean {
  return present(...Object.values(state ?? {})).length === 0;
}

function keyShiftLayer(
  writer: Writer,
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
  return writer.create("relative_positional_encoding", options, traits);
}

export const selfAttentionRule: ModuleRule<
  nn.SelfAttention | nn.CausalSelfAttention,
  [nn.Tensor, StepOptions & KeyShiftOptions]
> = (writer, module, [x, { axis, state, keyShift }], { result }) => {
  const { qkv, headsDim, headKeyDim, valueDim } = module;
  const isStep = axis === nn.singleStepDim;
  const isCausal = module instanceof nn.CausalSelfAttention;
  const rows = isStep ? [nn.batchDim] : [nn.batchDim, axis];
  const fits = x.dims.length === rows.length + 1 && [...rows, qkv.inDim].every((dim) => x.has(dim));
  const isPlaced = isStep
    ? isCausal && writer.net.kind === "loop"
    : isDynamic(axis) && isEmpty(state) && writer.net.kind !== "loop";
  if (qkv.bias || module.broadcastDropout || !isUpright(qkv) || !fits || !isPlaced) return false;
  // RETURNN's layer takes that value from the config, for all layers at once.
  if (module.maskValue !== undefined) return false;

  const input = matrixInput(writer, x, qkv.inDim);
  const options = {
    ...input,
    out_dim: valueDim,
    num_heads: headsDim.size,
    total_key_dim: headsDim.size * headKeyDim.size,
    attention_left_only: unless(isCausal, false),
    attention_dropout: unless(module.attentionDropout, 0),
    key_shift: keyShift && keyShiftLayer(writer, input.from, keyShift, module),
    forward_weights_init: unless(initializerOf(qkv.weight), "glorot_uniform"),
    ...trainingOptions([qkv.weight]),
  };
  const traits = { label: "", module, variables: [storedAs("QKV", qkv.weight)], feature: valueDim };
  const layer = writer.create("self_attention", options, traits);
  const heads = writer.blank({ dims: [...rows, valueDim] }, layer);
  const [y, next] = isCausal ? (result as [nn.Tensor, nn.LayerState]) : [result as nn.Tensor];
  writer.assign(y, module.proj?.forward(heads) ?? heads);
  if (next) hide(writer, next, module);
  if (next && isStep) keepStateWithin(writer, layer, state, next);
  return true;
};

export function writeHistory(writer: Writer, { axis, growing, given, state }: HistoryCall): void {
  hide(writer, state);
  for (const [x, frames] of growing) {
    growingDims.add(axis);
    const from = writer.layerOf(x.has(nn.batchDim) ? x : nn.expandDim(x, { dim: nn.batchDim }));
    const layer = writer.create(
      "cum_concat",
      { from, out_spatial_dim: axis },
      { label: "history" },
    );
    keepStateWithin(writer, layer, given, state);
    writer.assign(frames, layer);
  }
}
