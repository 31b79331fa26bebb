// Samples to features, in the order of RETURNN's ExtractAudioFeatures.
import { InputError } from "../../support/problems";
import type { HostArray } from "../../weights/host-array";
import { type AudioOptions, featureSize, type Normalization } from "./options";
import { resample } from "./resample";
import {
  cepstra,
  decibels,
  deltas,
  dot,
  type Frames,
  framesOf,
  melFilters,
  spectra,
  vector,
} from "./spectra";

/** One channel, with samples from -1 to 1. */
export interface Audio {
  readonly samples: ArrayLike<number>;
  readonly sampleRate: number;
}

function conditioned({ samples, sampleRate }: Audio, options: AudioOptions): Float64Array {
  const given = Float64Array.from(samples);
  const refuse = (message: string): never => {
    throw new InputError({ message });
  };
  if (!(sampleRate >= 1000 && sampleRate <= 1e6)) refuse(`the sample rate is ${sampleRate} Hz.`);
  if (given.length === 0) refuse("the audio has no samples.");
  if (!given.every(Number.isFinite)) refuse("the audio has samples that are not finite.");
  const signal = resample(given, sampleRate, options.sample_rate ?? sampleRate);
  const { preemphasis } = options;
  if (preemphasis)
    for (let i = signal.length - 1; i > 0; i--) signal[i] -= preemphasis * signal[i - 1];
  const peak = signal.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  return options.peak_normalization && peak > 0 ? signal.map((value) => value / peak) : signal;
}

function spectralFrames(signal: Float64Array, rate: number, options: AudioOptions): Frames {
  const { features, num_feature_filters: count } = options;
  const { n_mels = 128, fmin = 0, fmax = rate / 2, min_amp = 1e-10 } = options.feature_options;
  const [window, step] = [options.window_len, options.step_len].map((s) => Math.trunc(s * rate));
  const length = features === "linear_spectrogram" ? 2 * count : window;
  if (step < 1 || window < 2 || window > length) {
    throw new InputError({
      message: `at ${rate} Hz, windows of ${window} samples in steps of ${step} cannot give these features.`,
    });
  }
  const frames = framesOf(signal, { length, step, center: options.feature_options.center ?? true });
  if (features === "linear_spectrogram")
    return spectra(frames, window, (power) => power.subarray(1).map(Math.sqrt));

  const bands = features === "mfcc" ? n_mels : count;
  const filters = melFilters(bands, [fmin, fmax], rate / length, (length >> 1) + 1);
  const mel = spectra(frames, window, filters);
  const each = (change: (value: number) => number): Frames => mel.map((row) => row.map(change));
  const log = (value: number): number => Math.log(Math.max(1e-3, value));
  if (features === "log_mel_filterbank") return each(log);
  if (features === "log_log_mel_filterbank") return decibels(each((value) => log(value) ** 2));
  if (features === "db_mel_filterbank") return each((x) => 20 * Math.log10(Math.max(min_amp, x)));
  // The frame's energy takes the place of the first coefficient.
  return cepstra(decibels(mel), count).map((row, at) =>
    row.fill(Math.sqrt(dot(frames[at], frames[at]) / length), 0, 1),
  );
}

/** Row-major, with the deltas behind each frame's own values. */
function flatFeatures(signal: Float64Array, rate: number, options: AudioOptions): Float32Array {
  const isRaw = options.features === "raw";
  if (isRaw && options.with_delta === 0) return Float32Array.from(signal);
  const frames = isRaw
    ? framesOf(signal, { length: 1, step: 1, center: false })
    : spectralFrames(signal, rate, options);
  const [count, parts] = [options.num_feature_filters, options.with_delta + 1];
  const values = new Float32Array(frames.length * parts * count);
  for (let order = 0; order < parts; order++) {
    const part = order === 0 ? frames : deltas(frames, order);
    part.forEach((row, at) => values.set(row, (at * parts + order) * count));
  }
  return values;
}

function normalize(values: Float32Array, size: number, options: AudioOptions): void {
  const count = values.length / size;
  const average = (k: number, term: (value: number) => number): number => {
    let sum = 0;
    for (let i = k; i < values.length; i += size) sum += term(values[i]);
    return sum / count;
  };
  const meanOf = (k: number): number => average(k, (value) => value);
  const deviationOf = (k: number, mean = meanOf(k)): number =>
    Math.max(1e-2, Math.sqrt(average(k, (value) => (value - mean) ** 2)));
  const perFeature = (given: Normalization, measure: (k: number) => number): Float64Array =>
    vector(size, (k) =>
      given === "per_seq" ? measure(k) : typeof given === "number" ? given : given[k],
    );
  const means = perFeature(options.norm_mean ?? 0, meanOf);
  const deviations = perFeature(options.norm_std_dev ?? 1, deviationOf);
  for (let i = 0; i < values.length; i++)
    values[i] = (values[i] - means[i % size]) / deviations[i % size];
}

/** Over [time, feature]. Audio of another rate than `sample_rate` is resampled. */
export function audioFeatures(audio: Audio, options: AudioOptions): HostArray {
  const signal = conditioned(audio, options);
  const flat = flatFeatures(signal, options.sample_rate ?? audio.sampleRate, options);
  const size = options.num_feature_filters * (options.with_delta + 1);
  normalize(flat, size, options);
  const joinedSize = featureSize(options);
  const length = Math.ceil(flat.length / joinedSize);
  const values = new Float32Array(length * joinedSize);
  values.set(flat);
  // The last frame fills up the last of the joined ones.
  for (let at = flat.length; at < values.length; at += size) values.set(flat.subarray(-size), at);
  return { dtype: "float32", shape: [length, joinedSize], values };
}
