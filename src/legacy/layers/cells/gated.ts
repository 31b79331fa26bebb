import * as kernels from "../../../backend";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { Variable } from "../../graph/variable";
import type { LayerBuilder } from "../../resolve/builder";
import { cell, type Cell, type CellSetting, type Recurrence } from "../../resolve/cell-class";
import { option, type OptionValues } from "../../resolve/options";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import type { Tagged } from "../../run/tagged";
import { multiply } from "../linear/layers";
import { recur } from "./recurrence";

export type Gate = "input" | "forget" | "candidate" | "output";

/** Two matrices, or one whose rows are the input's and then the state's. */
export type CellWeights =
  { readonly input: Variable; readonly recurrent: Variable } | { readonly kernel: Variable };

export interface LstmFacts extends Recurrence {
  readonly weights: CellWeights;
  readonly bias: Variable;
  /** The order of the gates in the weights. */
  readonly gates: readonly Gate[];
  readonly forgetBias: number;
  readonly peepholes?: Readonly<Record<Exclude<Gate, "candidate">, Variable>>;
  readonly zoneout?: { readonly cell: number; readonly output: number; readonly inOutput: boolean };
  readonly recurrentDropout?: number;
  /** The memory stays within this distance of zero. */
  readonly clip?: number;
  /** A square matrix on the output. */
  readonly projection?: Variable;
}

export const gatesDim = new Dim("feature", "gates", null);

export function matrices(run: Run, weights: CellWeights, inDim: Dim): kernels.tf.Tensor[] {
  if ("input" in weights) return [run.weight(weights.input), run.weight(weights.recurrent)];
  const kernel = run.weight(weights.kernel);
  const cut = inDim.fixedSize;
  return [kernels.slice(kernel, 0, 0, cut), kernels.slice(kernel, 0, cut, kernel.shape[0])];
}

export function biased(run: Run, x: Tagged, bias: Variable): Tagged {
  return x.map((tensor) => kernels.binary("add", tensor, run.weight(bias)));
}

export const lstm = operation<LstmFacts>(
  "lstm",
  { x: "always", initial: "always" },
  (run, facts, node) => {
    const { inDim, outDim, peepholes, zoneout, clip, projection } = facts;
    const size = outDim.fixedSize;
    const { weights, recurrentDropout = 0 } = facts;
    const [inputMatrix, onState] = matrices(run, weights, inDim);
    const recurrentMatrix =
      run.training && "recurrent" in weights
        ? run.training.droppedWeight(weights.recurrent, onState, recurrentDropout)
        : onState;
    const input = biased(run, multiply(run.get(facts.x), inDim, inputMatrix, gatesDim), facts.bias);

    return recur(run, node as Node<LstmFacts>, ["c", "h"], input, (frame, old, time) => {
      const all = frame.add(old.h.project(outDim, recurrentMatrix, gatesDim));
      const part = (gate: Gate): Tagged => {
        const start = facts.gates.indexOf(gate) * size;
        return all.slice(gatesDim, start, start + size, outDim);
      };
      const open = (gate: Exclude<Gate, "candidate">, memory: Tagged, shift = 0): Tagged => {
        const peep = peepholes && memory.mul(run.weightOver(peepholes[gate], outDim));
        const energy = peep ? part(gate).add(peep) : part(gate);
        return (shift ? energy.add(shift) : energy).unary("sigmoid");
      };
      const kept = open("forget", old.c, facts.forgetBias).mul(old.c);
      const sum = kept.add(open("input", old.c).mul(part("candidate").unary("tanh")));
      const c = clip ? sum.binary("minimum", clip).binary("maximum", -clip) : sum;
      const shown = open("output", c).mul(c.unary("tanh"));
      const h = projection ? shown.project(outDim, run.weight(projection), outDim) : shown;
      if (!zoneout) return [h, { c, h }];

      const blend = (value: Tagged, before: Tagged, share: number): Tagged =>
        run.training?.zonedOut(node, value, before, share, time) ??
        value.mul(1 - share).add(before.mul(share));
      const state = { c: blend(c, old.c, zoneout.cell), h: blend(h, old.h, zoneout.output) };
      return [zoneout.inOutput ? state.h : h, state];
    });
  },
);

