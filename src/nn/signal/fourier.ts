// Short-time Fourier transforms. A complex number is its two parts along a dim of size 2.
import {
  analysisMatrix,
  binCount,
  type Framing,
  synthesisMatrix,
  type WindowKind,
} from "../../backend/signal-matrices";
import { NnError } from "../core/context";
import type { Dim } from "../core/dim";
import { staticDimFrom } from "../core/new-dims";
import { composite } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { rangeOverDim } from "../sources/creation";
import { sqrt, square } from "../math/elementwise";
import { scatter } from "../sequence/gather";
import { tensor } from "../sources/input";
import { dot, reduce } from "../math/reduce";
import { window } from "../sequence/frames";

/** The framing and the dims of `stft` and `istft`. Sizes and shifts count samples. */
export interface TransformOptions {
  readonly axis: Dim;
  readonly frameSize: number;
  readonly frameShift: number;
  /** By default the frame size. */
  readonly fftSize?: number;
  /** Of size `fftSize / 2 + 1`. */
  readonly binsDim: Dim;
  /** Of size 2: the real part, then the imaginary one. */
  readonly complexDim: Dim;
}

function framingOf(options: TransformOptions): Framing {
  const { frameSize, frameShift, fftSize = frameSize, binsDim, complexDim } = options;
  if (binsDim.size !== binCount(fftSize) || complexDim.size !== 2) {
    const sizes = `the sizes ${binCount(fftSize)} and 2`;
    throw new NnError(`${binsDim} and ${complexDim} must have ${sizes}`);
  }
  return { frameSize, frameShift, fftSize };
}

/**
 * The short-time Fourier transform of each whole frame, and the dim of the frames. A complex
 * number is a pair along `complexDim`. The window is Hann's by default.
 */
export function stft(
  signal: Tensor,
  options: TransformOptions & { readonly window?: WindowKind },
): [Tensor, Dim] {
  return composite("stft", [signal], () => {
    const { axis, frameSize: size, frameShift: stride, binsDim, complexDim } = options;
    const [frames, frameDim, outDim] = window(signal, { axis, size, stride, padding: "valid" });
    const matrix = analysisMatrix(framingOf(options), options.window ?? "hann");
    const basis = tensor(matrix, [frameDim, binsDim, complexDim]);
    return [dot(frames, basis, { reduce: frameDim }), outDim];
  });
}

/** Undoes `stft` with a Hann window. With `maskPadding: false`, padded frames overlap the last ones. */
export function istft(
  spectrum: Tensor,
  options: TransformOptions & { readonly maskPadding?: boolean },
): [Tensor, Dim] {
  return composite("istft", [spectrum], () => {
    const { axis, frameSize, frameShift, binsDim, complexDim, maskPadding } = options;
    const frameDim = staticDimFrom(axis, "spatial", "frame", frameSize);
    const basis = tensor(synthesisMatrix(framingOf(options)), [binsDim, complexDim, frameDim]);
    const frames = dot(spectrum, basis, { reduce: [binsDim, complexDim] });
    const indices = rangeOverDim(axis).mul(frameShift).add(rangeOverDim(frameDim));
    const outDim = axis.mul(frameShift).add(frameSize - frameShift);
    return [scatter(frames, { indices, axis: [axis, frameDim], outDim, maskPadding }), outDim];
  });
}

/** The absolute values of complex numbers. */
export function magnitude(x: Tensor, { complexDim }: { complexDim: Dim }): Tensor {
  return composite("magnitude", [x], () =>
    sqrt(reduce(square(x), { mode: "sum", axis: complexDim })),
  );
}
