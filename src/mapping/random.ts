import { Dim } from "../legacy/graph/dim";
import type { Node } from "../legacy/graph/node";
import {
  type MaskFacts,
  normalNoise,
  randomMasks,
  specAugment,
  uniformNoise,
} from "../legacy/layers/random/draws";
import { canRead, dropout, type DropoutFacts } from "../legacy/layers/random/dropout";
import { noise } from "../legacy/layers/random/generators";
import { literal, method, nn } from "../program/build";
import type { Computed, Options } from "../program/vocabulary";
import { translation, type Translation, unless } from "./translation";
import type { Translator } from "./translator";

const noMasks = { min: 0, max: 0 };

function maskSettings(to: Translator, masks: MaskFacts): Required<Options<"randomMasks">> {
  return { min: to.operand(masks.min), max: to.operand(masks.max), width: to.operand(masks.width) };
}

/** Each step draws its own numbers. */
const drawn = { pinned: true, role: "noise" };

const generators = {
  uniform: "randomUniform",
  normal: "randomNormal",
  truncated_normal: "randomTruncatedNormal",
} as const;

/** The dropouts whose results have been written where later ones can reach them. */
const written = new WeakMap<Translator, Set<Node>>();

/** The result of an earlier dropout that RETURNN would use again for this one. */
function sharedResult(to: Translator, node: Node<DropoutFacts>): Computed | undefined {
  const known = written.get(to) ?? new Set();
  written.set(to, known);
  const earlier = node.facts.sharers?.().find((other) => known.has(other) && canRead(node, other));
  if (earlier) return to.value(earlier);
  known.add(node);
  return undefined;
}

function dropoutCall(to: Translator, facts: DropoutFacts): Computed {
  const { x, rate, axes, onForward, perStep } = facts;
  const isInLoop = to.findSteps() !== undefined;
  // Where the steps are computed at once, they are one more axis.
  const isOverAll = axes.length === x.data.dims.length && (perStep || !isInLoop);
  const isUsuallyPerStep = axes.some((dim) => dim.size === null);
  return nn("dropout", to.value(x), {
    rate: literal(rate, "dropout"),
    axis: isOverAll ? undefined : to.axes(isInLoop && perStep ? [...axes, Dim.singleStep] : axes),
    perStep: isInLoop && !perStep && isUsuallyPerStep ? false : undefined,
    onForward: unless(onForward, false),
  });
}

export const randomTranslations: readonly Translation[] = [
  translation(
    uniformNoise,
    (to, { low, high }, { data }) => {
      const dims = data.dims.map((dim) => to.dim(dim));
      const [min, max] = [to.operand(low), to.operand(high)];
      const span =
        typeof max !== "number"
          ? method(max, "sub", min)
          : typeof min !== "number"
            ? method(method(min, "neg"), "add", max)
            : undefined;
      const noise = span
        ? method(method(nn("randomUniform", dims), "mul", span), "add", min)
        : nn("randomUniform", dims, {
            min: unless(low as number, 0),
            max: unless(high as number, 1),
          });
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
        timeMasks: time ? maskSettings(to, time) : noMasks,
        featureMasks: feature ? maskSettings(to, feature) : noMasks,
      }),
    { pinned: true },
  ),

  translation(dropout, (to, facts, node) => sharedResult(to, node) ?? dropoutCall(to, facts), {
    role: "input",
  }),

  translation(
    noise,
    (to, { distribution }, { data }) => {
      const dims = data.dims.map((dim) => to.dim(dim));
      return nn(generators[distribution], dims);
    },
    { role: "noise", pinned: true },
  ),
];
