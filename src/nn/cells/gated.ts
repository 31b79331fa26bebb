import {
  binary,
  fusedGru,
  fusedLstm,
  type LstmExtras,
  matMul,
  slice,
  tf,
  unary,
} from "../../backend";
import { keptBy } from "../../backend/draws";
import { concat as concatDims } from "../axes/shape";
import { context } from "../core/context";
import { type Dim } from "../core/dim";
import { drawNumbers } from "../core/draws";
import { fill } from "../core/layout";
import { Module } from "../core/module";
import { type Initial, Parameter } from "../core/parameter";
import { composite, primitive } from "../core/primitive";
import { LayerState } from "../core/state";
import type { Tensor } from "../core/tensor";
import { makeBias, makeMatrix, project, type WeightOptions } from "../linear/projection";
import { weightDropout } from "../random/dropout";
import type { StepOptions } from "../sequence/frames";
import { zeros } from "../sources/creation";
import { type Algebra, gruStep, lstmStep, moved } from "./equations";
import { makeMatrices, type MatrixOptions } from "./matrices";
import { type Cell, type Place, type Run, walk } from "./raw-walk";

/** The bias, initialisers and weight dropout that recurrent modules have in common. */
export interface RecurrentOptions extends Omit<WeightOptions, "weight">, MatrixOptions {
  /** Dropout on `recWeight`, with one mask for all frames and steps. */
  readonly recWeightDropout?: number;
}

/** For one call of a recurrent module: its axis, its initial state and its direction. */
export interface RecurrentCallOptions extends StepOptions {
  /** With -1, each sequence runs from its own end to its start. */
  readonly direction?: 1 | -1;
}

const algebra: Algebra<tf.Tensor> = {
  add: (a, b) => binary("add", a, b),
  sub: (a, b) => binary("sub", a, b),
  mul: (a, b) => binary("mul", a, b),
  sigmoid: (x) => unary("sigmoid", x),
  tanh: (x) => unary("tanh", x),
  clip: (x, limit) => binary("maximum", binary("minimum", x, fill([], limit)), fill([], -limit)),
};
const { add, sigmoid } = algebra;

/** What the cells share: the input is projected for all frames at once, then the frames are walked. */
abstract class Recurrent extends Module {
  /** Over `[inDim, gates]`. */
  ffWeight: Parameter;
  /** Over `[outDim, gates]`. */
  recWeight: Parameter;
  bias: Parameter | undefined;
  readonly recWeightDropout: number;

  constructor(
    readonly inDim: Dim,
    readonly outDim: Dim,
    readonly gatesDim: Dim,
    options: RecurrentOptions,
  ) {
    super();
    [this.ffWeight, this.recWeight] = makeMatrices(inDim, outDim, gatesDim, options);
    this.bias = makeBias(gatesDim, options);
    this.recWeightDropout = options.recWeightDropout ?? 0;
  }

  /** The name, options and further weights under which the primitive is reported. */
  protected abstract describe(): [name: string, options: object, weights: Tensor[]];
  protected abstract stateDims(): Record<string, Dim>;
  protected abstract makeCell(recWeight: tf.Tensor): Cell;
  protected abstract makeRun(recWeight: tf.Tensor): Run | undefined;

  /** All that the cell needs of the input, along one dim. */
  protected projectInput(x: Tensor): [Tensor, Dim] {
    const projected = project(x, this.ffWeight, this.inDim, this.gatesDim);
    return [this.bias ? projected.add(this.bias) : projected, this.gatesDim];
  }

  /** The output is zero on padded frames, and the state is that after each sequence's last one. */
  forward(x: Tensor, { axis, direction = 1, state }: RecurrentCallOptions): [Tensor, LayerState] {
    const { outDim } = this;
    const [name, options, weights] = this.describe();
    const stateDims = Object.entries(this.stateDims());
    return composite(name, [x], () => {
      const [projected, gatesDim] = this.projectInput(x);
      const inputs = [
        projected,
        weightDropout(this.recWeight, this.recWeightDropout),
        ...stateDims.map(([key, dim]) => state?.[key] ?? zeros([dim])),
        ...weights,
      ];
      const settings = { ...options, axis, direction, gatesDim, outDim };
      const [y, ...last] = primitive(name, inputs, settings, (gates, recWeight, ...others) => {
        const initial = stateDims.map(([, dim], index) => [others[index], dim] as const);
        const { raw } = recWeight;
        return walk(gates, initial, settings, this.makeCell(raw), this.makeRun(raw));
      });
      const entries = stateDims.map(([key], index) => [key, last[index]] as const);
      return [y, new LayerState(Object.fromEntries(entries))];
    });
  }
}

