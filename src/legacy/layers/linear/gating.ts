import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import type { UnaryKernel } from "../../run/tagged";
import { unaryKernels } from "../math/elementwise";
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

const gatingLayer = layerClass({
  name: "gating",
  becomes: "`nn.gating`",
  options: {
    ...inputOptions,
    activation: option.text.or("identity"),
    gate_activation: option.text.or("sigmoid"),
  },
  build(layer, options) {
    const kernel = (key: "activation" | "gate_activation"): Activation => {
      const found = unaryKernels.get(options[key]);
      return found && found !== "neg" && found !== "not"
        ? found
        : layer.refuse(key, 'It takes a function such as "tanh".');
    };
    const x = layer.input();
    const dim = layer.feature(x);
    const activation = ["identity", "none"].includes(options.activation)
      ? undefined
      : kernel("activation");
    const data = x.data.with({ feature: dim }).replacing(dim, dividedFeature(layer, dim, 2));
    return layer.add(gating, { x, dim, activation, gate: kernel("gate_activation") }, data);
  },
});

export const gatingLayers = [gatingLayer];
