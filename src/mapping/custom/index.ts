import { transducer } from "../../legacy/layers/custom/library/transducer";
import {
  clip,
  clippedExp,
  globalStep,
  leakyRelu,
  type MaskFacts,
  normalNoise,
  onTraining,
  randomMasks,
  runningTotal,
  specAugment,
  stopGradient,
  uniformNoise,
} from "../../legacy/layers/custom/operations";
import { expression, method, nn, node, type Operand } from "../../program/build";
import { type Translation, translation, unless } from "../translation";
import type { Translator } from "../translator";
import { userFunctionTranslation } from "./user-function";

function maskSettings(to: Translator, masks: MaskFacts | undefined): Operand {
  if (!masks) return { min: 0, max: 0 };
  return { min: to.operand(masks.min), max: to.operand(masks.max), width: to.operand(masks.width) };
}

/** Each step draws its own numbers. */
const drawn = { pinned: true, role: "noise" };

export const customTranslations: readonly Translation[] = [
  userFunctionTranslation,
  translation(stopGradient, (to, { x }) => nn("stopGradient", to.value(x))),
  translation(clip, (to, { x, min, max }) => nn("clip", to.value(x), { min, max })),
  translation(clippedExp, (to, { x, epsilon }) =>
    nn("safeExp", to.value(x), { eps: unless(epsilon, 1e-20) }),
  ),
  translation(leakyRelu, (to, { x, slope }) =>
    nn("leakyRelu", to.value(x), { alpha: unless(slope, 0.2) }),
  ),
  translation(runningTotal, (to, { x, axis, reverse }) =>
    nn("cumsum", to.value(x), {
      axis: to.dim(axis),
      reverse: unless(reverse, false),
      maskPadding: reverse && axis.isDynamic ? false : undefined,
    }),
  ),
  translation(globalStep, () => nn("globalStep"), { role: "step" }),

  translation(onTraining, (to, { x, training }) =>
    node({
      kind: "ifEqual",
      left: nn("isTraining"),
      right: expression(true),
      then: to.value(training),
      otherwise: to.value(x),
    }),
  ),

  translation(
    uniformNoise,
    (to, { low, high }, { data }) => {
      const dims = data.dims.map((dim) => to.dim(dim));
      const [min, max] = [to.operand(low), to.operand(high)];
      const span = (): Operand =>
        typeof high === "number" ? method(method(min, "neg"), "add", max) : method(max, "sub", min);
      const noise =
        typeof low === "number" && typeof high === "number"
          ? nn("randomUniform", dims, { min: unless(low, 0), max: unless(high, 1) })
          : method(method(nn("randomUniform", dims), "mul", span()), "add", min);
      return data.dtype === "int32" ? nn("cast", nn("floor", noise), "int32") : noise;
    },
    drawn,
  ),

  translation(
    normalNoise,
    (to, { mean, deviation }, { data }) =>
      nn(
        "randomNormal",
        data.dims.map((dim) => to.dim(dim)),
        { mean: unless(mean, 0), stddev: unless(deviation, 1) },
      ),
    drawn,
  ),

  translation(
    randomMasks,
    (to, masks) => nn("randomMasks", to.dim(masks.dim), maskSettings(to, masks)),
    { ...drawn, role: "masks" },
  ),

  translation(
    specAugment,
    (to, { x, training: { time, feature } }) =>
      nn("specAugment", to.value(x), {
        axis: to.dim(time?.dim ?? x.data.dynamicDims[0]),
        featureDim: feature && to.unlessOnlyFeature(x, feature.dim),
        timeMasks: maskSettings(to, time),
        featureMasks: maskSettings(to, feature),
      }),
    { pinned: true },
  ),

  translation(transducer, (to, facts) =>
    nn(
      facts.result === "loss" ? "transducerLoss" : "transducerAlignment",
      to.value(facts.logProbs),
      to.value(facts.targets),
      {
        axis: to.dim(facts.axis),
        stateAxis: to.dim(facts.stateAxis),
        blank: facts.blank,
        topology: facts.topology,
      },
    ),
  ),
];
