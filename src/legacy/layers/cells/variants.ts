import type { Value } from "../../../read/values";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { Variable } from "../../graph/variable";
import type { LayerBuilder } from "../../resolve/builder";
import { cell, type Cell, type Recurrence } from "../../resolve/cell-class";
import { option } from "../../resolve/options";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import type { Tagged } from "../../run/tagged";
import { multiply } from "../linear/layers";
import {
  biased,
  type CellWeights,
  gatesDim,
  kernelAndBias,
  lstm,
  type LstmFacts,
  matrices,
  noteShortState,
} from "./gated";
import { recur } from "./recurrence";

export interface NormWeights {
  readonly scale: Variable;
  readonly bias?: Variable;
}

export type NormPlace =
  | "input"
  | "recurrent"
  | "joined"
  | "inputGate"
  | "candidate"
  | "forgetGate"
  | "outputGate"
  | "cell"
  | "output";

export interface NormLstmFacts extends Recurrence {
  /** The gates lie in the order input, candidate, forget, output. */
  readonly weights: CellWeights;
  readonly bias?: Variable;
  readonly norms: Readonly<Partial<Record<NormPlace, NormWeights>>>;
  readonly epsilon: number;
  /** False if the output is made of the memory before its norm. */
  readonly showsNormalizedCell: boolean;
  readonly forgetBias: number;
  /** Where the norms' biases start, but for `forgetBias`. */
  readonly shiftInit: number;
  readonly candidateDropout: number;
  readonly stateDropout: number;
}

function normalized(run: Run, facts: NormLstmFacts, place: NormPlace, x: Tagged): Tagged {
  const weights = facts.norms[place];
  if (!weights) return x;
  const dim = x.dims.includes(gatesDim) ? gatesDim : facts.outDim;
  const centered = x.sub(x.reduce("mean", [dim]));
  const variance = centered.unary("square").reduce("mean", [dim]);
  const sized = new Dim("feature", "sized", x.size(dim));
  const along = (variable: Variable): Tagged => run.weightOver(variable, sized).renamed(sized, dim);
  const scaled = centered.mul(variance.add(facts.epsilon).unary("rsqrt")).mul(along(weights.scale));
  return weights.bias ? scaled.add(along(weights.bias)) : scaled;
}

/** Dropout with one mask for each sequence, whatever the frame. */
function steadily(run: Run, node: Node, x: Tagged, rate: number, name: string): Tagged {
  return run.training?.dropped(node, x, rate, x.dims, name) ?? x;
}

export const normLstm = operation<NormLstmFacts>(
  "normLstm",
  { x: "always", initial: "always" },
  (run, facts, node) => {
    const { inDim, outDim, bias } = facts;
    const size = outDim.fixedSize;
    const norm = (place: NormPlace, x: Tagged): Tagged => normalized(run, facts, place, x);
    const [inputMatrix, recurrentMatrix] = matrices(run, facts.weights, inDim);
    const product = multiply(run.get(facts.x), inDim, inputMatrix, gatesDim);
    const input = norm("input", bias ? biased(run, product, bias) : product);

    return recur(run, node as Node<NormLstmFacts>, ["c", "h"], input, (frame, old) => {
      const shown = steadily(run, node, old.h, facts.stateDropout, "state");
      const recalled = norm("recurrent", shown.project(outDim, recurrentMatrix, gatesDim));
      const all = norm("joined", frame.add(recalled));
      const [write, candidate, keep, show] = gatePlaces.map((place, index) =>
        norm(place, all.slice(gatesDim, index * size, (index + 1) * size, outDim)).unary(
          place === "candidate" ? "tanh" : "sigmoid",
        ),
      );
      const raw = keep
        .mul(old.c)
        .add(write.mul(steadily(run, node, candidate, facts.candidateDropout, "candidate")));
      const c = norm("cell", raw);
      const h = norm("output", show.mul((facts.showsNormalizedCell ? c : raw).unary("tanh")));
      return [h, { c, h }];
    });
  },
);

const gatePlaces = ["inputGate", "candidate", "forgetGate", "outputGate"] as const;
/** A dropout rate, after the cell's own `is_training`. */
function rateIn(
  layer: LayerBuilder,
  { is_training }: { is_training?: boolean },
  rate: number,
): number {
  if (is_training && rate > 0)
    layer.refuse("unit_opts", 'With "is_training" it would drop units outside training too.');
  return is_training === false ? 0 : rate;
}