function columns(raw: tf.Tensor, block: number, width: number, blocks = 1): tf.Tensor {
  return slice(raw, 1, block * width, (block + blocks) * width);
}

/**
 * The variants of an `LSTM`. By default it has no peepholes, clipping, projection or forget bias.
 */
export interface LstmOptions extends RecurrentOptions {
  /** Lets the gates see the cell. */
  readonly peepholes?: boolean;
  readonly peepholeInit?: Initial;
  /** Keeps the cell within this distance of zero. */
  readonly cellClip?: number;
  /** Gives the cell a size of its own, and a `projection` from it to the output. */
  readonly cellDim?: Dim;
  /** The first value of the forget gate's bias. */
  readonly forgetBiasInit?: number;
  /** As `forgetBiasInit`, but weight decay and dropout leave this part of the bias alone. */
  readonly forgetBias?: number;
}

/**
 * An LSTM over a sequence or for one step, whose state is `h` and `c`. The gates are ordered
 * input, forget, candidate, output.
 */
export class LSTM extends Recurrent {
  inputPeephole: Parameter | undefined;
  forgetPeephole: Parameter | undefined;
  outputPeephole: Parameter | undefined;
  /** Over `[cellDim, outDim]`. */
  projection: Parameter | undefined;
  readonly cellDim: Dim;
  readonly options: LstmOptions;

  constructor(inDim: Dim, outDim: Dim, options: LstmOptions = {}) {
    const { cellDim = outDim, forgetBias = 0, forgetBiasInit = forgetBias } = options;
    const onForgetGate = (value: number): Float32Array =>
      new Float32Array(4 * cellDim.size).fill(value, cellDim.size, 2 * cellDim.size);
    const biasInit = (): Float32Array => onForgetGate(forgetBiasInit);
    super(inDim, outDim, cellDim.mul(4), { biasInit, ...options });
    if (forgetBias && this.bias) this.bias.offset = onForgetGate(forgetBias);
    this.cellDim = cellDim;
    this.options = options;
    if (options.peepholes) {
      const peephole = (): Parameter => new Parameter([cellDim], { initial: options.peepholeInit });
      this.inputPeephole = peephole();
      this.forgetPeephole = peephole();
      this.outputPeephole = peephole();
    }
    if (options.cellDim) this.projection = makeMatrix(cellDim, outDim, options.weightInit);
  }

  protected describe(): [string, object, Tensor[]] {
    const weights = [this.inputPeephole, this.forgetPeephole, this.outputPeephole, this.projection];
    return ["lstm", this.options, weights.filter((weight) => weight !== undefined)];
  }

  protected stateDims(): Record<string, Dim> {
    return { h: this.outDim, c: this.cellDim };
  }

  protected makeCell(recWeight: tf.Tensor): Cell {
    const { size } = this.cellDim;
    const { cellClip } = this.options;
    const peepholes = [this.inputPeephole?.raw, this.forgetPeephole?.raw, this.outputPeephole?.raw];
    return (input, [h, c]) => {
      const gates = add(input, matMul(h, recWeight));
      const sums = [0, 1, 2, 3].map((block) => columns(gates, block, size));
      const [shown, cell] = lstmStep(algebra, { sums, peepholes, cellClip }, c);
      const output = this.projection ? matMul(shown, this.projection.raw) : shown;
      return [output, output, cell];
    };
  }

  protected makeRun(recWeight: tf.Tensor, zoneout?: LstmExtras["zoneout"]): Run | undefined {
    const peepholes = [this.inputPeephole, this.forgetPeephole, this.outputPeephole].flatMap(
      (weight) => weight?.raw ?? [],
    );
    if (peepholes.length % 3 !== 0) return undefined;
    const extras = {
      peepholes: peepholes.length > 0 ? peepholes : undefined,
      cellClip: this.options.cellClip,
      projection: this.projection?.raw,
      zoneout,
    };
    return (frames) => fusedLstm({ ...frames, recWeight }, extras);
  }
}

