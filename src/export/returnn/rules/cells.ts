// Recurrent modules: as RETURNN's own cells where these fit, and otherwise gate by gate.
import * as nn from "../../../nn";
import type { RecurrentCallOptions } from "../../../nn/cells/gated";
import { isDynamic } from "../../trace";
import { type CellSettings, gruByGates, lstmByGates } from "../../trace/cells";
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
import { rule, type Rule } from "./rule";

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
  writer,
  cell,
  [x, { axis, direction = 1, state }],
  { result },
) => {
  const isStep = axis === nn.singleStepDim;
  const native = cell instanceof nn.GRU ? nativeGru(cell) : nativeLstm(cell);
  const training = trainingOptions(cell.parameters());
  const rank = 1 + Number(!isStep) + Number(!x.sparseDim);
  const fits = x.has(nn.batchDim) && x.dims.length === rank;
  const hasStart = present(...Object.values(state ?? {})).length > 0;
  if (!native || !training || !fits) return false;
  if (isStep ? writer.net.kind !== "loop" : hasStart || !isDynamic(axis)) return false;
  if (x.sparseDim && native.options.unit !== "nativelstm2") return false;

  const [y, last] = result as [nn.Tensor, nn.LayerState];
  const options = {
    ...matrixInput(writer, x, cell.inDim),
    out_dim: cell.outDim,
    axis,
    direction: isStep ? undefined : unless(direction, 1),
    ...native.options,
    ...training,
  };
  const traits = { label: "", module: cell, feature: cell.outDim };
  const layer = writer.create("rec", options, { ...traits, variables: native.variables });
  for (const key of Object.keys(last)) {
    const whole = {
      from: layer,
      key: cell instanceof nn.GRU ? undefined : key,
      out_dim: cell.outDim,
    };
    const part = !isStep
      ? writer.add("get_last_hidden_state", whole, { label: key, feature: cell.outDim })
      : key === "h" && native.showsState
        ? layer
        : writer.create("hidden", {}, traits);
    writer.assign(nn.statePart(last, key), part);
  }
  if (isStep) keepStateWithin(writer, layer, state, last);
  writer.assign(y, layer);
  return true;
};

const lstm = rule<CellSettings>(({ inputs, options }) => lstmByGates(inputs, options));
const gru = rule<CellSettings>(({ inputs, options }) => gruByGates(inputs, options));

export const cellRules: Record<string, Rule> = { lstm, zoneoutLstm: lstm, gru };
