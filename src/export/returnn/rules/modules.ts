// Modules for which RETURNN has one layer. A rule that gives false leaves it to the primitives.
import * as nn from "../../../nn";
import { isDynamic } from "../../trace";
import type { Call, ModuleCall } from "../../trace/calls";
import { Refusal } from "../../trace/refusal";
import type { Layer, Options, Traits } from "../layers";
import { initializerOf, storedAs, trainingOptions, unless } from "../parameters";
import type { Writer } from "../writer";
import { convOptions, type ConvSettings } from "./conv";
import { inDimFor } from "./rule";

export type ModuleRule<M, Args extends unknown[]> = (
  writer: Writer,
  module: M,
  args: Args,
  call: ModuleCall,
) => boolean;

type OfTensor<M> = ModuleRule<M, [nn.Tensor]>;

export function present<T>(...items: (T | undefined)[]): T[] {
  return items.filter((item) => item !== undefined);
}

/** RETURNN's matrices are over the input and then the output. */
export function isUpright({ weight, inDim, outDim, transposed }: nn.Linear): boolean {
  if (transposed) return false;
  const [rows, columns] = weight.dims;
  return (
    rows.equals(inDim) && columns.equals(outDim) && rows.matchPriority >= columns.matchPriority
  );
}

/** `x` as the input of a matrix over `inDim`, with the `in_dim` that the layer needs. */
export function matrixInput(
  writer: Writer,
  x: nn.Tensor,
  inDim: nn.Dim,
): { from: Layer; in_dim?: nn.Dim } {
  if (x.dtype !== "float32" && !(x.has(inDim) && !x.sparseDim)) {
    return { from: writer.layerOf(nn.setSparseDim(x, x.sparseDim ?? inDim)) };
  }
  const from = writer.layerOf(nn.cast(x, "float32"));
  return { from, in_dim: inDimFor(from, inDim) };
}

function weightsOf(
  module: nn.Linear | nn.Conv,
  biasName: string,
): { options?: Options; traits: Partial<Traits> } {
  const { weight, bias, outDim } = module;
  const training = trainingOptions(present(weight, bias));
  const options = training && {
    with_bias: bias ? undefined : false,
    forward_weights_init: unless(initializerOf(weight), "glorot_uniform"),
    bias_init: bias && unless(initializerOf(bias), 0),
    ...training,
  };
  const variables = present(storedAs("W", weight), bias && storedAs(biasName, bias));
  return { options, traits: { label: "", module, variables, feature: outDim } };
}

export const linearRule: OfTensor<nn.Linear> = (writer, module, [x], call) => {
  const { options, traits } = weightsOf(module, "b");
  if (!options || !isUpright(module)) return false;
  const settings = { ...matrixInput(writer, x, module.inDim), out_dim: module.outDim, ...options };
  writer.assign(call.result as nn.Tensor, writer.create("linear", settings, traits));
  return true;
};

/** Of the first primitive of this name within `calls`. */
function optionsOf(name: string, calls: readonly Call[] = []): unknown {
  for (const call of calls) {
    const found =
      call.kind === "primitive"
        ? call.name === name && call.options
        : "body" in call && optionsOf(name, call.body);
    if (found) return found;
  }
  return undefined;
}

export const convRule: OfTensor<nn.Conv> = (writer, module, [x], call) => {
  const { options, traits } = weightsOf(module, "bias");
  if (!options) return false;
  const [y] = call.result as [nn.Tensor];
  const settings = optionsOf("conv", call.body) as ConvSettings;
  const source = settings.maskPadding === false ? x : nn.maskPadding(x, { axis: settings.axis });
  const all = { ...convOptions(writer, source, settings), ...options };
  writer.assign(y, writer.create("conv", all, traits));
  return true;
};

export const layerNormRule: OfTensor<nn.LayerNorm> = (writer, module, [x], call) => {
  const { scale, bias, dims, epsilon } = module;
  if (dims.length !== 1 || scale?.initial !== 1 || bias?.initial !== 0) return false;
  const training = trainingOptions([scale, bias]);
  if (!training) return false;
  const options = {
    ...matrixInput(writer, x, dims[0]),
    epsilon: unless(epsilon, 1e-6),
    ...training,
  };
  const variables = [storedAs("scale", scale), storedAs("bias", bias)];
  const traits = { label: "", module, variables, feature: options.from.feature };
  writer.assign(call.result as nn.Tensor, writer.create("layer_norm", options, traits));
  return true;
};

export const batchNormRule: OfTensor<nn.BatchNorm> = (writer, module, [x], call) => {
  const { dims, runningMean, runningVariance, options } = module;
  const { maskPadding = true, useSample = 0, forceSample = false, unbiasedVariance } = options;
  const masks = maskPadding && x.dims.some(isDynamic);
  if (dims.length !== 1 || (masks && x.dims.filter(isDynamic).length > 1)) {
    throw new Refusal("a BatchNorm over several feature dims, or masked along several dims,");
  }
  x.axisOf(dims[0]);
  const statistics = [runningMean, runningVariance];
  // A scale and a bias that are trained differently are applied after the layer.
  const joint = trainingOptions(present(module.scale, module.bias), statistics);
  const [scale, bias] = joint ? [module.scale, module.bias] : [];
  // RETURNN takes a fused kernel where it can, which has the unbiased variance and no variants.
  const canFuse = !masks && scale && bias && useSample === 0 && !forceSample;
  const { delayUpdate = true, updateOnlyInTraining = true } = options;
  if (unbiasedVariance && !(canFuse && (delayUpdate || updateOnlyInTraining))) {
    throw new Refusal("a BatchNorm with unbiasedVariance and further variants");
  }
  const avoidsFusing = canFuse && !unbiasedVariance;
  const order = [...x.dims.filter((dim) => !dim.equals(dims[0])), dims[0]];
  const source = writer.layerOf(x);
  const from = avoidsFusing ? writer.add("transpose", { from: source, perm: order }) : source;
  const shape = avoidsFusing ? order.map((dim) => (dim === dims[0] ? dim.size : 1)) : undefined;
  const stored = { mean: runningMean, variance: runningVariance, gamma: scale, beta: bias };
  const variables = Object.entries(stored).flatMap(([name, parameter]) =>
    parameter ? storedAs(`batch_norm/${avoidsFusing ? "" : "v2_"}${name}`, parameter, shape) : [],
  );
  const settings = {
    from,
    in_dim: inDimFor(from, dims[0]),
    masked_time: masks,
    momentum: options.momentum ?? 0.1,
    epsilon: unless(options.epsilon, 1e-3),
    use_std: scale ? undefined : false,
    use_shift: bias ? undefined : false,
    gamma_init: scale && unless(initializerOf(scale), 1),
    beta_init: bias && unless(initializerOf(bias), 0),
    use_sample: unless(useSample, 0),
    force_sample: unless(forceSample, false),
    delay_sample_update: unless(delayUpdate, true),
    update_sample_only_in_training: unless(updateOnlyInTraining, true),
    param_version: avoidsFusing ? 1 : undefined,
    ...joint,
  };
  const layer = writer.create("batch_norm", settings, { label: "", variables, feature: dims[0] });
  let y = writer.bind(x, layer);
  if (!joint && module.scale) y = y.mul(module.scale);
  writer.assign(call.result as nn.Tensor, !joint && module.bias ? y.add(module.bias) : y);
  return true;
};
