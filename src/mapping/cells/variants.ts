import { gridLstm } from "../../legacy/layers/cells/two-d-lstm";
import {
  highway,
  normLstm,
  type NormLstmFacts,
  type NormPlace,
  plainRnn,
} from "../../legacy/layers/cells/variants";
import { construct, literal, method } from "../../program/build";
import type { Computed, InstanceOf } from "../../program/vocabulary";
import { initialOf, jointInit, type ModuleRequest, type Weight } from "../members";
import { translation, unless } from "../translation";
import type { Translator } from "../translator";
import { callRecurrent, matrices } from "./gated";

const normAttributes: Record<NormPlace, string> = {
  input: "inputNorm",
  recurrent: "recurrentNorm",
  joined: "joinedNorm",
  inputGate: "gateNorms.0",
  candidate: "gateNorms.1",
  forgetGate: "gateNorms.2",
  outputGate: "gateNorms.3",
  cell: "cellNorm",
  output: "outputNorm",
};

function rate(value: number, setting: string): Computed | undefined {
  return value ? literal(value, setting) : undefined;
}

function normLstmModule(
  to: Translator,
  facts: NormLstmFacts,
): ModuleRequest<InstanceOf<"LayerNormLSTM">> {
  const { norms, weights: given } = facts;
  const [ffWeight, recWeight] = matrices(given, facts, []);
  const weights: Record<string, Weight | undefined> = { ffWeight, recWeight, bias: facts.bias };
  for (const [place, { scale, bias }] of Object.entries(norms)) {
    weights[`${normAttributes[place as NormPlace]}.scale`] = scale;
    weights[`${normAttributes[place as NormPlace]}.bias`] = bias;
  }
  const [input, recurrent] = "input" in given ? [given.input, given.recurrent] : [given.kernel];
  const hasOwnInit = recurrent && JSON.stringify(recurrent.start) !== JSON.stringify(input.start);
  const [firstNorm] = Object.values(norms);
  const otherGateNorm = norms.joined ? "joined" : norms.candidate ? "perGate" : "none";
  const options = {
    gateNorm: norms.input ? undefined : otherGateNorm,
    cellNorm: norms.cell ? (facts.showsNormalizedCell ? undefined : "state") : false,
    outputNorm: norms.output && true,
    epsilon: unless(facts.epsilon, 1e-12),
    scaleInit: unless(initialOf(firstNorm?.scale), 1),
    biasInit: firstNorm && unless(facts.shiftInit, 0),
    forgetBiasInit: unless(facts.forgetBias, 0),
    candidateDropout: rate(facts.candidateDropout, "candidateDropout"),
    stateDropout: rate(facts.stateDropout, "stateDropout"),
    weightInit: initialOf(input),
    recWeightInit: hasOwnInit ? initialOf(recurrent) : undefined,
    jointInit: recurrent ? undefined : jointInit(input),
  } as const;
  const value = construct("LayerNormLSTM", to.dim(facts.inDim), to.dim(facts.outDim), options);
  return { value, weights };
}

export const variantCellTranslations = [
  translation(normLstm, (to, facts, node) => {
    const module = to.module(node.variables, () => normLstmModule(to, facts));
    return callRecurrent(to, module, facts);
  }),

  translation(highway, (to, facts, node) => {
    const { inDim, outDim, input, bias, depths } = facts;
    const options = {
      depth: unless(depths.length, 5),
      dropout: rate(facts.dropout, "stateDropout"),
      transformBiasInit: unless(facts.transformBias, 0),
      weightInit: initialOf(input),
      recWeightInit: initialOf(depths[0]),
    };
    const layers = depths.map((weight, depth) => [`layers.${depth}.weight`, weight] as const);
    const module = to.module(node.variables, () => ({
      value: construct("RecurrentHighway", to.dim(inDim), to.dim(outDim), options),
      weights: { "input.weight": input, "input.bias": bias, ...Object.fromEntries(layers) },
    }));
    return callRecurrent(to, module, facts);
  }),

  translation(plainRnn, (to, facts, node) => {
    const [ffWeight, recWeight] = matrices(facts, facts, []);
    const module = to.module(node.variables, () => ({
      value: construct("RNN", to.dim(facts.inDim), to.dim(facts.outDim), {
        weightInit: initialOf(facts.kernel),
        jointInit: jointInit(facts.kernel),
      }),
      weights: { ffWeight, recWeight, bias: facts.bias },
    }));
    return callRecurrent(to, module, facts);
  }),

  translation(
    gridLstm,
    (to, facts, node) => {
      const { sourceDim, targetDim, outDim, kernel, axis } = facts;
      const rows = { inDim: sourceDim, outDim: targetDim };
      const [sourceWeight, targetWeight] = matrices(facts, rows, []);
      const dims = [to.dim(sourceDim), to.dim(targetDim), to.dim(outDim)] as const;
      const module = to.module(node.variables, () => ({
        value: construct("TwoDLSTM", ...dims, {
          weightInit: initialOf(kernel),
          jointInit: jointInit(kernel),
        }),
        weights: {
          ...{ sourceWeight, targetWeight },
          ...{ sourceRecWeight: facts.alongSource, targetRecWeight: facts.alongTarget },
        },
      }));
      return to.stateful(axis, undefined, (state) =>
        method(module, "forward", to.value(facts.source), to.value(facts.target), {
          sourceAxis: to.dim(facts.sourceAxis),
          axis: to.dim(axis),
          state,
        }),
      );
    },
    { role: "grid" },
  ),
];
