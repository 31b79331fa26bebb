import { tf } from "../../../backend";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import { type Node, operation, reachable } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { type LossClass, lossClass, type LossInputs } from "../../resolve/losses";
import { option } from "../../resolve/options";
import { Tagged } from "../../run/tagged";
import { ce, crossEntropy, expectTarget, frameTarget, logitsOf } from "../losses";
import { conformed } from "../matching";
import { safeLog, softmax, unary } from "../math";
import { array, constant, lengthOf } from "../sources";
import { behindViews, renamed } from "../views";
import { needsSprint, perSequence, softAlign, sprintAlign } from "./alignment";
import { ctc, ctcLoss } from "./ctc";
import { timeOf } from "./segmental";
import { Term } from "./term";

const genericCe = lossClass({
  name: "generic_ce",
  becomes: "`nn.crossEntropy` of the output divided by its sum",
  needsTarget: true,
  options: {},
  build(layer, inputs) {
    expectTarget(layer, inputs, true);
    const output = new Term(layer, inputs.output);
    const classes = layer.feature(output.node);
    const scores = safeLog(layer, output.div(output.reduce("sum", [classes])).node);
    const target = frameTarget(layer, inputs);
    const facts = { scores, classes, target, smoothing: 0, focalFactor: 0 };
    const data = output.data.without(classes);
    return { node: layer.add(crossEntropy, { ...facts, scoresAre: "logProbs" }, data) };
  },
});

const sampling = option.noEffect("belongs to the sampling, which is not carried over");

const samplingLoss = lossClass({
  name: "sampling_loss",
  becomes: "`nn.crossEntropy` with `use_full_softmax`; otherwise nothing, with a notice",
  needsTarget: true,
  options: {
    use_full_softmax: option.flag.or(false),
    ...{ num_sampled: sampling, num_splits: sampling, sampler: sampling, sampler_args: sampling },
    ...{ nce_loss: sampling, nce_log_norm_term: sampling, remove_accidental_hits: sampling },
  },
  build(layer, inputs, { use_full_softmax }) {
    if (use_full_softmax) {
      return ce.build(layer, inputs, layer.nestedOptions(ce.options, undefined, 'loss "ce"'));
    }
    const hint = 'Set "use_full_softmax" in its loss_opts to train with the full cross entropy.';
    layer.notice('its loss "sampling_loss" is not carried over: it draws samples', hint);
    return undefined;
  },
});

/** What the carrier applied its activation to. */
function activationInput(layer: LayerBuilder, inputs: LossInputs): Node {
  const source = behindViews(inputs.carrier.node);
  if (source.is(unary) || source.is(softmax))
    return logitsOf(inputs) ?? inputs.lift(source.facts.x);
  return layer.fail(
    '"loss_wrt_to_act_in" is set, but it has no activation',
    undefined,
    "loss_opts",
  );
}

const viaLayer = lossClass({
  name: "via_layer",
  becomes: "`nn.ctcLoss` of the `fast_bw` layer's scores, with that layer's error as its gradient",
  needsTarget: false,
  layerOptions: ["align_layer", "error_signal_layer"],
  options: {
    align_layer: option.layer.optional,
    error_signal_layer: option.layer.optional,
    loss_wrt_to_act_in: option.any.optional,
  },
  build(layer, inputs, options) {
    const named =
      inputs.layer("align_layer") ??
      inputs.layer("error_signal_layer") ??
      layer.fail('its loss needs an "align_layer"', "Add it to the loss_opts.", "loss_opts");
    if ([...reachable([named.node])].some((node) => node.is(sprintAlign))) {
      layer.notice(`its loss "via_layer" is not carried over: ${needsSprint}`);
      return undefined;
    }
    const source = behindViews(named.node);
    if (!source.is(softAlign) || source.frame.parent) {
      return layer.refuse("loss_opts", 'It must name a "fast_bw" layer outside all loops.');
    }
    const output = new Term(layer, inputs.output);
    const given = new Term(layer, conformed(layer, named.node, output.data));
    const error = (options.align_layer ? output.sub(given) : given).frozen();
    const x = options.loss_wrt_to_act_in ? new Term(layer, activationInput(layer, inputs)) : output;
    // Zero, with the error as its gradient.
    const pull = x.sub(x.frozen()).dot(error, output.data.without(Dim.batch).dims);
    const facts = { ...source.facts, normalizes: false, ignoresImpossible: true };
    const node = new Term(layer, layer.add(ctc, facts, perSequence)).frozen().add(pull).node;
    const counted = layer.options.target ? layer.target() : output.node;
    return { node, normalizer: lengthOf(layer, counted, timeOf(layer, counted)) };
  },
});

/** The target on the time axis of the output. Its other axes stay its own. */
function alongOutput(layer: LayerBuilder, { output, target: read }: LossInputs): Node {
  const target = read();
  const [time, own] = [output.data.time, target.data.time];
  if (!time || !own || time === own) return target;
  layer.scope.resolver.requireSameLengths(output, time, own);
  return renamed(layer, target, [[own, time]]);
}

