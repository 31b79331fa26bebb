import { largestBeam } from "../../../backend/beam-limit";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { layerClass } from "../../resolve/layer-class";
import { option, type OptionValues } from "../../resolve/options";
import { isSampling } from "../../resolve/recurrence-scan";
import { behindViews, externData } from "../../run/core-operations";
import { operation } from "../../run/operation";
import { rename, viewed } from "../axes/views";
import { unstack } from "../loop/steps";
import { activate, applyBinary, safeLog } from "../math/elementwise";
import { conformed } from "../math/matching";
import {
  type Candidates,
  choice,
  type ChoiceFacts,
  forcedChoice,
  type SearchSettings,
  searchStep,
} from "./choosing";
import { jointLabel, jointScores } from "./joint-choice";
import { goldShareOf, mixedWithTarget, sampledLabel } from "./sampling";
import { readCombination } from "./score-combination";
import { activationOf } from "../losses/activation";

export { choice, type ChoiceFacts };

/** The best hypothesis of each sequence; the value itself if there was no search. */
export const decide = operation<{ x: Node; lengthNormalization: boolean }>(
  "decide",
  { x: "always" },
  (run, { x, lengthNormalization }) => {
    const { beam } = run;
    if (!beam) return run.get(x);
    const lengths = x.data.time && lengthNormalization ? run.lengths(x.data.time) : undefined;
    const scores = lengths ? run.beamScores().binary("div", run.perRow(lengths)) : run.beamScores();
    const values = run.rows(scores);
    const rows = Array.from({ length: run.sequenceCount }, (_, sequence) => {
      const own = values.slice(sequence * beam.size, (sequence + 1) * beam.size);
      return sequence * beam.size + Math.max(0, own.indexOf(Math.max(...own)));
    });
    run.beam = run.newBeam(1, rows, run.pickRows(scores, rows), { isDecided: true });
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
  source_beam_sizes: option.size.list.optional,
  cheating: option.any.optional,
  explicit_search_source: option.noEffect("only serves custom_score_combine"),
  explicit_search_sources: option.noEffect("only serves custom_score_combine"),
  scheduled_sampling: option.any.optional,
};

type ChoiceOptions = OptionValues<typeof choiceOptions>;

/** A net whose search fails here is resolved once more, only to score its targets. */
function requireSearchable(layer: LayerBuilder, options: ChoiceOptions): void {
  const fail = (what: string, key: string): never =>
    layer.fail(`a search that ${what} is not supported`, undefined, key);
  if (options.input_type === "regression") fail("feeds back its input", "input_type");
  if (options.random_sample_scale) fail("draws random samples", "random_sample_scale");
  if (options.custom_score_combine && options.search === false) {
    fail("combines the scores of given labels in Python", "custom_score_combine");
  }
  if (layer.sourceNames.length > 1 && options.cheating)
    fail("cheats with several sources", "cheating");
  if (isSampling(options.scheduled_sampling))
    fail("has scheduled_sampling, and so in RETURNN runs along its targets,", "scheduled_sampling");
}

/** The node that has the same numbers, whatever its dims are called. */
function behindRenames(node: Node): Node {
  const source = behindViews(node);
  return source.is(rename) ? behindRenames(source.facts.x) : source;
}

function targetKeyOf(frame: Node): string | undefined {
  const source = behindViews(frame);
  const sequence = source.is(unstack) ? behindRenames(source.facts.x) : undefined;
  const isPlain = sequence?.data.dims.length === 2 && sequence.data.dims[0] === Dim.batch;
  return isPlain && sequence.is(externData) ? sequence.facts.key : undefined;
}

/** The scores of its one source, or of the combinations of labels from several. */
function candidatesOf(layer: LayerBuilder, options: ChoiceOptions, targets: readonly Node[]): Node {
  requireSearchable(layer, options);
  const sources = layer
    .sources(targets.length || Math.max(1, layer.sourceNames.length))
    .map((source, index) =>
      options.input_type === "prob" ? activationOf(layer.layer(layer.sourceNames[index])) : source,
    )
    .map((source, index) => logProbsOf(layer, options, source, targets[index]));
  if (sources.length === 1) return sources[0];
  const kept = options.source_beam_sizes ?? sources.map(() => options.beam_size);
  if (
    kept.length !== sources.length ||
    sources.some((source, index) => kept[index] > layer.sizeOf(layer.feature(source)))
  ) {
    layer.refuse(
      "source_beam_sizes",
      "It takes a size for each source, at most its number of classes.",
    );
  }
  const joint = layer.newDim(
    "feature",
    kept.reduce((product, count) => product * count),
    "joint",
  );
  return layer.add(jointScores, { sources, kept }, new Data({ dims: [Dim.batch, joint] }));
}

/** The layer's labels. Those of further sources are its parts `out_1` and so on. */
function labelsFrom(
  layer: LayerBuilder,
  chosen: Node,
  joint: Node,
  targets: readonly Node[],
): Node {
  const labels = !joint.is(jointScores)
    ? [chosen]
    : joint.facts.sources.map((source, index) => {
        const target = targets[index];
        const scoring = chosen.is(choice) && {
          targetKey: targetKeyOf(target),
          scoring: { target },
        };
        return layer.add(
          jointLabel,
          { chosen, joint, index, ...scoring },
          labelsOf(source, target),
        );
      });
  return withParts(layer, labels);
}

function withParts(layer: LayerBuilder, labels: readonly Node[]): Node {
  const { scope, path } = layer;
  const parts = labels.map((node, index) =>
    scope.synthetic(`${layer.name}/out_${index}`, "choice", node),
  );
  if (parts.length > 1) scope.frame.layers.push(...parts);
  layer.subLayer = (name) => parts.find((part) => part.path === `${path}/${name}`);
  return labels[0];
}

function logProbsOf(
  layer: LayerBuilder,
  options: ChoiceOptions,
  source: Node,
  target: Node | undefined,
): Node {
  const [classes, ...others] = source.data.without(Dim.batch).dims;
  if (!classes || others.length > 0 || source.data.sparseDim) {
    const hint = "It needs one score for each label.";
    layer.fail(`it cannot choose from ${source.data}`, hint, "from");
  }
  const labels = target?.data.sparseDim;
  if (labels?.size && classes.size && labels.size !== classes.size) {
    layer.learnSizes(labels, classes);
    layer.fail(`it chooses among ${classes.size} classes, but its target has ${labels.size}`);
  }
  if (labels?.size && classes.size) layer.scope.frame.equalDims.push([labels, classes]);
  const x = source.data.feature
    ? source
    : viewed(layer, source, source.data.with({ feature: classes }));
  const { input_type, prob_scale } = options;
  const logProbs =
    input_type === "prob"
      ? safeLog(layer, x)
      : activate(layer, x, input_type === "logits" ? "log_softmax" : undefined);
  // RETURNN leaves all scaling to a custom_score_combine.
  return prob_scale === 1 || options.custom_score_combine
    ? logProbs
    : applyBinary(layer, "mul", logProbs, prob_scale);
}

function settingsOf(layer: LayerBuilder, options: ChoiceOptions): SearchSettings {
  const { cheating } = options;
  if (cheating && cheating !== true && cheating !== "exclusive") {
    layer.refuse("cheating", 'It is True, False or "exclusive".');
  }
  return {
    beamSize: options.beam_size,
    lengthExponent: options.length_normalization
      ? options.length_normalization_exponent
      : undefined,
    baseScale: options.custom_score_combine ? 1 : options.base_beam_score_scale,
    keepsBeams: options.keep_beams,
    cheating: !cheating ? undefined : cheating === true ? "inclusive" : "exclusive",
  };
}

function withCombination(layer: LayerBuilder, options: ChoiceOptions, logProbs: Node): Candidates {
  const written = options.custom_score_combine;
  const classes = logProbs.data.feature as Dim;
  return { logProbs, combination: written ? readCombination(layer, written, classes) : undefined };
}

function labelsOf(logProbs: Node, target: Node | undefined): Data {
  const classes = logProbs.data.feature;
  const sparseDim = target?.data.sparseDim ?? (classes?.isDynamic ? undefined : classes);
  return new Data({ dims: [Dim.batch], dtype: "int32", sparseDim });
}

/** It searches whatever the rest of the net does. */
function buildSearchStep(layer: LayerBuilder, options: ChoiceOptions): Node {
  if (options.input_type === "regression" && options.beam_size === 1) {
    const [x] = layer.sources(1);
    return viewed(layer, x, x.data);
  }
  const settings = settingsOf(layer, options);
  if (!layer.scope.loop && options.length_normalization) {
    layer.fail(
      "outside a loop there are no lengths to normalise by",
      'Set "length_normalization" to False.',
    );
  }
  const targets = (layer.options.target ?? []).map((name) => layer.target(name));
  const [target] = targets;
  if (settings.cheating && !target) layer.refuse("cheating", 'It needs a "target".');
  const logProbs = candidatesOf(layer, options, targets);
  const facts = {
    ...settings,
    ...withCombination(layer, options, logProbs),
    gold: settings.cheating && target,
  };
  return labelsFrom(
    layer,
    layer.add(searchStep, facts, labelsOf(logProbs, target)),
    logProbs,
    targets,
  );
}

/** With `search: False` it takes its target, and that label's score counts in the beam. */
function buildForced(layer: LayerBuilder, options: ChoiceOptions, target: Node): Node {
  const { searches, frame } = layer.scope;
  const logProbs = candidatesOf(layer, options, [target]);
  if (!frame.nodes.some((node) => node.is(choice) || node.is(searchStep))) {
    const hint = 'Set "add_to_beam_scores" to False, or let it read the choice that searches.';
    layer.fail("it would add to the scores of a search before that has chosen anything", hint);
  }
  const scores =
    searches || options.add_to_beam_scores ? { logProbs } : { searching: { logProbs } };
  const facts = { target, baseScale: options.base_beam_score_scale, ...scores };
  return layer.add(forcedChoice, facts, target.data);
}

/** What it gives outside a search: its target, or with `scheduled_sampling` its source's own label. */
function fedBack(layer: LayerBuilder, options: ChoiceOptions, target: Node): Node {
  const goldShare = goldShareOf(layer, options.scheduled_sampling);
  if (goldShare >= 1) return target;
  const [source] = layer.sources(1);
  if (options.input_type === "regression")
    return mixedWithTarget(layer, conformed(layer, source, target.data), target, goldShare);
  layer.notice(
    "with scheduled_sampling it draws labels whenever it does not search, in scoring too",
    "Remove that option to verify the net.",
  );
  const scores =
    options.input_type === "prob" ? activationOf(layer.layer(layer.sourceNames[0])) : source;
  const logProbs = logProbsOf(layer, { ...options, prob_scale: 1 }, scores, target);
  return mixedWithTarget(layer, sampledLabel(layer, logProbs, target.data), target, goldShare);
}

const choiceLayer = layerClass({
  name: "choice",
  becomes: "`nn.choice`",
  readsSourcesLazily: true,
  options: choiceOptions,
  build(layer, options) {
    if (options.beam_size > largestBeam) {
      const message = `its beam of ${options.beam_size} is larger than ${largestBeam}, which is the limit`;
      layer.fail(message, 'Choose a smaller "beam_size".', "beam_size");
    }
    const { scope } = layer;
    const names = layer.options.target ?? [];
    if (names.length === 0 || (options.search ?? scope.searches)) {
      return buildSearchStep(layer, options);
    }
    const targets = names.map((name) => layer.target(name));
    const target = fedBack(layer, options, targets[0]);
    const scoresOnly = scope.resolver.scoresOnly && !scope.searches;
    const addsNothing = options.add_to_beam_scores === false || options.input_type === "regression";
    if (scoresOnly || (options.search === false && addsNothing)) {
      return viewed(layer, withParts(layer, targets.with(0, target)), target.data);
    }
    scope.resolver.hasChoice = true;
    if (!scope.searches && !options.add_to_beam_scores) layer.searchSources = layer.sourceNames;
    if (options.search === false) return buildForced(layer, options, target);
    if (!scope.loop) layer.fail("a search needs a loop that runs step by step");
    const logProbs = candidatesOf(layer, options, targets);
    const facts: ChoiceFacts = {
      ...settingsOf(layer, options),
      targetKey: targetKeyOf(target),
      scoring: { target },
      searching: withCombination(layer, options, logProbs),
    };
    return labelsFrom(
      layer,
      layer.add(choice, facts, labelsOf(logProbs, target)),
      logProbs,
      targets,
    );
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
