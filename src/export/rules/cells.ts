// Recurrent modules: as RETURNN's own cells where these fit, and otherwise gate by gate.
import * as nn from "../../nn";
import type { LstmOptions, RecurrentCallOptions, ZoneoutOptions } from "../../nn/cells/gated";
import type { Options, Variable } from "../layers";
import {
  describeRecipe,
  fixedValues,
  initializerOf,
  recipeOf,
  trainingOptions,
  unless,
  valuesOf,
} from "../parameters";
import { keepStateWithin } from "./loop-state";
import { matrixInput, type ModuleRule, present } from "./modules";
import { isDynamic, type Rule, rule } from "./rule";

type Cell = nn.LSTM | nn.GRU;

interface NativeCell {
  readonly options: Options;
  readonly variables: Variable[];
  /** Whether the output is the state's `h`. */
  readonly showsState: boolean;
}

/** Takes the blocks of columns in the given order. */
function reordered(values: Float32Array, width: number, order: readonly number[]): Float32Array {
  const result = new Float32Array(values.length);
  for (let row = 0; row < values.length; row += width * order.length) {
    order.forEach((block, at) => {
      const start = row + block * width;
      result.set(values.subarray(start, start + width), row + at * width);
    });
  }
  return result;
}

/** One variable from parameters that lie on top of each other. */
function stacked(
  name: string,
  parameters: nn.Parameter[],
  rearrange = (values: Float32Array): Float32Array => values,
): Variable {
  const rows = parameters.reduce((sum, { shape }) => sum + shape[0], 0);
  const shape = parameters[0].shape.with(0, rows);
  const values = (): Float32Array => {
    const all = new Float32Array(shape.reduce((a, b) => a * b));
    let offset = 0;
    for (const own of parameters.map(valuesOf)) {
      all.set(own, offset);
      offset += own.length;
    }
    return rearrange(all);
  };
  return { name: `rec/${name}`, shape, parameters, values };
}

/** The one random initialiser of matrices that TensorFlow's cells hold as one. */
function commonInitializer(matrices: nn.Parameter[]): Options | undefined {
  const inits = new Set(
    matrices.map((matrix) => {
      const recipe = recipeOf(matrix.initial);
      return recipe ? describeRecipe(recipe) : initializerOf(matrix);
    }),
  );
  if (inits.size > 1 || fixedValues(matrices[0])) return undefined;
  return { forward_weights_init: unless([...inits][0], "glorot_uniform") };
}

/** One of TensorFlow's cells, which add `forgetBias` to their forget gate. */
function tensorFlowLstm(
  cell: nn.LSTM,
  bias: nn.Parameter,
  forgetBias: number,
  options: Options,
): Omit<NativeCell, "showsState"> | undefined {
  const { ffWeight, recWeight, cellDim } = cell;
  const added = (at: number): number =>
    Math.floor(at / cellDim.size) === 1 ? Math.fround(forgetBias) : 0;
  const init = commonInitializer([ffWeight, recWeight]);
  const startsAlike = fixedValues(bias)?.every((value, at) => value === added(at));
  if (!init || !startsAlike || cell.recWeightDropout) return undefined;
  const toCell = (values: Float32Array): Float32Array =>
    reordered(values, cellDim.size, [0, 2, 1, 3]);
  return {
    options: { ...options, ...init },
    variables: [
      stacked("lstm_cell/kernel", [ffWeight, recWeight], toCell),
      stacked("lstm_cell/bias", [bias], (all) => toCell(all.map((b, at) => b - added(at)))),
    ],
  };
}

