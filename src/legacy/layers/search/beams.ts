// Layers and losses that look at the hypotheses of a search.
import * as kernels from "../../../backend";
import { Dict } from "../../../read/values";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { layerClass } from "../../resolve/layer-class";
import { lossClass } from "../../resolve/losses";
import { option } from "../../resolve/options";
import type { Beam } from "../../run/beam";
import { behindViews } from "../../run/core-operations";
import { matrixRows } from "../../run/matrix-rows";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";
import { viewed } from "../axes/views";
import { applyBinary, applyUnary } from "../math/elementwise";
import { lengthOf } from "../sources/values";
import { choice, searchStep } from "./choosing";
import { decide } from "./layers";

function beamOf(run: Run, node: Node): Beam {
  return run.beam ?? run.fail(node, "it reads the hypotheses of a search, and there is none");
}

export const beamScores = operation<{ of: Node }>(
  "beamScores",
  { of: "always" },
  (run, _, node) => {
    beamOf(run, node);
    return run.beamScores();
  },
);

/** For each hypothesis, the place in the beam before that it continues. */
export const sourceBeams = operation<{ of: Node }>(
  "sourceBeams",
  { of: "always" },
  (run, _, node) => {
    const { sourceRows, parent } = beamOf(run, node);
    return run.perRow(sourceRows.map((row) => row % (parent?.size ?? 1)));
  },
);

/** Makes the hypotheses an axis like any other. */
export const splitBeam = operation<{ x: Node; outDim: Dim }>(
  "splitBeam",
  { x: "always" },
  (run, { x, outDim }, node) => {
    const sizes = [run.sequenceCount, beamOf(run, node).size];
    const value = run.expand(run.get(x), x.data.dims).split(Dim.batch, [Dim.batch, outDim], sizes);
    run.beam = undefined;
    return value;
  },
);

export interface ExpectedErrorFacts {
  readonly labels: Node;
  readonly target: Node;
  /** Whether the hypotheses' probabilities are scaled to sum to one, and that has a gradient. */
  readonly normalization: "none" | "constant" | "differentiable";
  /** Whether the beam's mean error is subtracted, and from what. */
  readonly baseline: "none" | "loss" | "gradient";
  readonly dividesByBeamSize: boolean;
}

const hypothesis = new Dim("spatial", "hypothesis", null);

/** For each sequence, the edit distance of its hypotheses, weighted by their probabilities. */
export const expectedError = operation<ExpectedErrorFacts>(
  "expectedError",
  { labels: "always", target: "always" },
  (run, facts, node) => {
    const { size } = beamOf(run, node);
    const [found, wanted] = [facts.labels, facts.target].map((sequence) => {
      const time = sequence.data.time as Dim;
      const rows = matrixRows(run.get(sequence).to([Dim.batch, time]));
      return rows.map((row, index) => row.slice(0, run.lengths(time)[index]));
    });
    const perHypothesis = (value: Tagged): Tagged =>
      value.split(Dim.batch, [Dim.batch, hypothesis], [run.sequenceCount, size]);
    const distances = found.map((labels, row) => kernels.editDistance(labels, wanted[row]));
    const errors = perHypothesis(run.perRow(distances).cast("float32"));
    const scores = perHypothesis(run.beamScores());
    const total = scores.reduce("logSumExp", [hypothesis]);
    const shift = { none: 0, constant: total.map(kernels.stopGradient), differentiable: total };
    const weights = scores.sub(shift[facts.normalization]).unary("exp");
    const expected = (value: Tagged): Tagged => value.mul(weights).reduce("sum", [hypothesis]);

    const mean = errors.reduce("mean", [hypothesis]);
    let loss = expected(facts.baseline === "none" ? errors : errors.sub(mean));
    if (facts.baseline === "gradient") loss = loss.add(expected(mean).map(kernels.stopGradient));
    run.beam = undefined;
    return facts.dividesByBeamSize ? loss.binary("div", size) : loss;
  },
);

/** The size of the beam that the value is on: that of the nearest choice that it comes from. */
function beamSizeOf(x: Node, mode: "scoring" | "searching"): number | undefined {
  const found = new Set([x]);
  for (const node of found) {
    if (node.is(searchStep) || (node.is(choice) && mode === "searching"))
      return node.facts.beamSize;
    if (node.is(decide) || node.is(splitBeam) || node.is(expectedError)) continue;
    for (const input of node.inputs(mode)) found.add(input);
  }
  return undefined;
}

const noSearch = 'Read a layer of a search, as with the prefix "extra.search:".';

/** A `decide` layer has no beam, but it has the score of the hypothesis that it chose. */
function requireSearch(layer: LayerBuilder, x: Node): void {
  const source = behindViews(x);
  const searched = source.is(decide) ? source.facts.x : source;
  if (beamSizeOf(searched, layer.scope.resolver.mode)) return;
  // In a loop its choice may come later in the step, and so is not known yet.
  if (!layer.scope.loop)
    layer.fail("it needs the hypotheses of a search, but gets the targets", noSearch);
}

