// The linear maps of signal processing, as row-major matrices from input to output.

export type WindowKind = "hann" | "blackman" | "none";

export interface Framing {
  readonly frameSize: number;
  readonly frameShift: number;
  readonly fftSize: number;
}

export interface MelScale {
  readonly samplingRate: number;
  readonly fftSize: number;
  readonly minFrequency: number;
  readonly maxFrequency: number;
}

function matrix(
  rows: number,
  columns: number,
  entry: (row: number, column: number) => number,
): Float32Array {
  return Float32Array.from({ length: rows * columns }, (_, index) =>
    entry(Math.floor(index / columns), index % columns),
  );
}

export function binCount(fftSize: number): number {
  return Math.floor(fftSize / 2) + 1;
}

/** As in TensorFlow, a Hann window is periodic only if its size is even. */
function windowAt(kind: WindowKind, size: number, position: number): number {
  if (kind === "none" || size === 1) return 1;
  const period = kind === "hann" && size % 2 === 0 ? size : size - 1;
  const angle = (2 * Math.PI * position) / period;
  if (kind === "hann") return 0.5 - 0.5 * Math.cos(angle);
  return 0.42 - 0.5 * Math.cos(angle) + 0.08 * Math.cos(2 * angle);
}

/** `entry` counts the real and the imaginary part of each bin in turn. */
function wave(sample: number, entry: number, fftSize: number): number {
  if (sample >= fftSize) return 0;
  const angle = (2 * Math.PI * ((sample * (entry >> 1)) % fftSize)) / fftSize;
  return entry % 2 === 0 ? Math.cos(angle) : -Math.sin(angle);
}

/** [frame, bins, 2]: the window, then the Fourier transform. */
export function analysisMatrix({ frameSize, fftSize }: Framing, kind: WindowKind): Float32Array {
  return matrix(
    frameSize,
    2 * binCount(fftSize),
    (sample, entry) => windowAt(kind, frameSize, sample) * wave(sample, entry, fftSize),
  );
}

/** [bins, 2, frame]: the inverse transform, weighted so that overlapping frames undo a Hann window. */
export function synthesisMatrix({ frameSize, frameShift, fftSize }: Framing): Float32Array {
  const hann = Array.from({ length: frameSize }, (_, at) => windowAt("hann", frameSize, at));
  const energy = new Array<number>(frameShift).fill(0);
  hann.forEach((weight, sample) => (energy[sample % frameShift] += weight ** 2));
  return matrix(2 * binCount(fftSize), frameSize, (entry, sample) => {
    const bin = entry >> 1;
    // Every bin but the first and the middle one also stands for its mirror image.
    const count = bin === 0 || 2 * bin === fftSize ? 1 : 2;
    const weight = hann[sample] / energy[sample % frameShift];
    return (weight * count * wave(sample, entry, fftSize)) / fftSize;
  });
}

/** [bins, filters]: triangles whose corners are evenly spaced on the mel scale. */
export function melMatrix(filters: number, scale: MelScale): Float32Array {
  const { samplingRate, fftSize, minFrequency, maxFrequency } = scale;
  const [low, high] = [minFrequency, maxFrequency].map((hertz) => Math.log1p(hertz / 700));
  const corners = Float32Array.from({ length: filters + 2 }, (_, index) => {
    const hertz = 700 * Math.expm1(low + (index * (high - low)) / (filters + 1));
    return (hertz * fftSize) / samplingRate;
  });
  return matrix(binCount(fftSize), filters, (bin, filter) => {
    const [left, peak, right] = corners.subarray(filter, filter + 3);
    return Math.max(0, Math.min((bin - left) / (peak - left), (right - bin) / (right - peak)));
  });
}

/** [size, size]: the discrete cosine transform of type 1 to 4. */
export function cosineMatrix(size: number, type: number, orthonormal: boolean): Float32Array {
  const scale = orthonormal ? Math.sqrt(2 / size) : 2;
  const edge = orthonormal ? Math.SQRT1_2 : 0.5;
  return matrix(size, size, (from, to) => {
    if (type === 1) {
      const isEnd = from === 0 || from === size - 1;
      return (isEnd ? 1 : 2) * Math.cos((Math.PI * from * to) / (size - 1));
    }
    const [position, frequency] = [from + (type === 3 ? 0 : 0.5), to + (type === 2 ? 0 : 0.5)];
    const isHalved = position === 0 || (frequency === 0 && orthonormal);
    return scale * (isHalved ? edge : 1) * Math.cos((Math.PI * position * frequency) / size);
  });
}
