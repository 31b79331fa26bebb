import { split } from "../axes/shape";
import type { Dim } from "../core/dim";
import { otherDims } from "../core/layout";
import { Module } from "../core/module";
import type { Parameter } from "../core/parameter";
import type { LayerState } from "../core/state";
import type { Tensor } from "../core/tensor";
import { makeMatrix, project } from "../linear/projection";
import { Loop } from "../loop/loop";
import { sigmoid, tanh } from "../math/elementwise";
import type { StepOptions } from "../sequence/frames";
import { maskPadding } from "../sequence/masking";
import { zeros } from "../sources/creation";
import { type Parts, walkFrames } from "./frame-walk";
import { makeMatrices, type MatrixOptions } from "./matrices";

/**
 * An LSTM over the grid of a source and a target sequence. Each cell reads its neighbours along
 * both. The gates lie in the order input, forget, mix, output, candidate.
 */
export class TwoDLSTM extends Module {
  sourceWeight: Parameter;
  targetWeight: Parameter;
  sourceRecWeight: Parameter;
  targetRecWeight: Parameter;

  constructor(
    readonly sourceDim: Dim,
    readonly targetDim: Dim,
    readonly outDim: Dim,
    { weightInit, jointInit }: Omit<MatrixOptions, "recWeightInit"> = {},
  ) {
    super();
    const matrix = (inDim: Dim): Parameter => makeMatrix(inDim, outDim.mul(5), weightInit);
    const options = { weightInit, jointInit };
    [this.sourceWeight, this.targetWeight] = makeMatrices(
      sourceDim,
      targetDim,
      outDim.mul(5),
      options,
    );
    this.sourceRecWeight = matrix(outDim);
    this.targetRecWeight = matrix(outDim);
  }

  /** `axis` is the target's. The output has both axes, and the state is its last row. */
  forward(
    source: Tensor,
    target: Tensor,
    options: StepOptions & { readonly sourceAxis: Dim },
  ): [Tensor, LayerState] {
    const [{ outDim }, { sourceAxis }, gatesDim] = [this, options, this.outDim.mul(5)];
    const fromSource = project(source, this.sourceWeight, this.sourceDim, gatesDim);
    const fromTarget = project(target, this.targetWeight, this.targetDim, gatesDim);
    const stateDims = [sourceAxis, outDim];
    const shape = { parts: ["h", "c"], inputDim: gatesDim, stateDims } as const;
    return walkFrames(fromTarget, options, shape, (frame, above) => {
      const fromAbove = project(above.h, this.targetRecWeight, outDim, gatesDim);
      return this.#row(fromSource.add(frame).add(fromAbove), above.c, sourceAxis);
    });
  }

  #row(inputs: Tensor, cellsAbove: Tensor, axis: Dim): Parts<"h" | "c"> {
    const [{ outDim }, gatesDim] = [this, this.outDim.mul(5)];
    const zero = zeros([...otherDims(inputs, [axis, gatesDim]), outDim]);
    const loop = new Loop({ axis });
    const [{ h, c }] = loop.run({ h: zero, c: zero }, (left) => {
      const fromLeft = project(left.h, this.sourceRecWeight, outDim, gatesDim);
      const [write, keep, mix, show, candidate] = split(loop.unstack(inputs).add(fromLeft), {
        axis: gatesDim,
        outDims: [outDim, outDim, outDim, outDim, outDim],
      });
      const memory = left.c.add(sigmoid(mix).mul(loop.unstack(cellsAbove).sub(left.c)));
      const c = sigmoid(write).mul(tanh(candidate)).add(sigmoid(keep).mul(memory));
      const state = { h: sigmoid(show).mul(tanh(c)), c };
      return { state, stack: state };
    });
    return { h: maskPadding(h, { axis }), c: maskPadding(c, { axis }) };
  }
}