export interface GruFacts extends Recurrence {
  /** The reset gate, then the update gate. */
  readonly gates: { readonly kernel: Variable; readonly bias: Variable };
  readonly candidate: { readonly kernel: Variable; readonly bias: Variable };
}

export const gru = operation<GruFacts>(
  "gru",
  { x: "always", initial: "always" },
  (run, facts, node) => {
    const { inDim, outDim, gates, candidate } = facts;
    const size = outDim.fixedSize;
    const [gatesIn, gatesRecurrent] = matrices(run, gates, inDim);
    const [candidateIn, candidateRecurrent] = matrices(run, candidate, inDim);

    return recur(run, node as Node<GruFacts>, ["h"], run.get(facts.x), (frame, { h }) => {
      const both = biased(run, multiply(frame, inDim, gatesIn, gatesDim), gates.bias)
        .add(h.project(outDim, gatesRecurrent, gatesDim))
        .unary("sigmoid");
      const reset = both.slice(gatesDim, 0, size, outDim);
      const update = both.slice(gatesDim, size, 2 * size, outDim);
      const proposal = biased(run, multiply(frame, inDim, candidateIn, outDim), candidate.bias)
        .add(reset.mul(h).project(outDim, candidateRecurrent, outDim))
        .unary("tanh");
      const next = proposal.add(update.mul(h.sub(proposal)));
      return [next, { h: next }];
    });
  },
);

/** The variables of one of TensorFlow's own cells. */
export function kernelAndBias(
  layer: LayerBuilder,
  { recurrence: { inDim, outDim }, prefix, init }: CellSetting,
  scope: string,
  gateCount: number,
  biasStart = 0,
): { kernel: Variable; bias: Variable } {
  const [rows, columns] = [inDim.fixedSize + outDim.fixedSize, gateCount * outDim.fixedSize];
  const traits = { dims: [inDim, outDim], init: init.recurrent ?? init.input };
  return {
    kernel: layer.variable(`${prefix}${scope}/kernel`, [rows, columns], traits),
    bias: layer.variable(`${prefix}${scope}/bias`, [columns], { init: biasStart || undefined }),
  };
}

const tensorFlowGates = ["input", "candidate", "forget", "output"] as const;

const nativeLstm = cell({
  names: ["nativelstm2", "lstm", "lstmp", "lstmblockfused", "cudnnlstm", "vanillalstm"],
  becomes: "`nn.LSTM`",
  parts: ["c", "h"],
  options: {
    rec_weight_dropout: option.rate.or(0),
    rec_weight_dropout_shape: option.noticed("the mask covers the whole matrix"),
    forget_bias: option.refused("RETURNN's native LSTM has none"),
  },
  build(layer, { recurrence, data, prefix, init }, options) {
    const { inDim, outDim, x } = recurrence;
    if (options.rec_weight_dropout && options.rec_weight_dropout_shape) {
      layer.notice(
        "rec_weight_dropout_shape is not carried over: in training, each weight is dropped on its own",
      );
    }
    const columns = 4 * outDim.fixedSize;
    const role = x.data.sparseDim ? "embedding" : "weight";
    const inputTraits = { init: init.input ?? init.recurrent, role } as const;
    const input = layer.variable(`${prefix}W`, [inDim, columns], inputTraits);
    const bias = layer.variable(`${prefix}b`, [columns], { init: init.bias });
    const recurrent = layer.variable(`${prefix}W_re`, [outDim, columns], {
      init: init.recurrent ?? init.input,
    });
    const facts: LstmFacts = {
      ...recurrence,
      weights: { input, recurrent },
      bias,
      gates: ["candidate", "input", "forget", "output"],
      forgetBias: 0,
      recurrentDropout: options.rec_weight_dropout,
    };
    return layer.add(lstm, facts, data);
  },
});

/** The first native LSTM, whose state is its memory alone. */
const firstNativeLstm: typeof nativeLstm = {
  ...nativeLstm,
  names: ["nativelstm"],
  parts: ["c"],
  build(layer, setting, options) {
    noteShortState(layer, setting);
    return nativeLstm.build(layer, setting, options);
  },
};