const deepClustering = lossClass({
  name: "deep_clustering",
  becomes: "the squared distance of the two affinity matrices, from three `nn.dot` calls",
  needsTarget: true,
  options: { embedding_dimension: option.size, nr_of_sources: option.size },
  build(layer, inputs, options) {
    expectTarget(layer, inputs, false);
    const [{ output }, target] = [inputs, alongOutput(layer, inputs)];
    const binCount = layer.feature(output).fixedSize / options.embedding_dimension;
    if (binCount % 1 || binCount * options.nr_of_sources !== layer.feature(target).size) {
      layer.refuse("loss_opts", "Its output and its target must have the same number of bins.");
    }
    const [time, bins] = [timeOf(layer, output), layer.newDim("spatial", binCount, "bins")];
    const byBin = (x: Node, size: number, role: string): [Term, Dim] => {
      const dim = layer.newDim("feature", size, role);
      return [new Term(layer, x).split(layer.feature(x), [bins, dim]), dim];
    };
    const embeddings = byBin(output, options.embedding_dimension, "embedding");
    const sources = byBin(target, options.nr_of_sources, "sources");
    const overlap = ([left, rows]: [Term, Dim], [right, own]: [Term, Dim]): Term => {
      const columns = own === rows ? own.copy() : own;
      const products = left.dot(right.renamed(own, columns), [time, bins]);
      return products.unary("square").reduce("sum", [rows, columns]);
    };
    const apart = overlap(embeddings, embeddings).add(overlap(sources, sources));
    const { node } = apart.sub(overlap(embeddings, sources).mul(2));
    return { node, normalizer: lengthOf(layer, output, time) };
  },
});

export const pairLoss = operation<{ embeddings: Node; labels: Node; axis: Dim; margin: number }>(
  "pairLoss",
  (run, facts) => {
    const { axis, margin } = facts;
    const embeddings = run.get(facts.embeddings);
    const places = embeddings.others(axis);
    const inside = run.masked(run.expand(Tagged.scalar(1), places), places, 0).to(places);
    const kept = [...inside.dataSync()].flatMap((isInside, at) => (isInside ? [at] : []));
    const [rows, columns] = ["rows", "columns"].map(
      (name) => new Dim("spatial", name, kept.length),
    );
    const indices = new Tagged(tf.tensor1d(kept, "int32"), [rows]);
    const listed = (value: Tagged): Tagged => value.merged(places, rows).gather(rows, indices);
    const [vectors, labels] = [listed(embeddings), listed(run.get(facts.labels))];
    const squares = vectors.unary("square").reduce("sum", [axis]);
    const units = vectors.mul(squares.binary("maximum", 1e-15).unary("rsqrt"));
    const distances = units.dot(units.renamed(rows, columns), [axis]).mul(-1).add(1);
    const others = labels.renamed(rows, columns);
    // RETURNN compares products of labels, so that every vector is like those with the label 0.
    const isAlike = labels.binary("equal", others).binary("or", others.binary("equal", 0));
    const shortfall = distances.mul(-1).add(margin).binary("maximum", 0);
    return Tagged.where(isAlike, distances, shortfall).reduce("sum", [rows, columns]).mul(0.5);
  },
);

const tripletLoss = lossClass({
  name: "triplet_loss",
  becomes: "`nn.pairLoss`",
  needsTarget: true,
  options: { margin: option.number, multi_view_training: option.flag.or(false) },
  build(layer, inputs, { margin, multi_view_training: hasViews }) {
    const [output, labels] = [new Term(layer, inputs.output), alongOutput(layer, inputs)];
    const [feature, count] = [layer.feature(output.node), hasViews ? 6 : 3];
    const triple = labels.data.dims.at(-1);
    if (feature.fixedSize % count || triple?.size !== 3 || !labels.data.sparseDim) {
      const message = `its loss needs ${count} embeddings side by side, and three labels for them`;
      return layer.fail(message, 'Correct its "n_out" or its target.', "loss");
    }
    const axis = layer.newDim("feature", feature.fixedSize / count, "embedding");
    const parts = hasViews ? layer.newDim("spatial", count, "views") : triple;
    const all = output.split(feature, [parts, axis]);
    const picks = new Data({ dims: [triple], dtype: "int32" });
    const picked = (values: number[]): Term =>
      all.gather(parts, new Term(layer, layer.add(array, { values }, picks)));
    const views = hasViews ? [picked([0, 4, 5]), picked([1, 4, 2])] : [all];
    const { node } = views
      .map(({ node: embeddings }) =>
        layer.add(pairLoss, { embeddings, labels, axis, margin }, new Data({ dims: [] })),
      )
      .map((loss) => new Term(layer, loss))
      .reduce((sum, loss) => sum.add(loss));
    return { node, normalizer: layer.add(constant, { value: 9 * views.length }, perSequence) };
  },
});

export const losses: readonly LossClass[] = [
  ctcLoss,
  genericCe,
  samplingLoss,
  viaLayer,
  deepClustering,
  tripletLoss,
];
