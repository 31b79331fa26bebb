// An LSTM over the grid of a source and a target sequence.
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { Variable } from "../../graph/variable";
import { layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import type { State } from "../../run/loop-run";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import { timeOf } from "../alignment/segmental";
import { loopOf } from "../loop/steps";
import { Term } from "../math/term";
import { gatesDim, matrices } from "./gated";

export interface GridFacts {
  readonly source: Node;
  readonly sourceAxis: Dim;
  readonly sourceDim: Dim;
  readonly target: Node;
  /** The target's time axis, or `Dim.singleStep`. */
  readonly axis: Dim;
  readonly targetDim: Dim;
  readonly outDim: Dim;
  /** Its rows are the source's and then the target's. */
  readonly kernel: Variable;
  readonly alongSource: Variable;
  readonly alongTarget: Variable;
}

/** The output at each pair of positions; zero on the source's padding. */
export const gridLstm = operation<GridFacts>(
  "gridLstm",
  { source: "always", target: "always" },
  (run, facts, node) => {
    const { sourceAxis, axis, outDim } = facts;
    const size = outDim.fixedSize;
    const [sourceMatrix, targetMatrix] = matrices(run, facts, facts.sourceDim);
    const source = run.get(facts.source).project(facts.sourceDim, sourceMatrix, gatesDim);
    const target = run.get(facts.target).project(facts.targetDim, targetMatrix, gatesDim);
    const zeros = (dims: readonly Dim[]): State => {
      const zero = run.expand(Tagged.scalar(0), dims);
      return { c: zero, h: zero };
    };

    const nextRow = (above: State, frame: Tagged): State => {
      const fromAbove = above.h.project(outDim, run.weight(facts.alongTarget), gatesDim);
      const inputs = source.add(frame).add(fromAbove);
      const cells = [zeros([Dim.batch, outDim])];
      for (let position = 0; position < run.size(sourceAxis); position++) {
        const left = cells[position];
        const fromLeft = left.h.project(outDim, run.weight(facts.alongSource), gatesDim);
        const all = inputs.frame(sourceAxis, position).add(fromLeft);
        const [write, keep, share, show, candidate] = [0, 1, 2, 3, 4].map((at) =>
          all
            .slice(gatesDim, at * size, (at + 1) * size, outDim)
            .unary(at < 4 ? "sigmoid" : "tanh"),
        );
        const memory = left.c.add(share.mul(above.c.frame(sourceAxis, position).sub(left.c)));
        const c = write.mul(candidate).add(keep.mul(memory));
        cells.push({ c, h: show.mul(c.unary("tanh")) });
      }
      const row = (part: string): Tagged => {
        const values = cells.slice(1).map((state) => state[part]);
        return run.masked(Tagged.stack(values, sourceAxis), [sourceAxis], 0);
      };
      return { c: row("c"), h: row("h") };
    };

    const first = zeros([sourceAxis, Dim.batch, outDim]);
    if (axis === Dim.singleStep) {
      const state = nextRow(loopOf(run, node).state(node) ?? first, target);
      run.setState(node, state);
      return state.h;
    }
    const rows = [first];
    for (let step = 0; step < run.size(axis); step++) {
      rows.push(nextRow(rows[step], target.frame(axis, step)));
    }
    const outputs = rows.slice(1).map(({ h }) => h);
    return Tagged.stack(outputs, axis);
  },
);

const twoDLstm = layerClass({
  name: "twod_lstm",
  becomes: "`nn.TwoDLSTM`, pooled over the source. RETURNN runs it only on a GPU",
  options: {
    pooling: option.oneOf("last", "max", "average", "weighted").or("last"),
    unit_opts: option.refused("its cell has no options"),
    forward_weights_init: option.initializer.optional,
    recurrent_weights_init: option.initializer.optional,
    bias_init: option.noEffect("it has no bias"),
  },
  build(layer, options) {
    const [source, target] = layer.sources(2);
    const [sourceAxis, axis] = [timeOf(layer, source), layer.timeOrStep(target)];
    if (axis === sourceAxis) layer.refuse("from", "Its two sources need different time axes.");
    const [sourceDim, targetDim] = [layer.feature(source), layer.feature(target)];
    const outDim = layer.outDim();
    const init = options.recurrent_weights_init ?? options.forward_weights_init;
    const matrix = (name: string, rows: Dim | number): Variable =>
      layer.variable(`rec-twod/${name}`, [rows, 5 * outDim.fixedSize], { init });
    const facts: GridFacts = {
      ...{ source, sourceAxis, sourceDim, target, axis, targetDim, outDim },
      kernel: matrix("W_re", sourceDim.fixedSize + targetDim.fixedSize),
      alongSource: matrix("Vh_re", outDim),
      alongTarget: matrix("Vv_re", outDim),
    };
    layer.notice("its translation follows RETURNN's GPU kernel, and was never run against it");
    const data = target.data.withFeature(outDim);
    const grid = new Term(layer, layer.add(gridLstm, facts, data.inserting(sourceAxis, 0)));
    switch (options.pooling) {
      case "max":
        return grid.reduce("max", [sourceAxis], false).as(data);
      case "average":
        return grid.reduce("mean", [sourceAxis]).as(data);
      case "last":
        return grid.gather(sourceAxis, grid.lengths(sourceAxis).sub(1)).as(data);
    }
    const dims = [targetDim, outDim];
    const weight = Term.parameter(layer, layer.variable("rec-twod/W_att", dims, { init }), dims);
    const energy = grid.dot(new Term(layer, target).dot(weight, [targetDim]), [outDim]);
    const shares = energy.sub(energy.reduce("logSumExp", [sourceAxis], false)).unary("exp");
    return shares.dot(grid, [sourceAxis]).as(data);
  },
});

export const gridLayers = [twoDLstm];
