import { complex, complexPairs, magnitude } from "../legacy/layers/signal/complex";
import { dct, melFilterbank } from "../legacy/layers/signal/features";
import { istft, stft, type TransformFacts } from "../legacy/layers/signal/fourier";
import { behindViews } from "../legacy/run/core-operations";
import { nn } from "../program/build";
import type { Computed, Options } from "../program/vocabulary";
import { maskPaddingOption } from "./math/reduce";
import { translation, unless } from "./translation";
import type { Translator } from "./translator";

function transformCall(
  name: "stft" | "istft",
  to: Translator,
  { x, axis, frameSize, frameShift, fftSize, binsDim, pairDim, outDim }: TransformFacts,
  options: Pick<Options<"stft">, "window"> | Pick<Options<"istft">, "maskPadding">,
): Computed {
  const call = nn(name, to.value(x), {
    axis: to.dim(axis),
    frameSize,
    frameShift,
    fftSize: unless(fftSize, frameSize),
    binsDim: to.dim(binsDim),
    complexDim: to.dim(pairDim),
    ...options,
  });
  return to.withDims(call, [outDim], `${name} ${axis.id} ${frameSize} ${frameShift}`);
}

export const signalTranslations = [
  translation(complex, (to, { pairs }, node) => {
    if (to.graph.outputs.some((layer) => behindViews(layer.node) === node)) {
      const hint = 'Put the activation "abs" or a "complex_to_alternating_real" layer after it.';
      to.refuse("an output of the net cannot be complex", hint);
    }
    return to.value(pairs);
  }),
  translation(complexPairs, (to, { of }) => to.value(of)),
  translation(magnitude, (to, { pairs, pairDim }) =>
    nn("magnitude", to.value(pairs), { complexDim: to.dim(pairDim) }),
  ),

  translation(stft, (to, facts) =>
    transformCall("stft", to, facts, { window: unless(facts.window, "hann") }),
  ),
  translation(istft, (to, facts) => {
    const maskPadding = maskPaddingOption(to, facts.masked, [facts.axis]);
    return transformCall("istft", to, facts, { maskPadding });
  }),

  translation(melFilterbank, (to, { x, axis, outDim, samplingRate, fftSize, ...range }) =>
    nn("melFilterbank", to.value(x), {
      axis: to.unlessOnlyFeature(x, axis),
      outDim: to.dim(outDim),
      samplingRate,
      fftSize,
      minFrequency: unless(range.minFrequency, 0),
      maxFrequency: unless(range.maxFrequency, samplingRate / 2),
    }),
  ),
  translation(dct, (to, { x, axis, type, orthonormal }) =>
    nn("dct", to.value(x), {
      axis: to.unlessOnlyFeature(x, axis),
      type: unless(type, 2),
      orthonormal: unless(orthonormal, false),
    }),
  ),
];
