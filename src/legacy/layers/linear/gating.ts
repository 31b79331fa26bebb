import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import type { UnaryKernel } from "../../run/tagged";
import { piece, splitInto } from "../axes/joining";
import { activate, applyBinary, unaryKernels } from "../math/elementwise";
import { dividedFeature } from "../math/reduce";

type Activation = Exclude<UnaryKernel, "neg" | "not">;

export interface GatingFacts {
  readonly x: Node;
  readonly dim: Dim;
  /** For the first half of the features. */
  readonly activation?: Activation;
  /** For the second half, which scales the first. */
  readonly gate: Activation;
}

export const gating = operation<GatingFacts>(
  "gating",
  { x: "always" },
  (run, { x, dim, activation, gate }, node) => {
    const size = dim.fixedSize / 2;
    const [value, opening] = [0, size].map((start) =>
      run.get(x).slice(dim, start, start + size, node.data.feature),
    );
    return (activation ? value.unary(activation) : value).mul(opening.unary(gate));
  },
);

function kernelOf(name: string): Activation | undefined {
  const found = unaryKernels.get(name);
  return found === "neg" || found === "not" ? undefined : found;
}

const gatingLayer = layerClass({
  name: "gating",
  becomes: "`nn.gating`",
  options: {
    ...inputOptions,
    activation: option.text.or("identity"),
    gate_activation: option.text.or("sigmoid"),
  },
  build(layer, options) {
    const x = layer.input();
    const dim = layer.feature(x);
    const outDim = dividedFeature(layer, dim, 2);
    const data = x.data.with({ feature: dim }).replacing(dim, outDim);
    const [activation, gate] = [options.activation, options.gate_activation].map(kernelOf);
    if (gate && (activation || ["identity", "none"].includes(options.activation)))
      return layer.add(gating, { x, dim, activation, gate }, data);
    const of = layer.add(splitInto, { x, axis: dim, outDims: [outDim, outDim] }, x.data);
    const [value, opening] = (["activation", "gate_activation"] as const).map((key, index) => {
      const half = activate(layer, layer.add(piece, { of, index }, data), options[key], key);
      return half.data.dtype === "bool" ? layer.refuse(key, "It must give numbers.") : half;
    });
    return applyBinary(layer, "mul", value, opening);
  },
});

export const gatingLayers = [gatingLayer];
