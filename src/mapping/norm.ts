import type { Variable } from "../legacy/graph/variable";
import { batchNorm, layerNorm } from "../legacy/layers/norm/batch-and-layer";
import { normalize } from "../legacy/layers/norm/over-axes";
import { construct, method, nn } from "../program/build";
import { maskPaddingOption } from "./math/reduce";
import { initialOf, type Weight } from "./members";
import { translation, unless } from "./translation";

function flat(variable: Variable | undefined): Weight | undefined {
  if (!variable || variable.shape.length === 1) return variable;
  return { variable, steps: [{ op: "reshape", shape: [Math.max(...variable.shape)] }] };
}

export const normTranslations = [
  translation(layerNorm, (to, { x, dim, epsilon, scale, bias }) => {
    const module = to.module([scale, bias], () => ({
      value: construct("LayerNorm", to.dim(dim), { epsilon: unless(epsilon, 1e-6) }),
      weights: { scale, bias },
    }));
    return method(module, "forward", to.value(x));
  }),

  translation(batchNorm, (to, facts, node) => {
    const { mean, variance, gamma, beta } = facts;
    const usesBatch = facts.alwaysUpdates && !facts.delaysUpdate;
    const module = to.module([mean, variance], () => ({
      role: facts.x.layer === node.layer && facts.x.variables.length ? "norm" : undefined,
      comment: usesBatch
        ? "As in the old net, each batch's own statistics count outside training too."
        : undefined,
      value: construct("BatchNorm", to.dim(facts.dim), {
        epsilon: unless(facts.epsilon, 1e-3),
        momentum: unless(facts.momentum, 0.1),
        maskPadding: unless(facts.masked, true),
        scale: gamma ? undefined : false,
        bias: beta ? undefined : false,
        scaleInit: unless(initialOf(gamma), 1),
        biasInit: unless(initialOf(beta), 0),
        useSample: unless(facts.runningShare, 0),
        forceSample: unless(facts.alwaysUsesBatch, false),
        delayUpdate: unless(facts.delaysUpdate, true),
        updateOnlyInTraining: unless(!facts.alwaysUpdates, true),
        unbiasedVariance: unless(facts.isFused, false),
      }),
      weights: {
        runningMean: flat(mean),
        runningVariance: flat(variance),
        scale: flat(gamma),
        bias: flat(beta),
      },
    }));
    return method(module, "forward", to.value(facts.x));
  }),

  translation(
    normalize,
    (to, { x, dims, epsilon }) =>
      nn("normalize", to.value(x), {
        axis: to.axes(dims),
        epsilon: unless(epsilon, 1e-6),
        maskPadding: maskPaddingOption(to, false, dims),
      }),
    { role: "normalized" },
  ),
];