function beamReader(
  name: string,
  becomes: string,
  reader: typeof beamScores,
  dtype: Data["dtype"],
): ReturnType<typeof layerClass> {
  return layerClass({
    name,
    becomes,
    options: {},
    build(layer) {
      const [of] = layer.sources(1);
      requireSearch(layer, of);
      if (reader === sourceBeams && !layer.scope.loop) layer.fail("it is outside any loop");
      if (layer.scope.loop && !behindViews(of).is(choice) && !behindViews(of).is(searchStep)) {
        layer.fail("in a loop it must read the choice layer of the same step", undefined, "from");
      }
      return layer.add(reader, { of }, new Data({ dims: [Dim.batch], dtype }));
    },
  });
}

function alongBeam(layer: LayerBuilder, x: Node, outDim: Dim): Node {
  const ragged = x.data.dynamicDims.find(
    (dim) => dim.traits.source === undefined && dim.traits.role === "time",
  );
  if (ragged)
    layer.fail(`the lengths of ${ragged} differ between hypotheses, which is not supported`);
  return layer.add(splitBeam, { x, outDim }, x.data.batchMajor.inserting(outDim, 1));
}

export function withBeamAxis(layer: LayerBuilder, x: Node, size: number): Node | undefined {
  if (layer.scope.loop || beamSizeOf(x, layer.scope.resolver.mode) !== size) return undefined;
  return alongBeam(layer, x, layer.newDim("spatial", size, "beam"));
}

const splitBatchBeam = layerClass({
  name: "split_batch_beam",
  becomes: "`nn.splitBeam`",
  options: { beam_dim: option.dim.optional },
  build(layer, { beam_dim }) {
    const [x] = layer.sources(1);
    const size = layer.scope.loop ? undefined : beamSizeOf(x, layer.scope.resolver.mode);
    if (!size) return layer.fail("it needs the hypotheses of a finished search", noSearch);
    const outDim = beam_dim ? layer.dim(beam_dim) : layer.newDim("spatial", size, "beam");
    if (outDim.size !== size) layer.refuse("beam_dim", `The beam has the size ${size}.`);
    return alongBeam(layer, x, outDim);
  },
});

const decideKeepBeam = layerClass({
  name: "decide_keep_beam",
  becomes: "nothing",
  options: {},
  build(layer) {
    const [x] = layer.sources(1);
    const { loop, searches, resolver } = layer.scope;
    if (loop && (searches || (resolver.hasChoice && !resolver.scoresOnly))) {
      layer.fail("a search whose steps are kept without tracing them back is not supported");
    }
    return viewed(layer, x, x.data);
  },
});

export const beamLayers = [
  beamReader("choice_get_beam_scores", "`nn.beamScores`", beamScores, "float32"),
  beamReader("choice_get_src_beams", "`nn.beamSources`", sourceBeams, "int32"),
  splitBatchBeam,
  decideKeepBeam,
];

const expectedLoss = lossClass({
  name: "expected_loss",
  becomes: "`nn.expectedLoss` of `nn.editDistance`",
  needsTarget: true,
  options: {
    loss: option.dict,
    loss_kind: option.oneOf("error", "value"),
    norm_scores: option.flag.or(true),
    norm_scores_stop_gradient: option.flag.or(true),
    divide_beam_size: option.flag.or(true),
    subtract_average_loss: option.flag.or(true),
    loss_correction_grad_only: option.flag.or(false),
  },
  build(layer, { output: labels, target: readTarget }, options) {
    const others = new Dict(
      [...options.loss].filter(([key]) => key !== "class" && key !== "debug_print"),
    );
    if (
      options.loss.get("class") !== "edit_distance" ||
      others.size > 0 ||
      options.loss_kind !== "error"
    ) {
      layer.fail(
        'expected_loss supports only the "error" of a plain "edit_distance"',
        undefined,
        "loss_opts",
      );
    }
    const target = readTarget();
    const size =
      beamSizeOf(labels, "scoring") ??
      layer.fail("its loss needs the hypotheses of a search", noSearch, "loss");
    if (
      ![labels, target].every(
        ({ data }) => data.time && data.dims.length === 2 && data.dtype === "int32",
      )
    ) {
      layer.fail("its loss compares sequences of labels", undefined, "loss");
    }
    const facts: ExpectedErrorFacts = {
      labels,
      target,
      normalization: !options.norm_scores
        ? "none"
        : options.norm_scores_stop_gradient
          ? "constant"
          : "differentiable",
      baseline: !options.subtract_average_loss
        ? "none"
        : options.loss_correction_grad_only
          ? "gradient"
          : "loss",
      dividesByBeamSize: options.divide_beam_size,
    };
    return {
      node: layer.add(expectedError, facts, new Data({ dims: [Dim.batch] })),
      // RETURNN counts the target once for each hypothesis.
      normalizer: applyBinary(layer, "mul", lengthOf(layer, target, target.data.time as Dim), size),
    };
  },
});

const searchScore = lossClass({
  name: "search_score",
  becomes: "the negative of `nn.beamScores`",
  needsTarget: false,
  options: {},
  build(layer, { output }) {
    requireSearch(layer, output);
    const scores = layer.add(beamScores, { of: output }, new Data({ dims: [Dim.batch] }));
    const { time } = output.data;
    return {
      node: applyUnary(layer, "neg", scores),
      normalizer: time && lengthOf(layer, output, time),
    };
  },
});

export const beamLosses = [expectedLoss, searchScore];
