import * as kernels from "../../backend";
import { tf } from "../../backend";
import { Dim } from "../graph/dim";
import { type Node, operation } from "../graph/node";
import type { LayerBuilder } from "../resolve/builder";
import { layerClass } from "../resolve/layer-class";
import { option, type OptionValues } from "../resolve/options";
import { Beam } from "../run/beam";
import { Tagged } from "../run/tagged";
import { activate, applyBinary, safeLog } from "./math";
import { externData } from "./sources";
import { loopOf, unstack } from "./steps";
import { behindViews, viewed } from "./views";

export interface ChoiceFacts {
  /** The extern data that a search stands in for. */
  readonly targetKey?: string;
  readonly beamSize: number;
  /** Zero for no length normalisation. */
  readonly lengthExponent: number;
  readonly scoring: { readonly target: Node };
  readonly searching: { readonly logProbs: Node };
}

/** The score of a label after the end, but for label 0. */
const impossible = -1e30;

export const choice = operation<ChoiceFacts>("choice", (run, facts, node) => {
  if (run.mode === "scoring") return run.get(facts.scoring.target);
  const { logProbs } = facts.searching;
  const loop = loopOf(run, node);
  const classes = logProbs.data.feature as Dim;
  const count = classes.fixedSize;
  const parent = run.beam;
  const width = parent?.size ?? 1;

  // An ended hypothesis has its score stretched, so that it competes as if it were one step longer.
  const ended = loop.endedRows;
  const stretch = Math.fround(((loop.step + 1) / loop.step) ** facts.lengthExponent);
  const base = ended.map((isEnded, row) => (parent?.scores[row] ?? 0) * (isEnded ? stretch : 1));
  const perRow = (values: tf.Tensor): Tagged => new Tagged(values, [Dim.batch]);
  const afterEnd = Tagged.where(run.positions(classes).binary("equal", 0), 0, impossible);
  const scores = Tagged.where(perRow(tf.tensor1d([...ended], "bool")), afterEnd, run.get(logProbs))
    .add(perRow(tf.tensor1d(base)))
    .to([Dim.batch, classes]);

  const candidates = tf.reshape(scores, [run.sequenceCount, width * count]);
  const lacking = Math.max(0, facts.beamSize - width * count);
  const padding: [number, number][] = [
    [0, 0],
    [0, lacking],
  ];
  const best = kernels.topK(kernels.pad(candidates, padding, -Infinity), facts.beamSize);
  const picks = Array.from(best.indices.dataSync(), (pick) => pick % (width * count));
  const sourceRows = picks.map(
    (pick, row) => Math.floor(row / facts.beamSize) * width + Math.floor(pick / count),
  );
  loop.beam = new Beam(facts.beamSize, parent, sourceRows, Array.from(best.values.dataSync()));
  run.beam = loop.beam;
  return run.perRow(picks.map((pick) => pick % count));
});

/** The best hypothesis of each sequence; the value itself if there was no search. */
export const decide = operation<{ x: Node; lengthNormalization: boolean }>(
  "decide",
  (run, { x, lengthNormalization }) => {
    const value = run.get(x);
    const { beam } = run;
    if (!beam) return value;
    const lengths = x.data.time && lengthNormalization ? run.lengths(x.data.time) : undefined;
    const scores = beam.scores.map((score, row) => score / (lengths?.[row] ?? 1));
    const rows = Array.from({ length: run.sequenceCount }, (_, sequence) => {
      const own = scores.slice(sequence * beam.size, (sequence + 1) * beam.size);
      return sequence * beam.size + own.indexOf(Math.max(...own));
    });
    const chosenScores = rows.map((row) => scores[row]);
    run.beam = new Beam(1, beam, rows, chosenScores);
    return run.get(x);
  },
);

const choiceOptions = {
  beam_size: option.size,
  search: option.flag.optional,
  input_type: option.oneOf("prob", "log_prob", "logits", "regression").or("prob"),
  prob_scale: option.number.or(1),
  length_normalization: option.flag.or(true),
  length_normalization_exponent: option.number.or(1),
  base_beam_score_scale: option.number.or(1),
  random_sample_scale: option.number.or(0),
  keep_beams: option.flag.or(false),
  custom_score_combine: option.any.optional,
  add_to_beam_scores: option.flag.optional,
  source_beam_sizes: option.any.optional,
  cheating: option.noEffect("forces the target into the beam when training with search"),
  explicit_search_source: option.noEffect("only orders the layers of a step"),
  explicit_search_sources: option.noEffect("only orders the layers of a step"),
  scheduled_sampling: option.refused("it draws samples in training"),
};

/** Why the choice's search cannot be carried over, if it cannot. */
function searchObstacle(options: OptionValues<typeof choiceOptions>): string | undefined {
  if (options.input_type === "regression") return "feeds back its input in a search";
  if (options.random_sample_scale) return "draws random samples in a search";
  if (options.custom_score_combine) return "combines scores with a Python function";
  if (options.base_beam_score_scale !== 1) return "scales the scores of earlier steps";
  return options.keep_beams ? "keeps every hypothesis in a search" : undefined;
}

function targetKeyOf(frame: Node): string | undefined {
  const source = behindViews(frame);
  const sequence = source.is(unstack) ? behindViews(source.facts.x) : undefined;
  return sequence?.is(externData) ? sequence.facts.key : undefined;
}

function logProbsOf(layer: LayerBuilder, options: OptionValues<typeof choiceOptions>): Node {
  const [x] = layer.sources(1);
  const { input_type, prob_scale } = options;
  const logProbs =
    input_type === "prob"
      ? safeLog(layer, x)
      : activate(layer, x, input_type === "logits" ? "log_softmax" : undefined);
  return prob_scale === 1 ? logProbs : applyBinary(layer, "mul", logProbs, prob_scale);
}

const choiceLayer = layerClass({
  name: "choice",
  becomes: "`nn.choice`",
  readsSourcesLazily: true,
  options: choiceOptions,
  build(layer, options) {
    if (!layer.scope.loop) layer.fail("a choice outside a loop is not supported");
    if (options.search) layer.refuse("search", "A search is an argument of the model.");
    if (layer.options.target?.length !== 1) layer.refuse("target", "It takes exactly one.");
    const target = layer.target();
    const obstacle = searchObstacle(options);
    if (obstacle) layer.notice(`it ${obstacle}, so the model only scores given targets`);
    if (obstacle || options.search === false) return viewed(layer, target, target.data);

    const logProbs = logProbsOf(layer, options);
    const [classes, labels] = [layer.feature(logProbs), target.data.sparseDim];
    if (labels && labels.size !== classes.size) {
      layer.learnSizes(labels, classes);
      layer.fail(`it chooses among ${classes.size} classes, but its target has ${labels.size}`);
    }
    if (labels) layer.scope.frame.equalDims.push([labels, classes]);
    const facts: ChoiceFacts = {
      targetKey: targetKeyOf(target),
      beamSize: options.beam_size,
      lengthExponent: options.length_normalization ? options.length_normalization_exponent : 0,
      scoring: { target },
      searching: { logProbs },
    };
    return layer.add(choice, facts, target.data.with({ sparseDim: labels ?? classes }));
  },
});

const decideLayer = layerClass({
  name: "decide",
  becomes: "`nn.decide`",
  options: { length_normalization: option.flag.or(false) },
  build(layer, { length_normalization }) {
    const [x] = layer.sources(1);
    return layer.add(decide, { x, lengthNormalization: length_normalization }, x.data.batchMajor);
  },
});

export const searchLayers = [choiceLayer, decideLayer];