function nativeLstm(cell: nn.LSTM): NativeCell | undefined {
  const { ffWeight, recWeight, bias, cellDim } = cell;
  const { peepholes, cellClip, recWeightDropout, forgetBias } = cell.options;
  if (!bias || peepholes || cellClip || cell.projection) return undefined;
  const { size } = cellDim;
  if (cell instanceof nn.ZoneoutLSTM) {
    const { cellZoneout = 0, outputZoneout = 0, useZoneoutOutput = true } = cell.options;
    const unitOptions = {
      zoneout_factor_cell: cellZoneout,
      zoneout_factor_output: outputZoneout,
      use_zoneout_output: useZoneoutOutput,
    };
    const native = tensorFlowLstm(cell, bias, 1, { unit: "zoneoutlstm", unit_opts: unitOptions });
    return native && { ...native, showsState: useZoneoutOutput };
  }
  // Only such a cell keeps L2 and dropout off the forget bias.
  if (forgetBias && (bias.weightDecay || bias.dropout)) {
    const options = { unit: "standardlstm", unit_opts: { forget_bias: forgetBias } };
    const native = tensorFlowLstm(cell, bias, forgetBias, options);
    if (native) return { ...native, showsState: true };
  }
  const toCell = (values: Float32Array): Float32Array => reordered(values, size, [2, 0, 1, 3]);
  const [forward, recurrent] = [ffWeight, recWeight].map((matrix) => initializerOf(matrix, toCell));
  const isUsual = forward === "glorot_uniform" && recurrent === forward;
  return {
    options: {
      unit: "nativelstm2",
      unit_opts: recWeightDropout ? { rec_weight_dropout: recWeightDropout } : undefined,
      forward_weights_init: isUsual ? undefined : forward,
      recurrent_weights_init: isUsual ? undefined : recurrent,
      bias_init: unless(initializerOf(bias, toCell), 0),
    },
    variables: [
      stacked("W", [ffWeight], toCell),
      stacked("W_re", [recWeight], toCell),
      stacked("b", [bias], toCell),
    ],
    showsState: true,
  };
}

function nativeGru(cell: nn.GRU): NativeCell | undefined {
  const { ffWeight, recWeight, bias, candidateFfWeight, candidateRecWeight, candidateBias } = cell;
  const init = commonInitializer([ffWeight, recWeight, candidateFfWeight, candidateRecWeight]);
  const startsAlike = bias?.initial === 1 && candidateBias?.initial === 0;
  if (!init || !startsAlike || cell.recWeightDropout) return undefined;
  return {
    options: { unit: "gru", ...init },
    variables: [
      stacked("gru_cell/gates/kernel", [ffWeight, recWeight]),
      stacked("gru_cell/gates/bias", [bias]),
      stacked("gru_cell/candidate/kernel", [candidateFfWeight, candidateRecWeight]),
      stacked("gru_cell/candidate/bias", [candidateBias]),
    ],
    showsState: true,
  };
}

export const cellRule: ModuleRule<Cell, [nn.Tensor, RecurrentCallOptions]> = (
  tracer,
  cell,
  [x, { axis, direction = 1, state }],
) => {
  const isStep = axis === nn.singleStepDim;
  const native = cell instanceof nn.GRU ? nativeGru(cell) : nativeLstm(cell);
  const training = trainingOptions(cell.parameters());
  const rank = 1 + Number(!isStep) + Number(!x.sparseDim);
  const fits = x.has(nn.batchDim) && x.dims.length === rank;
  const hasStart = present(...Object.values(state ?? {})).length > 0;
  if (!native || !training || !fits) return undefined;
  if (isStep ? tracer.net.kind !== "loop" : hasStart || !isDynamic(axis)) return undefined;
  if (x.sparseDim && native.options.unit !== "nativelstm2") return undefined;

  const [y, last] = tracer.untraced(() => cell.forward(x, { axis, direction }));
  const options = {
    ...matrixInput(tracer, x, cell.inDim),
    out_dim: cell.outDim,
    axis,
    direction: isStep ? undefined : unless(direction, 1),
    ...native.options,
    ...training,
  };
  const traits = { label: "", module: cell, feature: cell.outDim };
  const layer = tracer.create("rec", options, { ...traits, variables: native.variables });
  const parts = Object.keys(last).map((key): [string, nn.Tensor] => {
    const whole = {
      from: layer,
      key: cell instanceof nn.GRU ? undefined : key,
      out_dim: cell.outDim,
    };
    const part = !isStep
      ? tracer.add("get_last_hidden_state", whole, { label: key, feature: cell.outDim })
      : key === "h" && native.showsState
        ? layer
        : tracer.create("hidden", {}, traits);
    return [key, tracer.bind(nn.statePart(last, key), part)];
  });
  const next = new nn.LayerState(Object.fromEntries(parts));
  if (isStep) keepStateWithin(tracer, layer, state, next);
  return [tracer.bind(y, layer), next];
};

