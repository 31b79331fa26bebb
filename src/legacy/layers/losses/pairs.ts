// Losses over pairs of embeddings.
import { tf } from "../../../backend";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import { lossClass, type LossClass } from "../../resolve/losses";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { perSequence } from "../alignment/forced";
import { timeOf } from "../alignment/segmental";
import { Term } from "../math/term";
import { array, constant, lengthOf } from "../sources/values";
import { expectTarget } from "./frame-wise";
import { alongOutput } from "./indirect";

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
  { embeddings: "always", labels: "always" },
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

export const pairLosses: readonly LossClass[] = [deepClustering, tripletLoss];
