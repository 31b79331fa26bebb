// Convolution and pooling over [batch, ...spatial, channels].
import * as tf from "@tensorflow/tfjs-core";
import { binary, where } from "./elementwise";
import { isRecordingGradients } from "./gradients";
import {
  asDType,
  filled,
  gather,
  indicesUpTo,
  pad,
  reshape,
  scatterAdd,
  broadcastTo,
  transpose,
} from "./layout";
import { matMul } from "./matmul";
import { type Padding, primitives, type Shape } from "./primitives";
import { reduce } from "./reduce";
import { sizeOf } from "./shapes";

interface WindowOptions {
  readonly strides?: Shape;
  readonly dilations?: Shape;
  readonly padding?: Padding;
}

interface Windows extends Required<WindowOptions> {
  readonly size: Shape;
  /** The input's spatial sizes with the padding. */
  readonly padded: Shape;
  /** How many windows fit along each axis. */
  readonly counts: Shape;
}

function layOutWindows(spatial: Shape, size: Shape, options: WindowOptions): Windows {
  const ones = size.map(() => 1);
  const { strides = ones, dilations = ones, padding = size.map(() => [0, 0] as const) } = options;
  if ([spatial, strides, dilations, padding].some((list) => list.length !== size.length)) {
    throw new RangeError(`Input, strides, dilations and padding must fit a window of [${size}].`);
  }
  const padded = spatial.map((length, i) => padding[i][0] + length + padding[i][1]);
  const counts = padded.map((length, i) =>
    Math.max(0, Math.floor((length - (size[i] - 1) * dilations[i] - 1) / strides[i]) + 1),
  );
  return { size, strides, dilations, padding, padded, counts };
}

/** The length that RETURNN's `pad_seq_len_to_power` pads to. It computes that in float32. */
export function nextPower(length: number, base: number): number {
  const { ceil, fround, log } = Math;
  const exponent = ceil(fround(fround(log(length)) / fround(log(fround(base)))));
  return Math.max(length, ceil(fround(fround(base) ** exponent)));
}

/** For each window and each place in it, the row-major position in the padded input. */
function windowPositions({ size, strides, dilations, padded, counts }: Windows): tf.Tensor {
  const grid = (lengths: Shape, steps: Shape): number[] =>
    lengths.reduce<number[]>(
      (starts, length, axis) => {
        const step = steps[axis] * sizeOf(padded, axis + 1);
        return starts.flatMap((start) => Array.from({ length }, (_, i) => start + i * step));
      },
      [0],
    );
  const starts = tf.tensor(Int32Array.from(grid(counts, strides)), [sizeOf(counts), 1]);
  return binary("add", starts, tf.tensor(Int32Array.from(grid(size, dilations))));
}

/** [batch, window, place in the window, channel]. */
function cutWindows(x: tf.Tensor, windows: Windows, padValue: number): tf.Tensor {
  const padded = pad(x, [[0, 0], ...windows.padding, [0, 0]], padValue);
  const flat = reshape(padded, [x.shape[0], sizeOf(windows.padded), x.shape[x.rank - 1]]);
  return gather(flat, windowPositions(windows), 1);
}

/** The filter is [...size, channels / groups, outputs]. */
export function conv(
  x: tf.Tensor,
  filter: tf.Tensor,
  options: WindowOptions & { readonly groups?: number } = {},
): tf.Tensor {
  const { groups = 1 } = options;
  const windows = layOutWindows(x.shape.slice(1, -1), filter.shape.slice(0, -2), options);
  const [groupChannels, outputs] = filter.shape.slice(-2);
  if (x.shape.at(-1) !== groupChannels * groups || outputs % groups !== 0) {
    throw new RangeError(
      `A filter [${filter.shape}] in ${groups} groups does not fit [${x.shape}].`,
    );
  }
  const shape = [x.shape[0], ...windows.counts, outputs];
  return tf.tidy(() => {
    const [input, weights] = [asDType(x, "float32"), asDType(filter, "float32")];
    const isStrided = windows.strides.some((n) => n > 1);
    const isDilated = windows.dilations.some((n) => n > 1);
    const isDirect =
      !isRecordingGradients() &&
      windows.size.length <= 2 &&
      (groups === 1 || groupChannels === 1) &&
      x.size * sizeOf(shape) > 0 &&
      // TensorFlow has no strides together with dilation, and neither for each channel alone.
      (groups === 1 ? !(isStrided && isDilated) : !isStrided && !isDilated);
    return reshape(
      (isDirect ? convDirectly : convByWindows)(input, weights, windows, groups),
      shape,
    );
  });
}

