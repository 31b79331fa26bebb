// Layers that tell of training, or act only in it.
import * as kernels from "../../../backend";
import { Data } from "../../graph/data";
import type { Node } from "../../graph/node";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { viewed } from "../axes/views";
import { conformed } from "../math/matching";
import { Term } from "../math/term";
import { numberOrLayer } from "../sequence/lengths";
import { applySelect } from "../math/elementwise";
import type { LayerBuilder } from "../../resolve/builder";

/** RETURNN's `cond_on_train`. */
export const onTraining = operation<{ x: Node; training: Node }>(
  "onTraining",
  { x: "always", training: "training" },
  (run, { x, training }) => run.get(run.training ? training : x),
);

/** The number of updates so far. The old graph is always at its first. */
export const globalStep = operation<object>("globalStep", {}, () => Tagged.scalar(0, "int32"));

export const trainFlag = operation<object>("trainFlag", {}, (run) =>
  Tagged.scalar(Boolean(run.training), "bool"),
);

export const scaleGradient = operation<{ x: Node; factor: number }>(
  "scaleGradient",
  { x: "always" },
  (run, facts) => run.get(facts.x).map((tensor) => kernels.scaleGradient(tensor, facts.factor)),
);

/** For `only_on_eval`: the loss, or zero in training. */
export function outsideTraining(layer: LayerBuilder, loss: Node): Node {
  const flag = layer.add(trainFlag, {}, new Data({ dims: [], dtype: "bool" }));
  return viewed(layer, applySelect(layer, flag, 0, loss), loss.data);
}

const trainFlagLayer = layerClass({
  name: "train_flag",
  becomes: "`nn.trainFlag`",
  defaultSources: [],
  options: {},
  build: (layer) => layer.add(trainFlag, {}, new Data({ dims: [], dtype: "bool" })),
});

const globalTrainStep = layerClass({
  name: "global_train_step",
  becomes: "`nn.globalStep`",
  defaultSources: [],
  options: {},
  build(layer) {
    const hint = "nn.trainStep counts it up; call nn.setGlobalStep to resume.";
    layer.notice("the step count starts at 0, whatever the checkpoint holds", hint);
    return layer.add(globalStep, {}, new Data({ dims: [], dtype: "int32" }));
  },
});

const changesGradient = option.noticed("it changes the gradient only");

const scaledGrad = layerClass({
  name: "scaled_grad",
  becomes: "`nn.scaleGradient`; `shift` and `clip_max_axis` get a notice",
  options: {
    ...inputOptions,
    scale: option.numberOrLayer,
    shift: changesGradient,
    scale_shift_by_sum_over_axis: option.noticed("belongs to shift"),
    clip_max_axis: changesGradient,
  },
  build(layer, options) {
    for (const key of ["shift", "clip_max_axis"] as const) {
      if (options[key]) layer.notice(`${key} acts in training only, and is not carried over`);
    }
    const x = new Term(layer, layer.input());
    const factor = numberOrLayer(layer, options.scale, "scale");
    if (factor === 0) return x.frozen().node;
    if (typeof factor === "number") return layer.add(scaleGradient, { x: x.node, factor }, x.data);
    const [value, scale] = [x.frozen(), new Term(layer, conformed(layer, factor, x.data))];
    return value.add(x.sub(value).mul(scale.frozen())).as(x.data);
  },
});

const metaLossOptions = {
  ...inputOptions,
  meta_loss_scale: option.noticed("belongs to a loss that is not carried over"),
};

const syntheticGradient = layerClass({
  name: "synthetic_gradient",
  becomes: "its input, with a notice: training uses the true gradient",
  options: { ...metaLossOptions, gradient: option.layer },
  build(layer, { gradient }) {
    const x = layer.input();
    layer.read(gradient, "gradient");
    layer.notice("its input passes through, and training uses the true gradient in its place");
    return viewed(layer, x, x.data);
  },
});

const tikhonov = layerClass({
  name: "tikhonov_regularization",
  becomes: "its input, with a notice: nn has no loss on a gradient",
  options: metaLossOptions,
  build(layer) {
    const x = layer.input();
    layer.variable("dummy", [], { init: "glorot_uniform" });
    layer.notice("its input passes through, and its loss on the gradient is not carried over");
    return viewed(layer, x, x.data);
  },
});

export const trainingLayers = [
  trainFlagLayer,
  globalTrainStep,
  scaledGrad,
  syntheticGradient,
  tikhonov,
];
