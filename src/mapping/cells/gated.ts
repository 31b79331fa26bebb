import { Dim } from "../../legacy/graph/dim";
import {
  type CellWeights,
  type Gate,
  gru,
  lstm,
  type LstmFacts,
} from "../../legacy/layers/cells/gated";
import { statePart } from "../../legacy/layers/cells/recurrence";
import type { Recurrence } from "../../legacy/resolve/cell-class";
import { construct, literal, method, nn } from "../../program/build";
import type { Variable } from "../../program/program";
import type { Computed, Holding, InstanceOf } from "../../program/vocabulary";
import type { WeightStep } from "../../weights/weight-source";
import { initialOf, jointInit, type ModuleRequest, type Weight } from "../members";
import { translation, unless } from "../translation";
import type { Translator } from "../translator";
import { carrying } from "../carried-state";

/** Calls a recurrent module on a sequence or for one step. */
export function callRecurrent(
  to: Translator,
  module: Variable & Holding<Pick<InstanceOf<"LSTM">, "forward">>,
  facts: Recurrence,
): Computed {
  const { x, axis, backward, initial, carries } = facts;
  const parts = Object.entries(initial).map(([part, node]) => [part, to.value(node)] as const);
  const start = parts.length ? construct("LayerState", Object.fromEntries(parts)) : undefined;
  const call = (state: Computed | undefined): Computed =>
    method(module, "forward", to.value(x), {
      axis: to.dim(axis),
      direction: backward ? -1 : undefined,
      state,
    });
  const { keeps } = facts;
  if (!keeps) return to.stateful(carries ? axis : Dim.batch, start, call);
  return carrying(to, keeps.key, start, (state) => {
    const tensor = to.stateful(axis, state, call);
    const next = to.states.get(to.current) as Variable;
    const only = keeps.parts.map((part) => [part, nn("statePart", next, part)]);
    return [tensor, keeps.isPartial ? construct("LayerState", Object.fromEntries(only)) : next];
  });
}

/** The rows for the input and those for the state. */
export function matrices(
  weights: CellWeights,
  { inDim, outDim }: Pick<Recurrence, "inDim" | "outDim">,
  steps: WeightStep[],
): [Weight, Weight] {
  if ("input" in weights) {
    return [
      { variable: weights.input, steps },
      { variable: weights.recurrent, steps },
    ];
  }
  const rows = (start: number, end: number): Weight => ({
    variable: weights.kernel,
    steps: [{ op: "slice", axis: 0, start, end }, ...steps],
  });
  const cut = inDim.fixedSize;
  return [rows(0, cut), rows(cut, cut + outDim.fixedSize)];
}

const gateOrder: readonly Gate[] = ["input", "forget", "candidate", "output"];

function lstmModule(to: Translator, facts: LstmFacts): ModuleRequest<InstanceOf<"LSTM">> {
  const { inDim, outDim, weights, bias, forgetBias, peepholes, zoneout, recurrentDropout } = facts;
  const order = gateOrder.map((gate) => facts.gates.indexOf(gate));
  const [ffWeight, recWeight] = matrices(weights, facts, [{ op: "reorder", axis: 1, order }]);
  const size = outDim.fixedSize;
  const shift: WeightStep[] = forgetBias
    ? [{ op: "add", value: forgetBias, start: size, end: 2 * size }]
    : [];
  const [input, recurrent] =
    "input" in weights ? [weights.input, weights.recurrent] : [weights.kernel];
  const hasOwnInit = recurrent && JSON.stringify(recurrent.start) !== JSON.stringify(input.start);
  const options = {
    peepholes: peepholes && true,
    peepholeInit: initialOf(peepholes?.input),
    cellClip: facts.clip,
    cellDim: facts.projection && to.dim(outDim),
    forgetBias: unless(forgetBias, 0),
    cellZoneout: zoneout && literal(zoneout.cell, "cellZoneout"),
    outputZoneout: zoneout && literal(zoneout.output, "outputZoneout"),
    useZoneoutOutput: unless(zoneout?.inOutput, true),
    recWeightDropout: recurrentDropout ? literal(recurrentDropout, "recWeightDropout") : undefined,
    weightInit: initialOf(input),
    recWeightInit: hasOwnInit ? initialOf({ initializer: recurrent.start }) : undefined,
    jointInit: recurrent ? undefined : jointInit(input),
    biasInit: unless(initialOf(bias), 0),
  };
  return {
    value: construct(zoneout ? "ZoneoutLSTM" : "LSTM", to.dim(inDim), to.dim(outDim), options),
    comment:
      zoneout?.inOutput === false
        ? "As in the old net, zoneout acts on the state but not on the output."
        : undefined,
    weights: {
      ffWeight,
      recWeight,
      bias: { variable: bias, steps: [{ op: "reorder", axis: 0, order }, ...shift] },
      projection: facts.projection,
      inputPeephole: peepholes?.input,
      forgetPeephole: peepholes?.forget,
      outputPeephole: peepholes?.output,
    },
  };
}

export const gatedCellTranslations = [
  translation(lstm, (to, facts, node) =>
    callRecurrent(
      to,
      to.module(node.variables, () => lstmModule(to, facts)),
      facts,
    ),
  ),

  translation(gru, (to, facts, node) => {
    const { inDim, outDim, gates, candidate } = facts;
    const [[gatesIn, gatesRecurrent], [candidateIn, candidateRecurrent]] = [gates, candidate].map(
      (part) => matrices(part, facts, []),
    );
    const module = to.module(node.variables, () => ({
      value: construct("GRU", to.dim(inDim), to.dim(outDim), {
        weightInit: initialOf(gates.kernel),
        jointInit: jointInit(gates.kernel),
      }),
      weights: {
        ffWeight: gatesIn,
        recWeight: gatesRecurrent,
        bias: gates.bias,
        candidateFfWeight: candidateIn,
        candidateRecWeight: candidateRecurrent,
        candidateBias: candidate.bias,
      },
    }));
    return callRecurrent(to, module, facts);
  }),

  translation(statePart, (to, { of, part }) => nn("statePart", to.states.get(of)!, part), {
    role: "state",
  }),
];
