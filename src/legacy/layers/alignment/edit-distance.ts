import * as kernels from "../../../backend";
import { tf } from "../../../backend";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { matrixRows } from "../../run/matrix-rows";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";
import { expanded } from "../axes/views";
import { loopOf } from "../loop/steps";
import { offsetDim } from "../sequence/lengths";
import { rangeOver } from "../sequence/ranges";

/** The unpadded numbers of each row of the batch. */
export function sequencesOf(run: Run, value: Tagged, axis: Dim): number[][] {
  const rows = matrixRows(run.expand(value, [Dim.batch, axis]).tensor);
  const lengths = run.lengths(axis);
  return rows.map((row, index) => row.slice(0, lengths[index]));
}

export const editDistance = operation<{ a: Node; aAxis: Dim; b: Node; bAxis: Dim }>(
  "editDistance",
  { a: "always", b: "always" },
  (run, { a, aAxis, b, bAxis }) => {
    const others = sequencesOf(run, run.get(b), bAxis);
    const own = sequencesOf(run, run.get(a), aAxis);
    return run.perRow(own.map((labels, row) => kernels.editDistance(labels, others[row])));
  },
);

interface TableFacts {
  readonly target: Node;
  readonly targetAxis: Dim;
  /** One longer than the target: entry j is the distance to its first j labels. */
  readonly rowDim: Dim;
  readonly blank?: number;
}

function nextRow(row: readonly number[], label: number, target: readonly number[]): number[] {
  const next = [row[0] + 1];
  target.forEach((other, at) => {
    next.push(Math.min(row[at] + Number(label !== other), row[at + 1] + 1, next[at] + 1));
  });
  return next;
}

export const editDistanceRow = operation<TableFacts & { label: Node; axis: Dim }>(
  "editDistanceRow",
  { target: "always", label: "always" },
  (run, { label, target, targetAxis, rowDim, blank }, node) => {
    const targets = sequencesOf(run, run.get(target), targetAxis);
    const before = loopOf(run, node).state(node)?.row ?? run.positions(rowDim);
    const labels = run.rows(run.get(label));
    const rows = sequencesOf(run, before, rowDim).map((old, at) => {
      const next = labels[at] === blank ? old : nextRow(old, labels[at], targets[at]);
      return Array.from({ length: run.size(rowDim) }, (_, j) => next[Math.min(j, next.length - 1)]);
    });
    const row = new Tagged(tf.tensor2d(rows, undefined, "int32"), [Dim.batch, rowDim]);
    run.setState(node, { row });
    return row;
  },
);

/** `count` is the number of labels so far. Without it, the row's first entry is. */
export const optimalCompletions = operation<TableFacts & { row: Node; outDim: Dim; count?: Node }>(
  "optimalCompletions",
  { target: "always", row: "always", count: "always" },
  (run, facts) => {
    const targets = sequencesOf(run, run.get(facts.target), facts.targetAxis);
    const counts = facts.count && run.rows(run.get(facts.count));
    const distances = sequencesOf(run, run.get(facts.row), facts.rowDim).map((row, at) =>
      Array.from({ length: facts.outDim.fixedSize }, (_, label) => {
        if (label === facts.blank) return Math.min(...row);
        const onward = targets[at].map((other, j) =>
          Math.min(row[j] + Number(label !== other), row[j + 1] + 1),
        );
        return Math.min((counts?.[at] ?? row[0]) + 1, ...onward);
      }),
    );
    return new Tagged(tf.tensor2d(distances, undefined, "int32"), [Dim.batch, facts.outDim]);
  },
);

/** The time axis of a sequence of labels. */
export function labelAxis(layer: LayerBuilder, { data }: Node, key: string): Dim {
  const [axis, ...others] = data.without(Dim.batch).dims;
  if (axis && others.length === 0 && data.dtype === "int32") return axis;
  return layer.refuse(key, `It is ${data}, and must be one sequence of labels.`);
}

const editDistanceLayer = layerClass({
  name: "edit_distance",
  becomes: "`nn.editDistance`",
  defaultSources: [],
  options: {
    a: option.layer,
    b: option.layer,
    a_spatial_dim: option.noEffect("the labels may have only one axis beside the batch"),
    b_spatial_dim: option.noEffect("the labels may have only one axis beside the batch"),
  },
  build(layer, options) {
    const [a, b] = [layer.read(options.a, "a"), layer.read(options.b, "b")];
    const facts = { a, aAxis: labelAxis(layer, a, "a"), b, bAxis: labelAxis(layer, b, "b") };
    return layer.add(editDistance, facts, new Data({ dims: [Dim.batch], dtype: "int32" }));
  },
});

const tableOptions = {
  blank_idx: option.integer.optional,
  debug: option.noEffect("for debugging"),
};

function readTable(layer: LayerBuilder, blank: number | undefined): TableFacts {
  if (!layer.scope.loop) layer.fail("it works step by step", "Move it into a rec layer's unit.");
  const target = layer.target();
  const targetAxis = labelAxis(layer, target, "target");
  return { target, targetAxis, rowDim: offsetDim(targetAxis, 1), blank };
}

const editDistanceTable = layerClass({
  name: "edit_distance_table",
  becomes: "`nn.editDistanceRow`",
  options: { ...tableOptions, axis: option.noEffect("it always runs along the loop") },
  initialOutput: (outside, data) =>
    expanded(outside, rangeOver(outside, data.without(Dim.batch).dims[0]), data),
  build(layer, { blank_idx }) {
    const table = readTable(layer, blank_idx);
    const [label] = layer.sources(1);
    if (label.data.dims.length > 1) layer.refuse("from", "It takes one label in each step.");
    const data = new Data({ dims: [Dim.batch, table.rowDim], dtype: "int32" });
    return layer.add(editDistanceRow, { ...table, label, axis: Dim.singleStep }, data);
  },
});

const optimalCompletionsLayer = layerClass({
  name: "optimal_completions",
  becomes: "`nn.optimalCompletions`",
  options: tableOptions,
  build(layer, { blank_idx: blank }) {
    const table = readTable(layer, blank);
    const [row] = layer.sources(1);
    const classes = table.target.data.sparseDim ?? layer.refuse("target", "It must be labels.");
    const outDim = offsetDim(classes, Math.max(0, (blank ?? 0) + 1 - layer.sizeOf(classes)));
    const data = new Data({ dims: [Dim.batch, outDim], dtype: "int32" });
    const lagging = layer.layer(layer.sourceNames[0]).lags ?? /^prev:/.test(layer.sourceNames[0]);
    if (!lagging && !row.data.has(table.rowDim)) {
      layer.refuse("from", "It takes an edit_distance_table layer with the same target.");
    }
    const count = blank === undefined && !lagging ? layer.read(":i") : undefined;
    return layer.add(optimalCompletions, { ...table, row, outDim, count }, data);
  },
});

export const editDistanceLayers = [editDistanceLayer, editDistanceTable, optimalCompletionsLayer];