const seed = option.noEffect("nn has one generator, which `nn.setSeed` fixes");

const normLstmCell = cell({
  names: ["layernormvariantslstm"],
  becomes: "`nn.LayerNormLSTM`",
  parts: ["c", "h"],
  options: {
    with_concat: option.flag.or(false),
    global_norm: option.flag.or(true),
    global_norm_joined: option.flag.or(false),
    per_gate_norm: option.flag.or(false),
    cell_norm: option.flag.or(true),
    cell_norm_in_output: option.flag.or(true),
    hidden_norm: option.flag.or(false),
    variance_epsilon: option.number.or(1e-12),
    forget_bias: option.number.or(0),
    norm_gain: option.number.or(1),
    norm_shift: option.number.or(0),
    dropout: option.rate.or(0),
    dropout_h: option.rate.or(0),
    dropout_seed: seed,
    activation: option.refused("it is always tanh"),
    is_training: option.flag.optional,
  },
  build(layer, { recurrence, data, prefix, init }, options) {
    const { inDim, outDim } = recurrence;
    const { global_norm: apart, global_norm_joined: joined, per_gate_norm: perGate } = options;
    if (Number(apart) + Number(joined) + Number(perGate) > 1 || (apart && options.with_concat)) {
      const message = '"global_norm" and the other norms of the gates exclude each other';
      layer.fail(message, 'Set "global_norm" to False, and at most one other.', "unit_opts");
    }
    const [size, columns] = [outDim.fixedSize, 4 * outDim.fixedSize];
    const matrix = (name: string, rows: Dim | number, given?: Value): Variable =>
      layer.variable(`${prefix}W_${name}`, [rows, columns], { init: given });
    const weights: CellWeights = options.with_concat
      ? { kernel: matrix("ff_re", inDim.fixedSize + size, init.recurrent ?? init.input) }
      : {
          input: matrix("ff", inDim, init.input ?? init.recurrent),
          recurrent: matrix("re", outDim, init.recurrent ?? init.input),
        };
    const forgetBias = Math.max(0, options.forget_bias);
    const opensForgetGate = ["input_below", "lstm_in", "f_gate"];
    const norm = (name: string, width: number, hasBias = true): NormWeights => ({
      scale: layer.variable(`${prefix}gamma_${name}`, [width], {
        role: "scale",
        init: options.norm_gain,
      }),
      bias: hasBias
        ? layer.variable(`${prefix}beta_${name}`, [width], {
            init: options.norm_shift + (opensForgetGate.includes(name) ? forgetBias : 0),
          })
        : undefined,
    });
    const gateNorms = (): NormLstmFacts["norms"] =>
      Object.fromEntries(gatePlaces.map((place, at) => [place, norm(`${"ijfo"[at]}_gate`, size)]));
    const norms = {
      ...(apart && {
        input: norm("input_below", columns),
        recurrent: norm("state_below", columns, false),
      }),
      ...(joined && { joined: norm("lstm_in", columns) }),
      ...(perGate && gateNorms()),
      ...(options.cell_norm && { cell: norm("new_c", size) }),
      ...(options.hidden_norm && { output: norm("new_h", size) }),
    };
    const biasName = `${prefix}bias_${options.with_concat ? "ff_re" : "ff"}`;
    const facts: NormLstmFacts = {
      ...recurrence,
      weights,
      bias:
        apart || joined || perGate
          ? undefined
          : layer.variable(biasName, [columns], {
              usual: { kind: "blocks", values: [0, 0, forgetBias, 0] },
            }),
      norms,
      epsilon: options.variance_epsilon,
      showsNormalizedCell: options.cell_norm_in_output,
      forgetBias,
      shiftInit: options.norm_shift,
      candidateDropout: rateIn(layer, options, options.dropout),
      stateDropout: rateIn(layer, options, options.dropout_h),
    };
    return layer.add(normLstm, facts, data);
  },
});

export interface HighwayFacts extends Recurrence {
  /** The candidate, then the transform gate. */
  readonly input: Variable;
  readonly bias: Variable;
  readonly depths: readonly Variable[];
  readonly transformBias: number;
  readonly dropout: number;
}

