// The operations that slide a window over spatial axes.
import * as kernels from "../../../backend";
import { tf } from "../../../backend";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { Variable } from "../../graph/variable";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";
import { fitted } from "../sequence/frames";
import { setDerivedLengths } from "../sequence/lengths";

/** How a filter moves along one axis. */
export interface Slide {
  readonly from: Dim;
  readonly to: Dim;
  readonly size: number;
  readonly stride: number;
  readonly dilation: number;
  /** `same` pads as TensorFlow does, by the padded size of the batch. */
  readonly padding: "same" | readonly [number, number];
  /** `same` then pads as if the batch were as long as the next power of this. */
  readonly power?: number;
}

export interface SlidingFacts {
  readonly x: Node;
  readonly inDim: Dim;
  readonly outDim: Dim;
  readonly slides: readonly Slide[];
  /** True if the batch's padding is blanked first. Otherwise it leaks into the last frames. */
  readonly masked: boolean;
}

export function slidLength(
  { size, stride, dilation, padding }: Omit<Slide, "from" | "to">,
  length: number,
): number {
  if (padding === "same") return Math.ceil(length / stride);
  return Math.max(
    0,
    Math.ceil((length + padding[0] + padding[1] - (size - 1) * dilation) / stride),
  );
}

function paddingOf(slide: Slide, length: number): [number, number] {
  if (slide.padding !== "same") return [...slide.padding];
  const lacking = (frames: number): number =>
    (slidLength(slide, frames) - 1) * slide.stride + (slide.size - 1) * slide.dilation + 1 - frames;
  const centredOn = slide.power ? kernels.nextPower(length, slide.power) : length;
  const before = Math.floor(Math.max(0, lacking(centredOn)) / 2);
  return [before, Math.max(0, lacking(length) - before)];
}

/** Lays the input out as [rest, ...spatial, channels] for `compute`, and names the result's axes. */
function slideOver(
  run: Run,
  { x, inDim, outDim, slides, masked }: SlidingFacts,
  fill: number,
  lengthAfter: (index: number, length: number) => number,
  compute: (input: tf.Tensor) => tf.Tensor,
): Tagged {
  const spatial = slides.map(({ from }) => from);
  const value = run.masked(run.get(x).cast("float32"), masked ? spatial : [], fill);
  const rest = value.others(...spatial, inDim);
  const result = compute(value.grouped(rest, ...spatial.map((dim) => [dim]), [inDim]));
  slides.forEach(({ from, to }, index) => {
    const lengths = run.lengths(from).map((length) => lengthAfter(index, length));
    setDerivedLengths(run, from, to, lengths, result.shape[index + 1]);
  });
  const shape = [...rest.map((dim) => value.size(dim)), ...result.shape.slice(1)];
  return new Tagged(kernels.reshape(result, shape), [
    ...rest,
    ...slides.map(({ to }) => to),
    outDim,
  ]);
}

function geometry(
  slides: readonly Slide[],
  input: tf.Tensor,
): { strides: number[]; dilations: number[]; padding: [number, number][] } {
  return {
    strides: slides.map(({ stride }) => stride),
    dilations: slides.map(({ dilation }) => dilation),
    padding: slides.map((slide, index) => paddingOf(slide, input.shape[index + 1] as number)),
  };
}

export interface ConvFacts extends SlidingFacts {
  readonly groups: number;
  readonly filter: Variable;
  readonly bias?: Variable;
}

export const conv = operation<ConvFacts>("conv", { x: "always" }, (run, facts) => {
  const { slides, groups, filter, bias, outDim } = facts;
  const lengthAfter = (index: number, length: number): number => slidLength(slides[index], length);
  const result = slideOver(run, facts, 0, lengthAfter, (input) =>
    kernels.conv(input, run.weight(filter), { ...geometry(slides, input), groups }),
  );
  return bias ? result.add(run.weightOver(bias, outDim)) : result;
});

export interface PoolFacts extends SlidingFacts {
  readonly mode: "max" | "avg";
  /** True if the frames added at the ends are zeros that count. Otherwise they are left out. */
  readonly padsZeros: boolean;
}

/** What TensorFlow's max pooling gives for a window of masked frames. Unlike -∞, it times 0 is 0. */
const lowestFloat = -3.4028234663852886e38;

export const pool = operation<PoolFacts>("pool", { x: "always" }, (run, facts) => {
  const { slides, mode } = facts;
  const size = slides.map((slide) => slide.size);
  const lengthAfter = (index: number, length: number): number => slidLength(slides[index], length);
  return slideOver(run, facts, mode === "max" ? lowestFloat : 0, lengthAfter, (input) => {
    const { padding, ...steps } = geometry(slides, input);
    return facts.padsZeros
      ? kernels.pool(kernels.pad(input, [[0, 0], ...padding, [0, 0]]), { mode, size, ...steps })
      : kernels.pool(input, { mode, size, padding, ...steps });
  });
});

export interface TransposedConvFacts extends SlidingFacts {
  /** Stored as [...size, out, in], with a second spatial axis of size 1 if there is only one. */
  readonly filter: Variable;
  readonly bias?: Variable;
  /** For each axis whose `out_spatial_dims` has lengths already, a node with that dim. */
  readonly sizedBy: readonly (Node | undefined)[];
  readonly removePadding: readonly number[];
  readonly outputPadding: readonly (number | undefined)[];
}

export function stretchedLength(
  { size, stride, padding }: Omit<Slide, "from" | "to">,
  extra: number | undefined,
  length: number,
): number {
  if (extra === undefined)
    return length * stride + (padding === "same" ? 0 : Math.max(size - stride, 0));
  return (length - 1) * stride + size - (padding === "same" ? 2 * Math.floor(size / 2) : 0) + extra;
}

export const transposedConv = operation<TransposedConvFacts>(
  "transposedConv",
  { sizedBy: "always", x: "always" },
  (run, facts) => {
    const { slides, inDim, outDim, bias, removePadding, outputPadding } = facts;
    const stretched = (index: number, length: number): number =>
      stretchedLength(slides[index], outputPadding[index], length);
    const lengthAfter = (index: number, length: number): number =>
      stretched(index, length) - 2 * removePadding[index];
    const shape = [...slides.map(({ size }) => size), outDim.fixedSize, inDim.fixedSize];
    const filter = kernels.reshape(run.weight(facts.filter), shape);
    const axes = [run.batch, ...slides.map(({ to }) => to), outDim];

    const known = slides.map(({ to }, index) => facts.sizedBy[index] && run.lengths(to));
    const result = slideOver(run, facts, 0, lengthAfter, (input) => {
      const full = kernels.transposedConv(input, filter, {
        strides: slides.map(({ stride }) => stride),
      });
      const cropped = slides.reduce(
        (value, { to, padding }, index) => {
          const natural = stretched(index, input.shape[index + 1] as number);
          const size = facts.sizedBy[index] ? run.size(to) + 2 * removePadding[index] : natural;
          const start = padding === "same" ? Math.floor(Math.max(0, value.size(to) - size) / 2) : 0;
          const margin = removePadding[index];
          return fitted(value, to, start + size).slice(to, start + margin, start + size - margin);
        },
        new Tagged(full, axes),
      );
      return cropped.tensor;
    });
    slides.forEach(
      ({ to }, index) => known[index] && run.setLengths(to, known[index], result.size(to)),
    );
    return bias ? result.add(run.weightOver(bias, outDim)) : result;
  },
);