/** For a `ZoneoutLSTM`. Both rates are 0 by default, and zoneout also acts on the output. */
export interface ZoneoutOptions extends LstmOptions {
  /** How often a value of the cell, or of the output, stays as it was. */
  readonly cellZoneout?: number;
  readonly outputZoneout?: number;
  /** With false, only the state has zoneout, as in RETURNN before behavior version 17. */
  readonly useZoneoutOutput?: boolean;
}

/**
 * An LSTM with zoneout. In training, each value of the state keeps its previous value at random.
 * Outside training, it takes the expectation of that.
 */
export class ZoneoutLSTM extends LSTM {
  declare readonly options: ZoneoutOptions;

  constructor(inDim: Dim, outDim: Dim, options: ZoneoutOptions = {}) {
    super(inDim, outDim, options);
  }

  protected override describe(): [string, object, Tensor[]] {
    return ["zoneoutLstm", this.options, super.describe()[2]];
  }

  protected override makeRun(recWeight: tf.Tensor): Run | undefined {
    if (context.isTraining) return undefined;
    const { cellZoneout = 0, outputZoneout = 0, useZoneoutOutput = true } = this.options;
    return super.makeRun(recWeight, {
      cell: cellZoneout,
      output: outputZoneout,
      inOutput: useZoneoutOutput,
    });
  }

  protected override makeCell(recWeight: tf.Tensor): Cell {
    const { cellZoneout = 0, outputZoneout = 0, useZoneoutOutput = true } = this.options;
    const plainCell = super.makeCell(recWeight);
    return (input, [h, c], place) => {
      const [output, , cell] = plainCell(input, [h, c], place);
      const kept = zoneout(h, output, outputZoneout, place);
      return [useZoneoutOutput ? kept : output, kept, zoneout(c, cell, cellZoneout, place)];
    };
  }
}

function zoneout(
  previous: tf.Tensor,
  next: tf.Tensor,
  rate: number,
  { rows, steps }: Place,
): tf.Tensor {
  if (rate === 0) return next;
  let share = fill([], 1 - rate);
  if (context.isTraining) {
    const numbers = drawNumbers({
      purpose: "zoneout",
      distribution: "uniform",
      settings: [rate],
      axes: [...rows, { kind: "static", name: "state", size: next.shape[1] as number }],
      steps,
    });
    share = tf.tensor(keptBy(numbers, rate), next.shape);
  }
  return moved(algebra, previous, next, share);
}

/**
 * A gated recurrent unit, whose state is `h`. The gates are ordered reset, update, and the
 * candidate has parameters of its own. As in TensorFlow, the reset gate applies before the
 * candidate's matrix.
 */
export class GRU extends Recurrent {
  candidateFfWeight: Parameter;
  candidateRecWeight: Parameter;
  candidateBias: Parameter | undefined;

  constructor(inDim: Dim, outDim: Dim, options: RecurrentOptions = {}) {
    super(inDim, outDim, outDim.mul(2), { ...options, biasInit: options.biasInit ?? 1 });
    const { bias, biasInit } = options;
    [this.candidateFfWeight, this.candidateRecWeight] = makeMatrices(
      inDim,
      outDim,
      outDim,
      options,
    );
    this.candidateBias = makeBias(outDim, { bias: bias !== false, biasInit });
  }

  protected override projectInput(x: Tensor): [Tensor, Dim] {
    const { candidateBias, outDim } = this;
    const candidate = project(x, this.candidateFfWeight, this.inDim, outDim);
    const biased = candidateBias ? candidate.add(candidateBias) : candidate;
    return concatDims(super.projectInput(x), [biased, outDim]);
  }

  protected describe(): [string, object, Tensor[]] {
    return ["gru", {}, [this.candidateRecWeight]];
  }

  protected stateDims(): Record<string, Dim> {
    return { h: this.outDim };
  }

  protected makeCell(recWeight: tf.Tensor): Cell {
    const { size } = this.outDim;
    return (input, [h]) => {
      const gates = sigmoid(add(columns(input, 0, size, 2), matMul(h, recWeight)));
      const [reset, update] = [columns(gates, 0, size), columns(gates, 1, size)];
      const recall = (x: tf.Tensor): tf.Tensor => matMul(x, this.candidateRecWeight.raw);
      const output = gruStep(
        algebra,
        { reset, update, proposed: columns(input, 2, size), recall },
        h,
      );
      return [output, output];
    };
  }

  protected makeRun(recWeight: tf.Tensor): Run {
    return (frames) => fusedGru({ ...frames, recWeight }, this.candidateRecWeight.raw);
  }
}
