// Fixed linear maps of spectra.
import { binCount, cosineMatrix, melMatrix } from "../../backend/signal-matrices";
import { NnError } from "../core/context";
import type { Dim } from "../core/dim";
import { composite } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { tensor } from "../sources/input";
import { asInputDim } from "../linear/projection";
import { dot } from "../math/reduce";

/**
 * The spectrum and the filters of `melFilterbank`. By default they span 0 to half the sampling
 * rate.
 */
export interface MelOptions {
  /** The bins; by default the feature dim. */
  readonly axis?: Dim;
  /** The filters. */
  readonly outDim: Dim;
  readonly samplingRate: number;
  readonly fftSize: number;
  /** In Hertz; by default 0 and half the sampling rate. */
  readonly minFrequency?: number;
  readonly maxFrequency?: number;
}

/** Sums the bins under triangles that are evenly spaced on the mel scale. */
export function melFilterbank(spectrum: Tensor, options: MelOptions): Tensor {
  return composite("melFilterbank", [spectrum], () => {
    const { axis = spectrum.featureDim, outDim, samplingRate, fftSize } = options;
    const { minFrequency = 0, maxFrequency = samplingRate / 2 } = options;
    if (axis.size !== binCount(fftSize)) {
      throw new NnError(`${axis} is not the ${binCount(fftSize)} bins of an FFT of ${fftSize}`);
    }
    const matrix = melMatrix(outDim.size, { samplingRate, fftSize, minFrequency, maxFrequency });
    return dot(spectrum, tensor(matrix, [asInputDim(axis, outDim), outDim]), { reduce: axis });
  });
}

/** The axis and type of `dct`. It is not orthonormal by default. */
export interface DctOptions {
  /** By default the feature dim. */
  readonly axis?: Dim;
  /** 2 by default. */
  readonly type?: 1 | 2 | 3 | 4;
  readonly orthonormal?: boolean;
}

/** The discrete cosine transform, scaled as SciPy's. */
export function dct(x: Tensor, options: DctOptions = {}): Tensor {
  return composite("dct", [x], () => {
    const { axis = x.featureDim, type = 2, orthonormal = false } = options;
    if (type === 1 && (orthonormal || axis.size < 2)) {
      throw new NnError("the DCT of type 1 needs two values or more, and is not orthonormal");
    }
    const matrix = cosineMatrix(axis.size, type, orthonormal);
    return dot(x, tensor(matrix, [asInputDim(axis, axis), axis]), { reduce: axis });
  });
}
