// Functions that make a tensor from a shape.
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import { expanded } from "../../layers/axes/views";
import { range } from "../../layers/sources/values";
import type { LayerBuilder } from "../../resolve/builder";
import { type Axis, realDims } from "../objects/axis";
import { Lengths } from "../objects/data-object";
import {
  asTensor,
  combined,
  Extent,
  filledWith,
  freshDims,
  naturalDType,
  selected,
  Tensor,
} from "../objects/tensor";
import { operate, steps } from "../operators";
import { asInteger, asList, asNumber, Float, numberIn, type Py, Untranslatable } from "../values";
import { converted } from "./elementwise";
import { asDType, entry, type Entry } from "./entry";

const largestSize = 2 ** 24;

/** The axes that a `shape` argument means. */
export function axesOf(layer: LayerBuilder, shape: Py, taken: readonly Axis[] = []): Axis[] {
  const axes: Axis[] = [];
  for (const extent of asList(shape)) {
    const used = [...taken, ...axes];
    if (extent instanceof Extent) {
      if (extent.dim === Dim.batch && used.includes(Dim.batch))
        throw new Untranslatable("it has the batch axis twice");
      axes.push(used.includes(extent.dim) ? extent.dim.copy() : extent.dim);
      continue;
    }
    const size = asInteger(extent);
    if (size < 1 || size > largestSize)
      throw new Untranslatable(`an axis of the size ${size} has no translation`);
    axes.push(size === 1 ? null : freshDims(layer, [size], used)[0]);
  }
  return axes;
}

export function spread(x: Tensor, axes: readonly Axis[]): Tensor {
  return x.with(expanded(x.layer, x.node, new Data({ dims: realDims(axes) })), axes);
}

function filled(layer: LayerBuilder, shape: Py, value: Py, dtype: Py): Tensor {
  const axes = axesOf(layer, shape);
  if (value instanceof Tensor && value.axes.length === 0) return spread(value, axes);
  return filledWith(
    layer,
    axes,
    asNumber(value),
    dtype === null ? naturalDType(value) : asDType(dtype),
  );
}

export function positions(layer: LayerBuilder, extent: Py, taken: readonly Axis[] = []): Tensor {
  const [dim] = axesOf(layer, [extent], taken);
  if (!dim) return filledWith(layer, [null], 0, "int32");
  if (dim === Dim.batch)
    throw new Untranslatable("counting the sequences of the batch has no translation");
  const of = extent instanceof Extent ? extent.of.node : undefined;
  return new Tensor(
    layer,
    layer.add(range, { dim, of }, new Data({ dims: [dim], dtype: "int32" })),
  );
}

function rangeOf(layer: LayerBuilder, first: Py, second: Py, delta: Py): Py {
  const [start, limit] = second === null ? [0, first] : [first, second];
  const step = asNumber(delta ?? 1);
  if (start === 0 && step === 1 && !(limit instanceof Float)) return positions(layer, limit);
  const indices = positions(layer, steps(asNumber(start), asNumber(limit), step).length);
  const typed = indices.cast(naturalDType([start, limit, delta ?? 1]));
  const scaled = step === 1 ? typed : operate("*", typed, step);
  return asNumber(start) === 0 ? scaled : operate("+", scaled, start);
}

function withUnitAxis(x: Tensor): Tensor {
  return x.with(x.node, [...x.axes, null]);
}

export const creation: readonly Entry[] = [
  ...(["zeros", "ones"] as const).flatMap((name, value) => [
    entry(`tf.${name}`, "shape dtype", (layer, shape, dtype) =>
      filled(layer, shape, value, dtype ?? "float32"),
    ),
    entry(`tf.${name}_like`, "input|tensor dtype", (layer, given, dtype) => {
      const x = asTensor(layer, given);
      return filledWith(layer, x.axes, value, dtype === null ? x.dtype : asDType(dtype));
    }),
  ]),
  entry("tf.fill", "dims value", (layer, shape, value) => filled(layer, shape, value, null)),
  entry(
    "tf.constant tf.convert_to_tensor numpy.array numpy.asarray",
    "value dtype shape",
    (layer, value, dtype, shape) => {
      if (shape !== null) return filled(layer, shape, value, dtype);
      const typed = numberIn(value) === undefined ? asTensor(layer, value) : value;
      return dtype === null ? typed : converted(layer, typed, dtype);
    },
  ),
  entry("tf.range", "start limit delta dtype", (layer, start, limit, delta, dtype) => {
    const values = rangeOf(layer, start, limit, delta);
    return dtype === null ? values : converted(layer, values, dtype);
  }),
  entry(
    "tf.one_hot",
    "indices depth on_value off_value axis dtype",
    (layer, given, depth, on, off, axis, dtype) => {
      const indices = asTensor(layer, given);
      const isHit = combined(
        layer,
        "equal",
        withUnitAxis(indices),
        positions(layer, depth, indices.axes),
      );
      const values = on === null && off === null ? isHit : selected(isHit, on ?? 1, off ?? 0);
      const type = dtype === null ? naturalDType(on ?? off ?? new Float(1)) : asDType(dtype);
      const [others, classes] = [values.axes.slice(0, -1), values.axes.slice(-1)];
      const axes = others.toSpliced(values.position(axis ?? -1), 0, ...classes);
      return values.with(values.cast(type).node, axes);
    },
  ),
  entry(
    "tf.sequence_mask returnn.sequence_mask",
    "lengths maxlen dtype",
    (layer, lengths, limit, dtype) => {
      const extent =
        limit ?? (lengths instanceof Lengths ? new Extent(lengths.of, lengths.dim) : undefined);
      if (extent === undefined)
        throw new Untranslatable("tf.sequence_mask without maxlen has no translation");
      const mask = combined(
        layer,
        "less",
        positions(layer, extent),
        withUnitAxis(asTensor(layer, lengths)),
      );
      return mask.cast(asDType(dtype ?? "bool"));
    },
  ),
];