export const highway = operation<HighwayFacts>(
  "highway",
  { x: "always", initial: "always" },
  (run, facts, node) => {
    const { inDim, outDim } = facts;
    const size = outDim.fixedSize;
    const product = multiply(run.get(facts.x), inDim, run.weight(facts.input), gatesDim);
    const input = biased(run, product, facts.bias);
    return recur(run, node as Node<HighwayFacts>, ["h"], input, (frame, old) => {
      const h = facts.depths.reduce((state, weight, depth) => {
        const recalled = steadily(run, node, state, facts.dropout, "state").project(
          outDim,
          run.weight(weight),
          gatesDim,
        );
        const both = depth === 0 ? recalled.add(frame) : recalled;
        const candidate = both.slice(gatesDim, 0, size, outDim).unary("tanh");
        const gate = both.slice(gatesDim, size, 2 * size, outDim).unary("sigmoid");
        return state.add(gate.mul(candidate.sub(state)));
      }, old.h);
      return [h, { h }];
    });
  },
);

function matrixOf(layer: LayerBuilder, name: string, shape: [Dim, number], init?: Value): Variable {
  return layer.variable(name, shape, { init });
}

const highwayCell = cell({
  names: ["rhn"],
  becomes: "`nn.RecurrentHighway`",
  parts: ["h"],
  options: {
    depth: option.size.or(5),
    dropout: option.rate.or(0),
    transform_bias: option.number.or(0),
    dropout_seed: seed,
    batch_size: option.noEffect("the batch gives it"),
    is_training: option.flag.optional,
  },
  build(layer, { recurrence, data, prefix, init }, options) {
    const { inDim, outDim } = recurrence;
    const columns = 2 * outDim.fixedSize;
    const facts: HighwayFacts = {
      ...recurrence,
      input: matrixOf(layer, `${prefix}W`, [inDim, columns], init.input ?? init.recurrent),
      bias: layer.variable(`${prefix}b`, [columns], {
        usual: { kind: "blocks", values: [0, options.transform_bias] },
      }),
      depths: Array.from({ length: options.depth }, (_, depth) => {
        const name = `${prefix}rhn_cell/depth_${depth}/W`;
        return matrixOf(layer, name, [outDim, columns], init.recurrent ?? init.input);
      }),
      transformBias: options.transform_bias,
      dropout: rateIn(layer, options, options.dropout),
    };
    return layer.add(highway, facts, data);
  },
});

export interface PlainRnnFacts extends Recurrence {
  readonly kernel: Variable;
  readonly bias: Variable;
}

export const plainRnn = operation<PlainRnnFacts>(
  "plainRnn",
  { x: "always", initial: "always" },
  (run, facts, node) => {
    const { inDim, outDim } = facts;
    const [inputMatrix, recurrentMatrix] = matrices(run, facts, inDim);
    const input = biased(run, multiply(run.get(facts.x), inDim, inputMatrix, outDim), facts.bias);
    return recur(run, node as Node<PlainRnnFacts>, ["h"], input, (frame, old) => {
      const h = frame.add(old.h.project(outDim, recurrentMatrix, outDim)).unary("tanh");
      return [h, { h }];
    });
  },
);

const plainCell = cell({
  names: ["basicrnn"],
  becomes: "`nn.RNN`",
  parts: ["h"],
  options: { activation: option.refused("it is always tanh", "tanh") },
  build(layer, setting) {
    const weights = kernelAndBias(layer, setting, "basic_rnn_cell", 1);
    return layer.add(plainRnn, { ...setting.recurrence, ...weights }, setting.data);
  },
});

const lowMemoryLstm = cell({
  names: ["nativelstmlowmem"],
  becomes: "`nn.LSTM`",
  parts: ["c"],
  options: {},
  build(layer, setting) {
    noteShortState(layer, setting);
    const { recurrence, data, prefix, init } = setting;
    const { inDim, outDim } = recurrence;
    const [rows, columns] = [inDim.fixedSize + outDim.fixedSize, 4 * outDim.fixedSize];
    const traits = { dims: [inDim, outDim], init: init.recurrent ?? init.input };
    const facts: LstmFacts = {
      ...recurrence,
      weights: { kernel: layer.variable(`${prefix}W`, [rows, columns], traits) },
      bias: layer.variable(`${prefix}b`, [columns]),
      gates: ["candidate", "input", "forget", "output"],
      forgetBias: 0,
    };
    return layer.add(lstm, facts, data);
  },
});

export const variantCells: readonly Cell[] = [normLstmCell, highwayCell, plainCell, lowMemoryLstm];
