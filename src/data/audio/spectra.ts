// The parts of librosa that RETURNN's datasets use. Its mel matrix is not that of `nn.melFilterbank`.
import { InputError } from "../../support/problems";
import { powerSpectrum } from "./fourier";

/** One row for each frame. */
export type Frames = Float64Array[];

export interface Framing {
  readonly length: number;
  readonly step: number;
  /** Pads half a frame of zeros at both ends. */
  readonly center: boolean;
}

export const vector = (length: number, valueAt: (index: number) => number): Float64Array =>
  new Float64Array(length).map((_, index) => valueAt(index));

export function dot(weights: Float64Array, values: Float64Array, offset = 0): number {
  let sum = 0;
  for (let i = 0; i < weights.length; i++) sum += weights[i] * values[offset + i];
  return sum;
}

export function framesOf(samples: Float64Array, { length, step, center }: Framing): Frames {
  const margin = center ? length >> 1 : 0;
  const padded = new Float64Array(samples.length + 2 * margin);
  padded.set(samples, margin);
  if (padded.length < length) {
    throw new InputError({
      message: `the audio has ${samples.length} samples, and one window needs ${length}.`,
    });
  }
  const count = 1 + Math.floor((padded.length - length) / step);
  return Array.from({ length: count }, (_, at) => padded.subarray(at * step, at * step + length));
}

/** What `reduce` makes of each frame's power spectrum, under a Hann window in the frame's middle. */
export function spectra(
  frames: Frames,
  windowLength: number,
  reduce: (power: Float64Array) => Float64Array,
): Frames {
  const [{ length }] = frames;
  const [window, windowed] = [new Float64Array(length), new Float64Array(length)];
  const hann = vector(windowLength, (i) => Math.sin((Math.PI * i) / windowLength) ** 2);
  window.set(hann, (length - windowLength) >> 1);
  const powerOf = powerSpectrum(length);
  return frames.map((frame) => {
    for (let i = 0; i < length; i++) windowed[i] = frame[i] * window[i];
    return reduce(powerOf(windowed));
  });
}

// Slaney's scale: linear up to 1 kHz, which is 15 mel, and logarithmic above.
const logStep = Math.log(6.4) / 27;
const toMel = (hertz: number): number =>
  hertz < 1000 ? hertz * 0.015 : 15 + Math.log(hertz / 1000) / logStep;
const toHertz = (mel: number): number =>
  mel < 15 ? mel / 0.015 : 1000 * Math.exp((mel - 15) * logStep);

/** Triangles of equal area between two frequencies, over bins that are `binWidth` hertz apart. */
export function melFilters(
  count: number,
  [lowest, highest]: readonly [number, number],
  binWidth: number,
  bins: number,
): (power: Float64Array) => Float64Array {
  const [from, to] = [toMel(lowest), toMel(highest)];
  const corners = vector(count + 2, (i) => toHertz(from + ((to - from) * i) / (count + 1)));
  const filters = Array.from({ length: count }, (_, i) => {
    const [left, peak, right] = corners.subarray(i, i + 3);
    const first = Math.ceil(left / binWidth);
    const end = Math.min(bins, Math.ceil(right / binWidth));
    const weights = vector(Math.max(0, end - first), (bin) => {
      const hertz = (first + bin) * binWidth;
      const height = Math.min((hertz - left) / (peak - left), (right - hertz) / (right - peak));
      return (2 * height) / (right - left);
    });
    return { first, weights };
  });
  return (power) => vector(count, (i) => dot(filters[i].weights, power, filters[i].first));
}

/** Power in decibels, at most 80 below the utterance's loudest value. */
export function decibels(frames: Frames): Frames {
  const levels = frames.map((row) => row.map((power) => 10 * Math.log10(Math.max(1e-10, power))));
  const loudest = levels.reduce((most, row) => Math.max(most, ...row), -Infinity);
  return levels.map((row) => row.map((level) => Math.max(level, loudest - 80)));
}

/** The first values of the orthonormal cosine transform of type II. */
export function cepstra(frames: Frames, count: number): Frames {
  const [{ length }] = frames;
  const waves = Array.from({ length: count }, (_, k) => {
    const scale = Math.sqrt((k === 0 ? 1 : 2) / length);
    return vector(length, (i) => scale * Math.cos((Math.PI * k * (i + 0.5)) / length));
  });
  return frames.map((row) => vector(count, (k) => dot(waves[k], row)));
}

const reach = 4;
export const deltaWidth = 2 * reach + 1;

/** The weights that give the highest derivative of the best polynomial of this order. */
function deltaWeights(order: number): Float64Array {
  const orthogonal: Float64Array[] = [];
  let factorial = 1;
  for (let degree = 0; degree <= order; degree++) {
    const power = vector(deltaWidth, (i) => (i - reach) ** degree);
    const withoutLower = (rest: Float64Array, lower: Float64Array): Float64Array => {
      const share = dot(rest, lower) / dot(lower, lower);
      return rest.map((value, i) => value - share * lower[i]);
    };
    orthogonal.push(orthogonal.reduce(withoutLower, power));
    factorial *= Math.max(1, degree);
  }
  const highest = orthogonal[order];
  return highest.map((value) => (factorial * value) / dot(highest, highest));
}

/** The Savitzky-Golay derivative over nine frames. The frames near an end share one window. */
export function deltas(frames: Frames, order: number): Frames {
  if (frames.length < deltaWidth) {
    throw new InputError({
      message: `the audio gives ${frames.length} frames, and deltas need ${deltaWidth}.`,
    });
  }
  const weights = deltaWeights(order);
  return frames.map((row, at) => {
    const first = Math.min(Math.max(0, at - reach), frames.length - deltaWidth);
    return row.map((_, k) => weights.reduce((sum, w, i) => sum + w * frames[first + i][k], 0));
  });
}
