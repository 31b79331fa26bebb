// SpecAugment in simpler functions of nn.
import * as nn from "../../nn";
import type { MaskSettings } from "../../nn/random/spec-augment";
import { Refusal } from "./refusal";

type BySize = Exclude<MaskSettings["min"], undefined>;

const longestProbe = 20_000;

/** A setting for the current batch. A function of the size must be `max(size // a, b) * c`. */
function settingFor(setting: BySize, dim: nn.Dim): nn.Tensor {
  if (setting instanceof nn.Tensor) return nn.cast(setting, "int32");
  const at = (size: number): number =>
    Math.floor(typeof setting === "number" ? setting : setting(size));
  const whole = (value: number): nn.Tensor => nn.constant(value, [], { dtype: "int32" });
  if (dim.isStatic) return whole(at(dim.size));
  const values = Array.from({ length: longestProbe }, (_, size) => at(size));
  const first = values.findIndex((value) => value !== values[0]);
  if (first < 0) return whole(values[0]);
  const factor = values[first] - values[0];
  const least = values[0] / factor;
  const period = first / (least + 1);
  const fits = (value: number, size: number): boolean =>
    value === Math.max(Math.floor(size / period), least) * factor;
  if (![least, period].every(Number.isInteger) || !values.every(fits)) {
    const hint =
      "Give a number, or a function like (size) => Math.max(Math.floor(size / a), b) * c.";
    throw new Refusal("a setting of nn.specAugment", hint);
  }
  return nn.maximum(nn.dimValue(dim).floorDiv(period), least).mul(factor);
}

function between(low: nn.Tensor | number, high: nn.Tensor, dims: nn.Dim[]): nn.Tensor {
  return nn.cast(nn.randomUniform(dims).mul(high.sub(low).add(1)), "int32").add(low);
}

/** The positions with the lowest random keys start the masks, those in the padding too. */
function drawMasks(dim: nn.Dim, settings: Required<MaskSettings>): nn.Tensor {
  const [min, max, width] = [settings.min, settings.max, settings.width].map((setting) =>
    settingFor(setting, dim),
  );
  const rows = [nn.batchDim, dim];
  const count = between(min, nn.maximum(min, max), [nn.batchDim]);
  const startDim = nn.SpatialDim(`${dim.name}:start`, dim.isStatic ? dim.size : undefined);
  const asStarts = (x: nn.Tensor): nn.Tensor => nn.replaceDim(x, { from: dim, to: startDim });
  const keys = nn.randomUniform(rows);
  const startKeys = asStarts(keys);
  const rank = nn.reduce(nn.cast(keys.lt(startKeys), "int32"), {
    mode: "sum",
    axis: dim,
    maskPadding: false,
  });
  const distance = nn.rangeOverDim(dim).sub(nn.rangeOverDim(startDim));
  const widths = nn.minimum(asStarts(between(1, width, rows)), width);
  const covers = distance.ge(0).and(distance.lt(widths)).and(rank.lt(count));
  return nn.reduce(covers, { mode: "any", axis: startDim, maskPadding: false });
}

export interface SpecAugmentSettings {
  axis: nn.Dim;
  featureDim: nn.Dim;
  timeMasks: Required<MaskSettings>;
  featureMasks: Required<MaskSettings>;
}

export function specAugmentByDraws(x: nn.Tensor, options: SpecAugmentSettings): nn.Tensor {
  const { axis, featureDim, timeMasks, featureMasks } = options;
  const masked = (): nn.Tensor =>
    nn.where(drawMasks(axis, timeMasks).or(drawMasks(featureDim, featureMasks)), 0, x);
  return new nn.Cond(nn.trainFlag()).run(masked, () => x);
}

export function masksByDraws(options: Required<MaskSettings> & { dim: nn.Dim }): nn.Tensor {
  return new nn.Cond(nn.trainFlag()).run(
    () => drawMasks(options.dim, options),
    () => nn.constant(false, [nn.batchDim, options.dim]),
  );
}
