// The Fourier transform of one frame, of any length and in double precision, as librosa has it.

type Transform = (real: Float64Array, imaginary: Float64Array) => void;

/** In place, for a power of two. */
function radixTwo(size: number): Transform {
  const angles = Float64Array.from({ length: size / 2 }, (_, k) => (-2 * Math.PI * k) / size);
  const [cosines, sines] = [angles.map(Math.cos), angles.map(Math.sin)];
  const reversed = new Int32Array(size);
  for (let i = 1; i < size; i++) reversed[i] = (reversed[i >> 1] >> 1) | (i & 1 ? size >> 1 : 0);
  return (real, imaginary) => {
    for (let i = 0; i < size; i++) {
      const j = reversed[i];
      if (j <= i) continue;
      const re = real[i];
      const im = imaginary[i];
      real[i] = real[j];
      imaginary[i] = imaginary[j];
      real[j] = re;
      imaginary[j] = im;
    }
    for (let half = 1, stride = size >> 1; half < size; half *= 2, stride >>= 1) {
      for (let start = 0; start < size; start += 2 * half) {
        for (let a = start, b = start + half, k = 0; a < start + half; a++, b++, k += stride) {
          const re = real[b] * cosines[k] - imaginary[b] * sines[k];
          const im = real[b] * sines[k] + imaginary[b] * cosines[k];
          real[b] = real[a] - re;
          imaginary[b] = imaginary[a] - im;
          real[a] += re;
          imaginary[a] += im;
        }
      }
    }
  };
}

/** Gives the squared magnitudes up to half the sample rate, by Bluestein's convolution with a chirp. */
export function powerSpectrum(length: number): (frame: Float64Array) => Float64Array {
  const bins = (length >> 1) + 1;
  const size = 2 ** Math.ceil(Math.log2(length + bins));
  const transform = radixTwo(size);
  const angles = Float64Array.from(
    { length },
    (_, k) => (Math.PI * ((k * k) % (2 * length))) / length,
  );
  const [cosines, sines] = [angles.map(Math.cos), angles.map(Math.sin)];
  const [chirpReal, chirpImaginary, real, imaginary] = [0, 1, 2, 3].map(
    () => new Float64Array(size),
  );
  for (let k = 1 - length; k < bins; k++) {
    chirpReal[(k + size) % size] = cosines[Math.abs(k)] / size;
    chirpImaginary[(k + size) % size] = sines[Math.abs(k)] / size;
  }
  transform(chirpReal, chirpImaginary);
  const power = new Float64Array(bins);
  return (frame) => {
    real.fill(0, length);
    imaginary.fill(0, length);
    for (let k = 0; k < length; k++) {
      real[k] = frame[k] * cosines[k];
      imaginary[k] = -frame[k] * sines[k];
    }
    transform(real, imaginary);
    for (let k = 0; k < size; k++) {
      const re = real[k] * chirpReal[k] - imaginary[k] * chirpImaginary[k];
      imaginary[k] = real[k] * chirpImaginary[k] + imaginary[k] * chirpReal[k];
      real[k] = re;
    }
    // With its two parts exchanged, the transform is the inverse one.
    transform(imaginary, real);
    for (let k = 0; k < bins; k++) power[k] = real[k] * real[k] + imaginary[k] * imaginary[k];
    return power;
  };
}
