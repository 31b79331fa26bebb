/** Transformer-XL's attention, as `returnn_common` and `returnn.frontend` write it. */
import { construct, method as call } from "../build";
import { variableOf } from "../walk";
import { asMemory, attending, attentionOf, headKey, heads, keyAxis, keys } from "./attention";
import { query, queryAxis, scaled, values } from "./attention";
import type { Code } from "./code";
import { weightInitOf } from "./linear";
import { absent, anything, dot, fn, is, list, type Match, member, method, named } from "./patterns";
import { number, numberOf, oneOf, part, type Pattern, product } from "./patterns";
import { shared, sum } from "./patterns";
import { areEqual, Ramps } from "./ramps";
import { constructorOf, hasDims, parameterOf, type Rule } from "./rule";

const waveNumbers = fn("cast", [fn("rangeOverDim", [named("waves")]), is("float32")]);
const rates = fn("exp", [product(waveNumbers, number("decay"))]);
const angles = named("angles", product(named("distances"), rates));
const shiftedAngles = sum(angles, number("phase"));
const halves = [angles, shiftedAngles].map((half) => list(half, named("waves")));
const allAngles = oneOf(
  fn("concatFeatures", [angles, shiftedAngles]),
  part(0, fn("concat", halves)),
  part(0, fn("concatPadded", halves)),
);
const sinusoids = fn("sin", [
  oneOf(allAngles, fn("replaceDim", [allAngles], { from: anything, to: anything })),
]);
const byDistance = fn(
  "splitDims",
  [method(member("positions", "Linear"), "forward", shared(sinusoids))],
  { axis: anything, dims: list(heads, headKey) },
);

const [distanceDim, paddedDim, slicedDim] = ["distanceDim", "paddedDim", "slicedDim"].map((name) =>
  named(name),
);

/** A call that makes a dim, or is told to use the one that another layer made. */
function makingDim(name: string, call: (outDim: Pattern) => Pattern): Pattern {
  return oneOf(part(0, call(absent), ["", name]), part(0, call(named(name))));
}

function reshaped(source: Pattern, name: string, from: Pattern, to: Pattern): Pattern {
  const merged = makingDim(name, (outDim) => fn("mergeDims", [source], { dims: from, outDim }));
  return fn("splitDims", [merged], { axis: named(name), dims: to });
}

/** Moves row `i` left by `T - 1 - i`, so that column `j` holds the distance `j - i`. */
function shifted(energies: Pattern): Pattern {
  const padded = makingDim("paddedDim", (outDim) =>
    fn("pad", [energies], { axis: distanceDim, left: is(1), outDim }),
  );
  const turned = reshaped(
    padded,
    "wideDim",
    list(queryAxis, paddedDim),
    list(paddedDim, queryAxis),
  );
  const cut = (name: string): Pattern =>
    makingDim(name, (outDim) => fn("slice", [turned], { axis: paddedDim, start: is(1), outDim }));
  const sliced = oneOf(
    cut("slicedDim"),
    fn("fitDim", [cut("cutDim")], { from: named("cutDim"), to: slicedDim }),
  );
  const rows = reshaped(
    sliced,
    "narrowDim",
    list(slicedDim, queryAxis),
    list(queryAxis, slicedDim),
  );
  return fn("gather", [rows], { axis: slicedDim, indices: fn("rangeOverDim", [keyAxis]) });
}

const biased = (name: string): Pattern => sum(query, member(name, "Parameter"));
const energy = scaled(
  sum(
    dot(biased("contentBias"), asMemory(keys), headKey),
    shifted(dot(biased("positionBias"), byDistance, headKey)),
  ),
);

/** Whether the sinusoids are those of the distances from `1 - T` to `T - 1`, with this many values. */
function encodesDistances(found: Match["found"], size: number | undefined, code: Code): boolean {
  const ramps = new Ramps(code, found.axis);
  const ramp = ramps.rampOf(found.distances);
  const waves = code.sizeOf(found.waves) ?? NaN;
  const isAbout = (name: string, value: number): boolean =>
    Math.fround(numberOf(found[name])) === Math.fround(value);
  return (
    ramp !== undefined &&
    areEqual(ramp.start, [-1, 1]) &&
    areEqual(ramp.size, [2, -1]) &&
    [found.distanceDim, found.slicedDim].every((dim) => areEqual(ramps.sizeOf(dim), [2, -1])) &&
    areEqual(ramps.sizeOf(found.paddedDim), [2, 0]) &&
    2 * waves === size &&
    isAbout("decay", -Math.log(10000) / waves) &&
    isAbout("phase", Math.PI / 2)
  );
}

export const relativeSelfAttention: Rule = {
  pattern: attending(energy, asMemory(values)),
  replace(found, code) {
    const attention = attentionOf(found, code);
    if (!attention) return undefined;
    const { inDim, options, holds } = attention;
    const { positions, contentBias, positionBias } = found;
    const projection = constructorOf(code.members.get(variableOf(positions))!);
    const { bias, weightInit, ...others } = projection.options;
    const isPlain = bias?.kind === "literal" && bias.value === false && !Object.keys(others)[0];
    const usualInit = constructorOf(code.members.get(variableOf(found.qkv))!).options.weightInit;
    const biasesFit = [contentBias, positionBias].every((each) => {
      const parameter = parameterOf(each, code);
      if (!hasDims(parameter, [found.heads, found.headKey], code)) return false;
      const initial = weightInitOf(parameter.initial);
      return typeof initial !== "number" && code.areSame(initial, usualInit);
    });
    const size = code.sizeOf(inDim);
    const fits =
      isPlain &&
      biasesFit &&
      !code.areSame(contentBias, positionBias) &&
      code.areSame(weightInit, usualInit) &&
      code.sizeOf(projection.operands[0]) === size &&
      encodesDistances(found, size, code);
    if (!fits) return undefined;
    return {
      module: {
        value: construct("RelPosSelfAttention", inDim, { ...options, endpoint: false }),
        holds: { ...holds, positions, contentBias, positionBias },
      },
      call: (module) => call(module, "forward", found.x, { axis: found.axis }),
      // Later layers use the first one's dims.
      released: ["paddedDim", "wideDim", "cutDim", "slicedDim", "narrowDim"].flatMap(
        (name) => variableOf(found[name]) ?? [],
      ),
    };
  },
};
