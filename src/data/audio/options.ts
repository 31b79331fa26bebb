// The `audio` options of RETURNN's datasets, under their own names.
import { Fields, isCount, isList, isNumber, isPositive, isToggle, oneOf } from "../fields";
import { deltaWidth } from "./spectra";

/** Each kind of feature, with the `feature_options` that it takes. */
const featureOptions = {
  raw: [],
  mfcc: ["n_mels", "fmin", "fmax", "center"],
  log_mel_filterbank: [],
  log_log_mel_filterbank: [],
  db_mel_filterbank: ["fmin", "fmax", "min_amp", "center"],
  linear_spectrogram: ["center"],
};

export type Normalization = number | "per_seq" | readonly number[];

export interface AudioOptions {
  readonly features: keyof typeof featureOptions;
  readonly num_feature_filters: number;
  /** In seconds. */
  readonly window_len: number;
  readonly step_len: number;
  readonly feature_options: {
    readonly n_mels?: number;
    readonly fmin?: number;
    readonly fmax?: number;
    readonly min_amp?: number;
    readonly center?: boolean;
  };
  readonly sample_rate?: number;
  readonly preemphasis?: number;
  readonly peak_normalization: boolean;
  readonly with_delta: number;
  readonly norm_mean?: Normalization;
  readonly norm_std_dev?: Normalization;
  readonly join_frames?: number;
}

export function featureSize(options: AudioOptions): number {
  return options.num_feature_filters * (options.with_delta + 1) * (options.join_frames ?? 1);
}

export function framesPerSecond(options: AudioOptions): number {
  const rate = options.features === "raw" ? (options.sample_rate ?? 16_000) : 1 / options.step_len;
  return rate / (options.join_frames ?? 1);
}

/** Fills in RETURNN's defaults, and refuses every option that is not computed here. */
export function readAudioOptions(fields: Fields): AudioOptions {
  const kinds = Object.keys(featureOptions) as AudioOptions["features"][];
  const features = fields.optional("features", oneOf(kinds)) ?? "mfcc";
  const filters = fields.optional("num_feature_filters", isCount) ?? (features === "raw" ? 1 : 40);
  const orders = [false, true, ...Array(deltaWidth).keys()];
  const deltas = Number(fields.optional("with_delta", oneOf(orders)) ?? 0);
  const size = filters * (deltas + 1);
  const isNormalization = {
    wanted: `a number, "per_seq" or ${size} numbers`,
    test: (value: unknown): value is Normalization =>
      value === "per_seq" ||
      isNumber.test(value) ||
      (isList(isNumber).test(value) && value.length === size),
  };
  const inner = fields.part("feature_options") ?? new Fields({}, "");
  inner.refuseOthers(featureOptions[features]);
  const options = {
    features,
    num_feature_filters: filters,
    window_len: fields.optional("window_len", isPositive) ?? 0.025,
    step_len: fields.optional("step_len", isPositive) ?? 0.01,
    feature_options: {
      n_mels: inner.optional("n_mels", isCount),
      fmin: inner.optional("fmin", isNumber),
      fmax: inner.optional("fmax", isPositive),
      min_amp: inner.optional("min_amp", isPositive),
      center: inner.optional("center", isToggle),
    },
    sample_rate: fields.optional("sample_rate", isCount),
    preemphasis: fields.optional("preemphasis", isNumber),
    peak_normalization: fields.optional("peak_normalization", isToggle) ?? true,
    with_delta: deltas,
    norm_mean: fields.optional("norm_mean", isNormalization),
    norm_std_dev: fields.optional("norm_std_dev", isNormalization),
    join_frames: fields.optional("join_frames", isCount),
  };
  fields.refuseOthers(Object.keys(options));
  return options;
}
