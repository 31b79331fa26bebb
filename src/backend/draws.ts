// How the old graph and nn ask for random numbers, so that a verification can give both the same.

export interface DrawAxis {
  readonly kind: "batch" | "dynamic" | "static";
  readonly name: string;
  readonly size: number;
  /** In a search: this many positions in a row are the hypotheses of one sequence. */
  readonly beamSize?: number;
}

/** One request for random numbers. */
export interface Draw {
  /** From 0 to below 1, or with mean 0 and deviation 1. A truncated one lies within 2 of 0. */
  readonly distribution: "uniform" | "normal" | "truncatedNormal";
  /** Dropout and zoneout keep a value where its number is at least their rate. */
  readonly purpose: "dropout" | "zoneout" | "noise" | "spanCount" | "spanStart" | "spanWidth";
  /** The rate, or the limits of the spans. */
  readonly settings: readonly number[];
  readonly axes: readonly DrawAxis[];
  /** The step of each loop around it, outermost first. Absent if one draw serves all steps. */
  readonly steps?: readonly number[];
  /** The layer or module that draws. */
  readonly owner?: string;
  /** The variable or parameter whose entries the numbers are for, in its layout. */
  readonly weight?: object;
}

/** Gives the numbers of a draw, row-major. */
export type Draws = (draw: Draw) => Float32Array;

/** 1 where a value stays and 0 where it goes, times `scale`. */
export function keptBy(numbers: Float32Array, rate: number, scale = 1): Float32Array {
  return numbers.map((number) => (number >= rate ? scale : 0));
}

export interface SpanLimits {
  /** For the number of spans in a sequence. */
  readonly min: number;
  readonly max: number;
  readonly width: number;
}

/**
 * SpecAugment's mask over [batch, axis]. As in RETURNN's recipes, spans start at distinct
 * positions, padding included, and are 1 to `width` long.
 */
export function drawSpans(
  axes: readonly [batch: DrawAxis, along: DrawAxis],
  { min, max, width }: SpanLimits,
  numbers: (draw: Pick<Draw, "purpose" | "settings" | "axes">) => Float32Array,
): Uint8Array {
  const [rows, size] = axes.map((axis) => axis.size);
  const masked = new Uint8Array(rows * size);
  const most = Math.max(min, max);
  if (most < 1 || width < 1) return masked;
  const settings = [min, most, width];
  const counts = numbers({ purpose: "spanCount", settings, axes: [axes[0]] });
  const starts = numbers({ purpose: "spanStart", settings, axes });
  const widths = numbers({ purpose: "spanWidth", settings, axes });
  for (let row = 0; row < rows; row++) {
    const positions = Array.from({ length: size }, (_, at) => row * size + at);
    const count = min + Math.floor(counts[row] * (most - min + 1));
    for (const start of positions.sort((a, b) => starts[b] - starts[a]).slice(0, count)) {
      const end = start + 1 + Math.floor(widths[start] * width);
      masked.fill(1, start, Math.min(end, (row + 1) * size));
    }
  }
  return masked;
}
