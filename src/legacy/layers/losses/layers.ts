// Layers whose output is the loss of each frame.
import { Dict } from "../../../read/values";
import { quote } from "../../../support/problems";
import { Layer } from "../../graph/frame";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { layerClass } from "../../resolve/layer-class";
import { commonLossOptions, type LossInputs } from "../../resolve/losses";
import { option } from "../../resolve/options";
import { view } from "../../run/core-operations";
import { ctcLossLayer } from "../alignment/ctc";
import { conformed } from "../math/matching";
import { Term } from "../math/term";
import { crossEntropy, frameTarget, logitsOf } from "./frame-wise";

/** 1 where the best class is not the target's. */
function frameError(layer: LayerBuilder, inputs: LossInputs): Node {
  const best = (x: Node): Term => new Term(layer, x).reduce("argMax", [layer.feature(x)]);
  const target = frameTarget(layer, inputs);
  const wanted = target.data.dtype === "float32" ? best(target) : new Term(layer, target);
  const chosen = best(logitsOf(inputs) ?? inputs.output);
  return chosen.binary("notEqual", wanted).cast("float32").node;
}

const lossLayer = layerClass({
  name: "loss",
  becomes: "the loss of each frame; its part `error`, 1 where the best class is wrong",
  options: {
    // RETURNN can give no other loss the shape of the frames.
    loss_: option.oneOf("ce", "mse", "mean_l1", "as_is"),
    loss_opts_: option.dict.optional,
    target_: option.text.optional,
    use_error: option.flag.or(false),
  },
  build(layer, options) {
    const [output] = layer.sources(1);
    const { lossClasses } = layer.scope.resolver.library;
    const definition = lossClasses.get(options.loss_) ?? layer.refuse("loss_", "It is not known.");
    const values = layer.nestedOptions(
      { ...commonLossOptions, ...definition.options },
      options.loss_opts_ ?? new Dict(),
      `loss ${quote(definition.name)}`,
    );
    const name = options.target_ ?? layer.scope.resolver.externData.defaultTarget;
    const inputs: LossInputs = {
      output,
      target: () => layer.target(name.startsWith("layer:") ? name : `data:${name}`),
      lift: (node) => node,
      carrier: layer.layer(layer.sourceNames[0]),
      layer: () => undefined,
      flattens: false,
    };
    const parts: Record<string, Node | undefined> = {
      loss: definition.build(layer, inputs, values)?.node,
      error: definition.needsTarget ? frameError(layer, inputs) : undefined,
    };
    const layers = new Map(
      Object.entries(parts).flatMap(([key, node]) =>
        node ? [[key, new Layer(`${layer.path}/${key}`, "loss", node)] as const] : [],
      ),
    );
    layer.subLayer = (key) => layers.get(key);
    const key = options.use_error ? "error" : "loss";
    const node = parts[key] ?? layer.refuse("loss_", `That loss has no ${key} value.`);
    return layer.add(view, { x: node, alsoComputes: [output] }, node.data);
  },
});

const sparseCrossEntropy = layerClass({
  name: "sparse_softmax_cross_entropy_with_logits",
  becomes: "`nn.crossEntropy`",
  defaultSources: [],
  options: { logits: option.layer, targets: option.layer, axis: option.axes.or("F") },
  build(layer, options) {
    const scores = layer.read(options.logits, "logits");
    const classes = layer.axis(scores, options.axis);
    const data = scores.data.without(classes);
    const target = conformed(layer, layer.read(options.targets, "targets"), data);
    const { sparseDim, dtype } = target.data;
    if (dtype !== "int32" || (sparseDim && sparseDim.size !== classes.size)) {
      if (sparseDim) layer.learnSizes(sparseDim, classes);
      layer.refuse("targets", `It is ${target.data}, and must hold labels of ${classes}.`);
    }
    const facts = { scores, classes, target, smoothing: 0, focalFactor: 0 };
    return layer.add(crossEntropy, { ...facts, scoresAre: "logits" }, data);
  },
});

export const lossLayers = [lossLayer, sparseCrossEntropy, ctcLossLayer];