export function noteShortState(layer: LayerBuilder, { recurrence }: CellSetting): void {
  if (recurrence.axis !== Dim.singleStep) return;
  layer.notice(
    "where RETURNN cannot move this unit out of its loop, it forgets its output between steps; the model never does",
    "Check the net with verify --against returnn.",
  );
}

const basicLstmOptions = {
  forget_bias: option.number.or(1),
  state_is_tuple: option.noEffect("says how TensorFlow holds the state"),
};

const standardLstmOptions = {
  ...basicLstmOptions,
  use_peepholes: option.flag.or(false),
  cell_clip: option.number.optional,
  num_proj: option.size.optional,
  proj_clip: option.refused("nn.LSTM does not clip its output"),
};

function tensorFlowLstm(names: string[], scope: string, schema: typeof basicLstmOptions): Cell {
  return cell({
    names,
    becomes: "`nn.LSTM`, with the forget bias added to its bias",
    parts: ["c", "h"],
    options: schema,
    build(layer, setting, given) {
      const options: typeof given & Partial<OptionValues<typeof standardLstmOptions>> = given;
      const { recurrence, data, prefix } = setting;
      const { kernel, bias } = kernelAndBias(layer, setting, scope, 4);
      const { outDim } = recurrence;
      if (options.num_proj && options.num_proj !== outDim.size) {
        layer.fail(
          `"num_proj" is not ${outDim.size}`,
          'RETURNN needs it to equal "n_out".',
          "unit_opts",
        );
      }
      const init = setting.init.recurrent ?? setting.init.input;
      const diagonal = (letter: string): Variable =>
        layer.variable(`${prefix}${scope}/w_${letter}_diag`, [outDim], {
          init: init ?? "glorot_uniform",
        });
      const facts: LstmFacts = {
        ...recurrence,
        weights: { kernel },
        bias,
        gates: tensorFlowGates,
        forgetBias: options.forget_bias,
        clip: options.cell_clip,
        projection: options.num_proj
          ? layer.variable(`${prefix}${scope}/projection/kernel`, [outDim, outDim], { init })
          : undefined,
        peepholes: options.use_peepholes
          ? { forget: diagonal("f"), input: diagonal("i"), output: diagonal("o") }
          : undefined,
      };
      return layer.add(lstm, facts, data);
    },
  });
}

const zoneoutLstm = cell({
  names: ["zoneoutlstm"],
  becomes: "`nn.ZoneoutLSTM`",
  parts: ["c", "h"],
  options: {
    zoneout_factor_cell: option.number.or(0),
    zoneout_factor_output: option.number.or(0),
    use_zoneout_output: option.flag.optional,
  },
  build(layer, setting, options) {
    const { kernel, bias } = kernelAndBias(layer, setting, "lstm_cell", 4);
    const facts: LstmFacts = {
      ...setting.recurrence,
      weights: { kernel },
      bias,
      gates: tensorFlowGates,
      forgetBias: 1,
      zoneout: {
        cell: options.zoneout_factor_cell,
        output: options.zoneout_factor_output,
        inOutput: options.use_zoneout_output ?? layer.behaviorVersion >= 17,
      },
    };
    return layer.add(lstm, facts, setting.data);
  },
});

const gruCell = cell({
  names: ["gru"],
  becomes: "`nn.GRU`",
  parts: ["h"],
  options: {},
  build(layer, setting) {
    const gates = kernelAndBias(layer, setting, "gru_cell/gates", 2, 1);
    const candidate = kernelAndBias(layer, setting, "gru_cell/candidate", 1);
    return layer.add(gru, { ...setting.recurrence, gates, candidate }, setting.data);
  },
});

export const gatedCells: readonly Cell[] = [
  nativeLstm,
  firstNativeLstm,
  tensorFlowLstm(["standardlstm"], "lstm_cell", standardLstmOptions),
  tensorFlowLstm(["basiclstm"], "basic_lstm_cell", basicLstmOptions),
  zoneoutLstm,
  gruCell,
];