interface Walk {
  axis: nn.Dim;
  direction: 1 | -1;
  gatesDim: nn.Dim;
  outDim: nn.Dim;
}

/** `step` gives the output and then the new state; the result is as that of the primitive. */
function walk(
  gates: nn.Tensor,
  initial: nn.Tensor[],
  { axis, direction }: Walk,
  step: (gates: nn.Tensor, state: nn.Tensor[]) => nn.Tensor[],
): nn.Tensor[] {
  if (axis === nn.singleStepDim) return step(gates, initial);
  const turn = (x: nn.Tensor): nn.Tensor => (direction === 1 ? x : nn.reverse(x, { axis }));
  const frames = turn(gates);
  const loop = new nn.Loop({ axis });
  const [y, , last] = loop.run(initial, (previous) => {
    const [stack, ...state] = step(loop.unstack(frames), previous);
    return { state, stack };
  });
  return [nn.maskPadding(turn(y), { axis }), ...last];
}

function zoneout(previous: nn.Tensor, next: nn.Tensor, rate = 0): nn.Tensor {
  if (rate === 0) return next;
  const drawn = nn.cast(nn.randomUniform(next.dims).ge(rate), "float32");
  return previous.add(next.sub(previous).mul(nn.where(nn.trainFlag(), drawn, 1 - rate)));
}

const lstm = rule<Walk & LstmOptions & ZoneoutOptions>(({ inputs, options }) => {
  const [allGates, recWeight, firstH, firstC, ...weights] = inputs;
  const { gatesDim, outDim, cellDim = outDim, cellClip, useZoneoutOutput = true } = options;
  const peepholes = options.peepholes ? weights : [];
  return walk(allGates, [firstH, firstC], options, (gates, [h, c]) => {
    const sums = gates.add(nn.dot(h, recWeight, { reduce: outDim }));
    const outDims = [cellDim, cellDim, cellDim, cellDim];
    const [input, forget, candidate, output] = nn.split(sums, { axis: gatesDim, outDims });
    const gate = (sum: nn.Tensor, index: number, cell: nn.Tensor): nn.Tensor =>
      nn.sigmoid(peepholes[index] ? sum.add(cell.mul(peepholes[index])) : sum);
    let cell = gate(forget, 1, c)
      .mul(c)
      .add(gate(input, 0, c).mul(nn.tanh(candidate)));
    if (cellClip) cell = nn.clip(cell, { min: -cellClip, max: cellClip });
    let y = gate(output, 2, cell).mul(nn.tanh(cell));
    if (options.cellDim) y = nn.dot(y, weights[weights.length - 1], { reduce: cellDim });
    const kept = zoneout(h, y, options.outputZoneout);
    return [useZoneoutOutput ? kept : y, kept, zoneout(c, cell, options.cellZoneout)];
  });
});

const gru = rule<Walk>(({ inputs: [allGates, recWeight, first, candidateWeight], options }) => {
  const { gatesDim, outDim } = options;
  const pairDim = recWeight.dims[1];
  return walk(allGates, [first], options, (gates, [h]) => {
    const [pair, proposed] = nn.split(gates, { axis: gatesDim, outDims: [pairDim, outDim] });
    const opened = nn.sigmoid(pair.add(nn.dot(h, recWeight, { reduce: outDim })));
    const [reset, update] = nn.split(opened, { axis: pairDim, outDims: [outDim, outDim] });
    const recalled = nn.dot(reset.mul(h), candidateWeight, { reduce: outDim });
    const candidate = nn.tanh(proposed.add(recalled));
    const y = candidate.add(update.mul(h.sub(candidate)));
    return [y, y];
  });
});

export const cellRules: Record<string, Rule> = { lstm, zoneoutLstm: lstm, gru };
