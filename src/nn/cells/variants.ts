// Recurrent modules other than the LSTM and the GRU. They are called as `LSTM` is.
import type { Dim } from "../core/dim";
import { otherDims } from "../core/layout";
import { Module, ModuleList } from "../core/module";
import type { Initial, Parameter } from "../core/parameter";
import type { LayerState } from "../core/state";
import type { Tensor } from "../core/tensor";
import { ones } from "../sources/creation";
import { dropout } from "../random/dropout";
import { sigmoid, tanh } from "../math/elementwise";
import { Linear, makeBias, project } from "../linear/projection";
import { LayerNorm } from "../norm/normalization";
import type { RecurrentCallOptions } from "./gated";
import { split } from "../axes/shape";
import { walkFrames } from "./frame-walk";
import { makeMatrices, type MatrixOptions } from "./matrices";

/** Dropout with one mask for all frames, and for all steps of a loop. */
function steadyDropout(
  rate: number,
  input: Tensor,
  lacking: Dim[],
  dim: Dim,
): (x: Tensor) => Tensor {
  if (rate === 0) return (x) => x;
  const own = lacking.filter((other) => input.has(other));
  const mask = dropout(ones([...otherDims(input, own), dim]), { rate, perStep: false });
  return (x) => x.mul(mask);
}

/** A bias that is zero but for one of its blocks. */
function blockBias(size: number, blocks: number, block: number, value: number): Initial {
  return () => new Float32Array(blocks * size).fill(value, block * size, (block + 1) * size);
}

/**
 * A plain recurrent layer: the tanh of a linear map of the input and the previous output. Its
 * state is `h`.
 */
export class RNN extends Module {
  ffWeight: Parameter;
  recWeight: Parameter;
  bias: Parameter;

  constructor(
    readonly inDim: Dim,
    readonly outDim: Dim,
    options: MatrixOptions = {},
  ) {
    super();
    [this.ffWeight, this.recWeight] = makeMatrices(inDim, outDim, outDim, options);
    this.bias = makeBias(outDim, {}) as Parameter;
  }

  forward(x: Tensor, options: RecurrentCallOptions): [Tensor, LayerState] {
    const { inDim, outDim } = this;
    const input = project(x, this.ffWeight, inDim, outDim).add(this.bias);
    const shape = { parts: ["h"], inputDim: outDim, stateDims: [outDim] } as const;
    return walkFrames(input, options, shape, (frame, { h }) => ({
      h: tanh(frame.add(project(h, this.recWeight, outDim, outDim))),
    }));
  }
}

/** The depth, dropout and initialisers of a `RecurrentHighway`. */
export interface RecurrentHighwayOptions extends Omit<MatrixOptions, "jointInit"> {
  /** How many highway layers make one step; 5 by default. */
  readonly depth?: number;
  /** On the state that each layer reads. */
  readonly dropout?: number;
  readonly transformBiasInit?: number;
}

/**
 * A recurrent highway network, as RETURNN's unit `rhn`, whose state is `h`. Each layer's features
 * are the candidate, then the transform gate.
 */
export class RecurrentHighway extends Module {
  readonly input: Linear;
  readonly layers: ModuleList<Linear>;
  readonly dropout: number;

  constructor(
    inDim: Dim,
    readonly outDim: Dim,
    options: RecurrentHighwayOptions = {},
  ) {
    super();
    const { depth = 5, weightInit, recWeightInit = weightInit, transformBiasInit = 0 } = options;
    const biasInit = blockBias(outDim.size, 2, 1, transformBiasInit);
    this.input = new Linear(inDim, outDim.mul(2), { weightInit, biasInit });
    this.layers = ModuleList.repeat(
      depth,
      () => new Linear(outDim, outDim.mul(2), { weightInit: recWeightInit, bias: false }),
    );
    this.dropout = options.dropout ?? 0;
  }

  forward(x: Tensor, options: RecurrentCallOptions): [Tensor, LayerState] {
    const [{ outDim }, axis] = [this, this.input.outDim];
    const input = this.input.forward(x);
    const drop = steadyDropout(this.dropout, input, [options.axis, axis], outDim);
    const shape = { parts: ["h"], inputDim: axis, stateDims: [outDim] } as const;
    return walkFrames(input, options, shape, (frame, { h }) => {
      for (const [depth, layer] of this.layers.entries()) {
        const recalled = layer.forward(drop(h));
        const both = depth === 0 ? recalled.add(frame) : recalled;
        const [candidate, gate] = split(both, { axis, outDims: [outDim, outDim] });
        h = h.add(sigmoid(gate).mul(tanh(candidate).sub(h)));
      }
      return { h };
    });
  }
}

