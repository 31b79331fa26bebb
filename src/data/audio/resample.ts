const zeroCrossings = 24;
/** Of the lower rate's band. The rest is left for the filter's slope. */
const passBand = 0.95;
const stepsPerCrossing = 512;

const kernel = Float64Array.from({ length: zeroCrossings * stepsPerCrossing + 2 }, (_, step) => {
  const x = (Math.PI * step) / stepsPerCrossing;
  return step === 0 ? 1 : (Math.sin(x) / x) * Math.cos(x / (2 * zeroCrossings)) ** 2;
});

/** Band-limited interpolation with a windowed sinc. */
export function resample(samples: Float64Array, from: number, to: number): Float64Array {
  if (from === to) return samples;
  const cutoff = passBand * Math.min(1, to / from);
  const reach = zeroCrossings / cutoff;
  return new Float64Array(Math.ceil((samples.length * to) / from)).map((_, index) => {
    const center = (index * from) / to;
    const last = Math.min(samples.length - 1, Math.floor(center + reach));
    let sum = 0;
    for (let i = Math.max(0, Math.ceil(center - reach)); i <= last; i++) {
      const place = Math.abs(i - center) * cutoff * stepsPerCrossing;
      const step = Math.floor(place);
      sum += samples[i] * (kernel[step] + (place - step) * (kernel[step + 1] - kernel[step]));
    }
    return cutoff * sum;
  });
}
