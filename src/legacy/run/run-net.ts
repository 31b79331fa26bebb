import { InputError, quote } from "../../support/problems";
import { Dim } from "../graph/dim";
import type { Graph, Loss } from "../graph/graph";
import { dependents, type Node, reachable } from "../graph/node";
import { scoringRoots } from "../graph/roots";
import { behindViews, externData, givenOrComputed } from "./core-operations";
import { described, keptValues, valueOf } from "./kept-layers";
import { matrixRows } from "./matrix-rows";
import type { Hypothesis, LayerValue, RunOptions, RunResult } from "./options";
import { Run } from "./run";
import { Tagged } from "./tagged";

/** Runs the old net. Call it within `tf.tidy`. What needs an input that is not given is left out. */
export function runNet(graph: Graph, options: RunOptions): RunResult {
  const run = prepare(graph, options);
  try {
    run.evaluate(graph.root);
    if (options.search) {
      return {
        layers: valuesOf(graph.searchOutputs, run),
        losses: new Map(),
        beams: beams(graph, run),
      };
    }
    const losses = graph.losses.filter((loss) => run.live.has(loss.node));
    return {
      layers: layerValues(graph, run),
      losses: new Map(losses.map((loss) => [loss.name, lossValue(loss, run)])),
    };
  } finally {
    run.dispose();
  }
}

function prepare(graph: Graph, options: RunOptions): Run {
  const mode = options.search ? "searching" : options.training ? "training" : "scoring";
  const roots = options.search
    ? [searchOutput(graph), ...graph.searchOutputs.values()]
    : scoringRoots(graph, options.keepLayers);
  const blocked = dependents(
    reachable(roots, mode),
    (node) => node.is(externData) && !options.inputs.has(node.facts.key),
    (node) => node.inputs(mode),
  );
  const isFed = (node: Node): boolean =>
    node.is(givenOrComputed) && options.inputs.has(node.facts.key);
  const wanted = [...reachable(roots, mode, isFed)].filter((node) => !blocked.has(node));
  const live = reachable(
    wanted.filter((node) => node.frame === graph.root),
    mode,
    isFed,
  );
  if (options.keepLayers && !options.search) {
    addBypassed(graph, live);
    addMaskedUnits(graph, live, blocked);
  }
  const kept = new Set(
    (options.keepLayers ? graph.layers : []).map(({ node }) => behindViews(node)),
  );

  const given = [...graph.inputs.values()].flatMap(({ key, data }) => {
    const value = options.inputs.get(key);
    return value ? [{ data, value, tagged: new Tagged(value.tensor, data.dims) }] : [];
  });
  const batched = given.find(({ data }) => data.has(Dim.batch));
  const run = new Run(options, batched?.tagged.size(Dim.batch) ?? 1, live, kept);
  for (const { data, value, tagged } of given) {
    data.dynamicDims.forEach((dim, index) => {
      run.setLengths(dim, value.lengths[index], tagged.size(dim));
    });
  }
  return run;
}

/** RETURNN has a layer even if its reader looks through it, as `safe_log` does through a softmax. */
function addBypassed(graph: Graph, live: Set<Node>): void {
  const readers = graph.layers.filter(({ node }) => live.has(node));
  for (const source of readers.flatMap(({ references }) => [...references.values()])) {
    const node = behindViews(source.node);
    const inputs = node.inputs("scoring");
    const isOneStepOn = inputs.length > 0 && inputs.every((input) => live.has(input));
    if (isOneStepOn && node.variables.length === 0) live.add(node);
  }
}

/** RETURNN runs a masked unit whole, even if only one of its layers is read. */
function addMaskedUnits(graph: Graph, live: Set<Node>, blocked: ReadonlySet<Node>): void {
  const read = graph.layers.filter(({ node }) => live.has(node));
  for (const { className, path, node } of graph.layers) {
    if (className !== "masked_computation" || live.has(node)) continue;
    if (!read.some((inner) => inner.path.startsWith(`${path}/`))) continue;
    const needed = [...reachable([node], "scoring")];
    if (!needed.some((one) => blocked.has(one))) for (const one of needed) live.add(one);
  }
}

function searchOutput(graph: Graph): Node {
  const node = graph.search && graph.outputNodes.get(graph.search.layer);
  if (node) return node;
  throw new InputError({
    position: { file: graph.config.file },
    message: `the net has no ${quote("choice")} layer that can search`,
  });
}

function valuesOf(nodes: ReadonlyMap<string, Node>, run: Run): Map<string, LayerValue> {
  const values = new Map<string, LayerValue>();
  for (const [path, node] of nodes) {
    const value = valueOf(node, run);
    if (value) values.set(path, described(value, run));
  }
  return values;
}

function layerValues(graph: Graph, run: Run): Map<string, LayerValue> {
  const values = valuesOf(graph.outputNodes, run);
  const rest = (run.options.keepLayers ? graph.layers : []).filter(
    (layer) =>
      !layer.servesOnlySearch &&
      (!layer.synthetic || layer.className === "choice") &&
      !values.has(layer.path),
  );
  return new Map([...values, ...keptValues(rest, run)]);
}

function lossValue(loss: Loss, run: Run): { sum: Tagged["tensor"]; normalizer: number } {
  const total = (value: Tagged): Tagged["tensor"] =>
    run.masked(value.cast("float32"), value.dims, 0).reduce("sum", value.dims).tensor;
  const value = valueOf(loss.node, run) as Tagged;
  const sum = total(value);
  const counted = loss.normalizer
    ? (valueOf(loss.normalizer, run) as Tagged)
    : run.expand(Tagged.scalar(1), value.dims);
  return { sum, normalizer: total(counted).dataSync()[0] };
}

function beams(graph: Graph, run: Run): Hypothesis[][] {
  const node = searchOutput(graph);
  const labels = valueOf(node, run) as Tagged;
  const { time } = node.data;
  const { beam } = run;
  if (!beam || !time || labels.dims.length !== 2) {
    return run.fail(node, "its output is not the sequence of labels that the search chose");
  }
  const rows = matrixRows(labels.to([Dim.batch, time]));
  const lengths = run.lengths(time);
  const hypotheses = rows.map((row, index) => ({
    labels: row.slice(0, lengths[index]),
    score: beam.scores[index],
  }));
  return Array.from({ length: run.sequenceCount }, (_, sequence) =>
    hypotheses.slice(sequence * beam.size, (sequence + 1) * beam.size),
  );
}