/** Where a `LayerNormLSTM` normalises. Its epsilon is 1e-12 by default. */
export interface LayerNormLstmOptions extends MatrixOptions {
  /**
   * What is normalised before the gates: the input's and the state's share `separate`ly (the
   * default), their sum `joined`, each gate by itself, or nothing.
   */
  readonly gateNorm?: "separate" | "joined" | "perGate" | "none";
  /** `"state"` normalises the cell that is passed on, but not the one that the output shows. */
  readonly cellNorm?: boolean | "state";
  readonly outputNorm?: boolean;
  readonly epsilon?: number;
  readonly scaleInit?: number;
  readonly biasInit?: number;
  readonly forgetBiasInit?: number;
  readonly candidateDropout?: number;
  readonly stateDropout?: number;
}

/**
 * An LSTM with layer norm, as RETURNN's `LayerNormVariantsLSTM`. Its state is `h` and `c`, and the
 * gates are ordered input, candidate, forget, output.
 */
export class LayerNormLSTM extends Module {
  ffWeight: Parameter;
  recWeight: Parameter;
  /** Only without a norm before the gates. */
  bias: Parameter | undefined;
  readonly inputNorm: LayerNorm | undefined;
  readonly recurrentNorm: LayerNorm | undefined;
  readonly joinedNorm: LayerNorm | undefined;
  readonly gateNorms: ModuleList<LayerNorm> | undefined;
  readonly cellNorm: LayerNorm | undefined;
  readonly outputNorm: LayerNorm | undefined;

  constructor(
    readonly inDim: Dim,
    readonly outDim: Dim,
    readonly options: LayerNormLstmOptions = {},
  ) {
    super();
    const { gateNorm = "separate", cellNorm = true, epsilon = 1e-12, scaleInit } = options;
    const { biasInit = 0, forgetBiasInit = 0 } = options;
    const gatesDim = outDim.mul(4);
    const norm = (dim: Dim, shift = 0, bias = true): LayerNorm =>
      new LayerNorm(dim, { epsilon, scaleInit, bias, biasInit: biasInit + shift });
    [this.ffWeight, this.recWeight] = makeMatrices(inDim, outDim, gatesDim, options);
    if (gateNorm === "separate") {
      this.inputNorm = norm(gatesDim, forgetBiasInit);
      this.recurrentNorm = norm(gatesDim, 0, false);
    } else if (gateNorm === "joined") {
      this.joinedNorm = norm(gatesDim, forgetBiasInit);
    } else if (gateNorm === "perGate") {
      this.gateNorms = new ModuleList([0, 0, forgetBiasInit, 0].map((by) => norm(outDim, by)));
    } else {
      this.bias = makeBias(gatesDim, { biasInit: blockBias(outDim.size, 4, 2, forgetBiasInit) });
    }
    if (cellNorm) this.cellNorm = norm(outDim);
    if (options.outputNorm) this.outputNorm = norm(outDim);
  }

  forward(x: Tensor, options: RecurrentCallOptions): [Tensor, LayerState] {
    const [{ inDim, outDim }, axis] = [this, this.outDim.mul(4)];
    const normed = (norm: LayerNorm | undefined, y: Tensor): Tensor => norm?.forward(y) ?? y;
    const product = project(x, this.ffWeight, inDim, axis);
    const input = normed(this.inputNorm, this.bias ? product.add(this.bias) : product);
    const [dropCandidate, dropState] = [
      this.options.candidateDropout,
      this.options.stateDropout,
    ].map((rate = 0) => steadyDropout(rate, input, [options.axis, axis], outDim));
    const gateNorms = [...(this.gateNorms ?? [])];
    const shape = { parts: ["h", "c"], inputDim: axis, stateDims: [outDim] } as const;
    return walkFrames(input, options, shape, (frame, previous) => {
      const recalled = project(dropState(previous.h), this.recWeight, outDim, axis);
      const gates = normed(this.joinedNorm, frame.add(normed(this.recurrentNorm, recalled)));
      const [write, candidate, keep, show] = split(gates, {
        axis,
        outDims: [outDim, outDim, outDim, outDim],
      }).map((gate, index) => normed(gateNorms[index], gate));
      const written = sigmoid(write).mul(dropCandidate(tanh(candidate)));
      const raw = sigmoid(keep).mul(previous.c).add(written);
      const c = normed(this.cellNorm, raw);
      const shown = tanh(this.options.cellNorm === "state" ? raw : c);
      return { h: normed(this.outputNorm, sigmoid(show).mul(shown)), c };
    });
  }
}