function convDirectly(
  x: tf.Tensor,
  filter: tf.Tensor,
  windows: Windows,
  groups: number,
): tf.Tensor {
  const in2d = <T>(list: readonly T[], filler: T): T[] => [filler, filler, ...list].slice(-2);
  const [batch, channels, outputs] = [
    x.shape[0],
    x.shape[x.rank - 1],
    filter.shape[filter.rank - 1],
  ];
  return primitives().conv2d(
    reshape(x, [batch, ...in2d(x.shape.slice(1, -1), 1), channels]),
    reshape(filter, [...in2d(windows.size, 1), channels, outputs / groups]),
    {
      strides: in2d(windows.strides, 1),
      dilations: in2d(windows.dilations, 1),
      padding: in2d(windows.padding, [0, 0]),
      depthwise: groups > 1,
    },
    [batch, ...in2d(windows.counts, 1), outputs],
  );
}

function convByWindows(
  x: tf.Tensor,
  filter: tf.Tensor,
  windows: Windows,
  groups: number,
): tf.Tensor {
  const [channels, outputs] = filter.shape.slice(-2);
  const [rows, places] = [x.shape[0] * sizeOf(windows.counts), sizeOf(windows.size)];
  const patches = reshape(cutWindows(x, windows, 0), [rows, places, groups, channels]);
  const left = reshape(transpose(patches, [2, 0, 1, 3]), [groups, rows, places * channels]);
  const right = transpose(
    reshape(filter, [places * channels, groups, outputs / groups]),
    [1, 0, 2],
  );
  return transpose(matMul(left, right), [1, 0, 2]);
}

/** The filter is [...size, outputs, channels]. An axis of n becomes (n - 1) * stride + size. */
export function transposedConv(
  x: tf.Tensor,
  filter: tf.Tensor,
  options: { readonly strides?: Shape } = {},
): tf.Tensor {
  const size = filter.shape.slice(0, -2);
  const [outputs, channels] = filter.shape.slice(-2);
  const [batch, counts] = [x.shape[0], x.shape.slice(1, -1)];
  const spatial = counts.map((n, i) =>
    Math.max(0, (n - 1) * (options.strides?.[i] ?? 1) + size[i]),
  );
  const windows = { ...layOutWindows(spatial, size, options), counts };
  const places = sizeOf(counts) * sizeOf(size);
  return tf.tidy(() => {
    const weights = reshape(filter, [sizeOf(size) * outputs, channels]);
    const updates = reshape(matMul(x, weights, { transposeB: true }), [batch, places, outputs]);
    const positions = broadcastTo(reshape(windowPositions(windows), [places]), [batch, places]);
    return reshape(scatterAdd(updates, positions, sizeOf(spatial)), [batch, ...spatial, outputs]);
  });
}

/** Padding counts neither in a maximum nor in an average. Strides are 1 unless given. */
export function pool(
  x: tf.Tensor,
  options: WindowOptions & { readonly mode: "max" | "avg"; readonly size: Shape },
): tf.Tensor {
  const windows = layOutWindows(x.shape.slice(1, -1), options.size, options);
  const shape = [x.shape[0], ...windows.counts, x.shape[x.rank - 1]];
  return tf.tidy(() =>
    reshape((options.mode === "max" ? maxPool : averagePool)(x, windows), shape),
  );
}

function maxPool(x: tf.Tensor, windows: Windows): tf.Tensor {
  const lowest = x.dtype === "float32" ? -Infinity : x.dtype === "int32" ? -(2 ** 31) : 0;
  const patches = cutWindows(x, windows, lowest);
  if (!isRecordingGradients() || x.dtype !== "float32") return reduce("max", patches, 2);
  // In TensorFlow's pooling the first of equal values gets the whole gradient.
  const places = reshape(indicesUpTo(patches.shape[2] ?? 0), [sizeOf(windows.size), 1]);
  const best = reshape(reduce("argMax", patches, 2), patches.shape.with(2, 1));
  return reduce("sum", where(binary("equal", places, best), patches, filled([], 0)), 2);
}

function averagePool(x: tf.Tensor, windows: Windows): tf.Tensor {
  const sum = (y: tf.Tensor): tf.Tensor => reduce("sum", cutWindows(y, windows, 0), 2);
  return binary("div", sum(x), sum(filled([1, ...x.shape.slice(1, -1), 1], 1)));
}
