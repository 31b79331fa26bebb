import { tf } from "../../backend";
import { drawSpans } from "../../backend/draws";
import { context } from "../core/context";
import { batchDim, type Dim } from "../core/dim";
import { drawAxes, drawNumbers } from "../core/draws";
import { sequenceDimOf } from "../core/layout";
import { primitive, wrap } from "../core/primitive";
import type { Tensor } from "../core/tensor";
import { constant } from "../sources/creation";
import { where } from "../math/elementwise";

/** A number, a scalar tensor, or a function of the padded size of the masked dim. */
type BySize = number | Tensor | ((size: number) => number);

/** How many spans SpecAugment masks along one axis, and how wide they may be. */
export interface MaskSettings {
  /** The limits for the number of masks in a sequence. */
  readonly min?: BySize;
  readonly max?: BySize;
  /** The limit for a mask's width. */
  readonly width?: BySize;
}

/** For `specAugment`. By default it masks along the tensor's time dim and its feature dim. */
export interface SpecAugmentOptions {
  readonly axis?: Dim;
  readonly featureDim?: Dim;
  readonly timeMasks?: MaskSettings;
  readonly featureMasks?: MaskSettings;
  /** The training step. The default numbers of masks grow at 1000 and 2000; without it, are full. */
  readonly step?: number;
}

/**
 * SpecAugment: in training, zeroes random spans of frames and of features. The defaults are
 * RETURNN's usual ones. As in its usual config code, a span may start anywhere in the padded
 * batch.
 */
export function specAugment(source: Tensor, options: SpecAugmentOptions = {}): Tensor {
  const { axis = sequenceDimOf(source), featureDim = source.featureDim, step = Infinity } = options;
  const min = step < 1000 ? 0 : step < 2000 ? 1 : 2;
  const strength = 2 ** min;
  const timeMasks = {
    min,
    max: (frames: number) => Math.max(Math.floor(frames / 100), 2) * strength,
    width: 20,
    ...options.timeMasks,
  };
  const featureMasks = {
    min,
    max: strength + 1,
    width: (features: number) => Math.floor(features / 5),
    ...options.featureMasks,
  };
  return primitive("specAugment", [source], { axis, featureDim, timeMasks, featureMasks }, (x) => {
    if (!context.isTraining) return x;
    return where(drawMasks(axis, timeMasks).or(drawMasks(featureDim, featureMasks)), 0, x);
  });
}

/**
 * A mask over the batch and `dim`. In training it is true on random spans of `dim`; outside
 * training it is false.
 */
export function randomMasks(dim: Dim, settings: Required<MaskSettings>): Tensor {
  return primitive("randomMasks", [], { dim, ...settings }, () =>
    context.isTraining ? drawMasks(dim, settings) : constant(false, [batchDim, dim]),
  );
}

function drawMasks(dim: Dim, settings: Required<MaskSettings>): Tensor {
  const { size } = dim;
  const [min, max, width] = [settings.min, settings.max, settings.width].map((value) =>
    Math.floor(
      typeof value === "number" ? value : typeof value === "function" ? value(size) : value.item(),
    ),
  );
  const [batch, along] = drawAxes([batchDim, dim]);
  const masked = drawSpans([batch, along], { min, max, width }, (draw) =>
    drawNumbers({ ...draw, distribution: "uniform", steps: [] }),
  );
  return wrap(tf.tensor(masked, [batch.size, size], "bool"), [batchDim, dim]);
}
