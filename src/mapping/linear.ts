import type { Variable } from "../legacy/graph/variable";
import { gating } from "../legacy/layers/linear/gating";
import { linear } from "../legacy/layers/linear/layers";
import { construct, library, method, nn } from "../program/build";
import type { InstanceOf, Options } from "../program/vocabulary";
import { dividedOutDim } from "./math/reduce";
import { initialOf, type ModuleRequest, transposedInitial, type Weight } from "./members";
import { translation, unless } from "./translation";
import type { Translator } from "./translator";

/** The options and weights of a module with a `weight` and a `bias`, either of which may be shared. */
export function weightAndBias(
  to: Translator,
  weight: Weight,
  bias: Variable | undefined,
  hasBiasByDefault = true,
): {
  options: Pick<Options<"Linear">, "weight" | "bias" | "weightInit" | "biasInit">;
  weights: Record<string, Weight | undefined>;
} {
  const matrix = "variable" in weight ? weight.variable : weight;
  const isTransposed = "variable" in weight && weight.steps.some(({ op }) => op === "transpose");
  const sharedWeight = to.members.parameterOf(matrix);
  const sharedBias = bias && to.members.parameterOf(bias);
  return {
    options: {
      weight: sharedWeight,
      bias: sharedBias ?? unless(bias !== undefined, hasBiasByDefault),
      weightInit: sharedWeight ? undefined : (isTransposed ? transposedInitial : initialOf)(matrix),
      biasInit: sharedBias ? undefined : unless(initialOf(bias), 0),
    },
    weights: { weight: sharedWeight ? undefined : weight, bias: sharedBias ? undefined : bias },
  };
}

export const linearTranslations = [
  translation(linear, (to, { x, inDim, outDim, weight, transposed, bias }) => {
    const isEmbedding = x.data.sparseDim !== undefined;
    const request = (): ModuleRequest<InstanceOf<"Linear" | "Embedding">> => {
      const steps = transposed ? [{ op: "transpose", order: [1, 0] } as const] : [];
      const { options, weights } = weightAndBias(
        to,
        { variable: weight, steps },
        bias,
        !isEmbedding,
      );
      const className = isEmbedding ? "Embedding" : "Linear";
      // A module finds a shared matrix's axes by their dims, unless these are one.
      const isTurned = options.weight && transposed !== to.members.holdsTransposed(weight);
      const all = {
        ...options,
        transposed: (isTurned && to.dims.areEqual(inDim, outDim)) || undefined,
      };
      return { value: construct(className, to.dim(inDim), to.dim(outDim), all), weights };
    };
    return method(to.module([weight, bias], request, transposed), "forward", to.value(x));
  }),

  translation(gating, (to, { x, dim, activation, gate }, node) =>
    nn("gating", to.value(x), {
      axis: to.unlessOnlyFeature(x, dim),
      activation: activation && library(activation),
      gateActivation: unless(gate, "sigmoid") && library(gate),
      outDim: dividedOutDim(to, dim, node),
    }),
  ),
];
