// Layers that align labels to frames. The loss options that do the same use these too.
import { tf } from "../../../backend";
import { bestPath, framesOf, pathShares, type Topology } from "../../../backend/alignment";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import { Layer } from "../../graph/frame";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";
import { safeLog } from "../math/elementwise";
import { Term } from "../math/term";
import { replacementHint } from "../refused";
import { labelAxis, sequencesOf } from "./edit-distance";
import { timeOf } from "./segmental";

export interface AlignmentFacts extends Topology {
  /** Scores in log space. They need not be normalised. */
  readonly logProbs: Node;
  readonly time: Dim;
  readonly classes: Dim;
  readonly target: Node;
  readonly targetTime: Dim;
}

function eachSequence<T>(
  run: Run,
  facts: AlignmentFacts,
  align: (frames: Float32Array[], labels: number[], topology: Topology) => T,
): T[] {
  const { time, classes } = facts;
  const scores = run.get(facts.logProbs).to([Dim.batch, time, classes]).dataSync<"float32">();
  const labels = sequencesOf(run, run.get(facts.target), facts.targetTime);
  const sequences = framesOf(scores, run.lengths(time), [run.size(time), classes.fixedSize]);
  return sequences.map((frames, row) => align(frames, labels[row], facts));
}

/** -1 where the labels do not fit the frames. */
function bestPaths(run: Run, facts: AlignmentFacts): Tagged {
  const shape = [run.size(Dim.batch), run.size(facts.time)];
  const paths = new Int32Array(shape[0] * shape[1]);
  eachSequence(run, facts, bestPath).forEach((path, row) => paths.set(path, row * shape[1]));
  return new Tagged(tf.tensor(paths, shape, "int32"), [Dim.batch, facts.time]);
}

export const forcedAlign = operation<AlignmentFacts>(
  "forcedAlign",
  { logProbs: "always", target: "always" },
  (run, facts) => bestPaths(run, facts).binary("maximum", 0),
);

export const bestPathScore = operation<AlignmentFacts>(
  "bestPathScore",
  { logProbs: "always", target: "always" },
  (run, facts) => {
    const path = bestPaths(run, facts);
    const scores = run.get(facts.logProbs).gather(facts.classes, path.binary("maximum", 0));
    const possible = Tagged.where(path.binary("less", 0), -Infinity, scores);
    return run.masked(possible, [facts.time], 0).reduce("sum", [facts.time]);
  },
);

export const softAlign = operation<AlignmentFacts>(
  "softAlign",
  { logProbs: "always", target: "always" },
  (run, facts) => {
    const dims = [Dim.batch, facts.time, facts.classes];
    const [rows, frames, classes] = dims.map((dim) => run.size(dim));
    const shares = new Float32Array(rows * frames * classes);
    eachSequence(run, facts, pathShares).forEach((sequence, row) => {
      sequence.forEach((frame, time) => shares.set(frame, (row * frames + time) * classes));
    });
    return new Tagged(tf.tensor(shares, [rows, frames, classes]), dims);
  },
);

export const needsSprint = "it needs Sprint to align";

/** Stops the net only if an output reads it: a loss that does is left out with a notice. */
export const sprintAlign = operation<{ x: Node }>("sprintAlign", { x: "always" }, (run, _, node) =>
  run.fail(node, needsSprint, replacementHint("fast_bw")),
);

/** A negative `blank` counts from the last class. */
export function alignmentOf(
  layer: LayerBuilder,
  logProbs: Node,
  [target, key]: readonly [Node, string],
  { blank, mergeRepeated }: Topology,
): AlignmentFacts {
  const [time, classes] = [timeOf(layer, logProbs), layer.feature(logProbs)];
  const [size, labels] = [classes.fixedSize, target.data.sparseDim];
  if (logProbs.data.dims.length !== 3) {
    layer.fail(`its scores ${logProbs.data} must have just a batch, a time and a feature axis`);
  }
  if (labels?.size && labels.size !== size && labels.size !== size - 1) {
    layer.scope.resolver.externData.learnSize(labels, size - 1);
    layer.refuse(key, `It has ${labels.size} classes, and the scores have ${size} with the blank.`);
  }
  if (blank >= size || blank < -size) layer.fail(`the blank ${blank} is not among ${size} classes`);
  const targetTime = labelAxis(layer, target, key);
  return {
    logProbs,
    time,
    classes,
    target,
    targetTime,
    blank: (blank + size) % size,
    mergeRepeated,
  };
}

export const perSequence = new Data({ dims: [Dim.batch] });

const inputType = option.oneOf("log_prob", "prob");

const forcedAlignLayer = layerClass({
  name: "forced_align",
  becomes: "`nn.forcedAlign`; its part `scores`, `nn.bestPathScore`",
  options: {
    ...inputOptions,
    align_target: option.layer,
    topology: option.oneOf("ctc", "rna"),
    input_type: inputType,
    blank_idx: option.integer.or(-1),
    blank_included: option.noEffect("the sizes show it"),
  },
  build(layer, options) {
    const x = layer.input();
    const facts = alignmentOf(
      layer,
      options.input_type === "prob" ? safeLog(layer, x) : x,
      [layer.read(options.align_target, "align_target"), "align_target"],
      { blank: options.blank_idx, mergeRepeated: options.topology === "ctc" },
    );
    const scores = new Layer(
      `${layer.path}/scores`,
      "forced_align",
      layer.add(bestPathScore, facts, perSequence),
    );
    layer.subLayer = (name) => (name === "scores" ? scores : undefined);
    const data = new Data({ dims: [facts.time, Dim.batch], sparseDim: facts.classes });
    return layer.add(forcedAlign, facts, data);
  },
});

const topologyOptions = {
  blank_idx: option.integer.or(-1),
  label_loop: option.flag.or(true),
  ctc_merge_repeated: option.flag.optional,
};

const fastBaumWelch = layerClass({
  name: "fast_bw",
  becomes: "`nn.softAlign`, for CTC; a loss on an alignment from Sprint gets a notice",
  options: {
    ...inputOptions,
    align_target: option.oneOf("ctc", "sprint"),
    align_target_key: option.text.optional,
    ctc_opts: option.dictOf(topologyOptions),
    input_type: inputType.or("log_prob"),
    am_scale: option.number.or(1),
    min_prob: option.number.or(0),
    sprint_opts: option.noEffect("belongs to Sprint"),
    tdp_scale: option.noEffect("belongs to Sprint"),
    staircase_seq_len_source: option.refused("the only topology is CTC's"),
  },
  build(layer, options) {
    const x = layer.input();
    const data = x.data.moving(timeOf(layer, x), 0);
    if (options.align_target === "sprint") return layer.add(sprintAlign, { x }, data);
    const { blank_idx, label_loop, ctc_merge_repeated } = layer.nestedOptions(
      topologyOptions,
      options.ctc_opts,
      "ctc_opts",
    );
    const given = new Term(layer, options.input_type === "prob" ? safeLog(layer, x) : x);
    const floored = options.min_prob ? given.binary("maximum", Math.log(options.min_prob)) : given;
    const facts = alignmentOf(
      layer,
      floored.mul(options.am_scale).node,
      [layer.target(options.align_target_key), "align_target_key"],
      { blank: blank_idx, mergeRepeated: ctc_merge_repeated ?? label_loop },
    );
    return layer.add(softAlign, facts, data);
  },
});

export const alignmentLayers = [forcedAlignLayer, fastBaumWelch];
