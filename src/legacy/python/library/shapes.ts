// Functions that rearrange, cut and join tensors.
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import { concat } from "../../layers/axes/copy";
import { concatPadded } from "../../layers/axes/joining";
import { mergeDims, splitDims } from "../../layers/axes/reshape";
import { squeezed } from "../../layers/axes/views";
import { offsetDim } from "../../layers/sequence/lengths";
import { pad } from "../../layers/sequence/padding";
import type { LayerBuilder } from "../../resolve/builder";
import { type Axis, realDims } from "../objects/axis";
import { gathered, sliced } from "../objects/indexing";
import {
  aligned,
  asTensor,
  combined,
  Extent,
  filledWith,
  freshDims,
  type Tensor,
} from "../objects/tensor";
import { positionIn } from "../operators";
import {
  asInteger,
  asList,
  asNumber,
  asText,
  numberIn,
  type Py,
  PythonError,
  Slice,
  Untranslatable,
} from "../values";
import { axesOf, spread } from "./creation";
import { entry, type Entry } from "./entry";

const sizeOf = (axis: Axis): number | null => (axis ? axis.size : 1);

function withUnitAt(x: Tensor, axis: Py): Tensor {
  return x.with(x.node, x.axes.toSpliced(positionIn(x.axes.length + 1, axis, "axis"), 0, null));
}

function squeeze(x: Tensor, axis: Py): Tensor {
  const isUnit = (position: number): boolean => sizeOf(x.axes[position]) === 1;
  const positions = x.positions(axis).filter((position) => axis !== null || isUnit(position));
  if (!positions.every(isUnit))
    throw new PythonError(`it squeezes an axis of ${x.description} whose size is not 1`);
  const node = squeezed(x.layer, x.node, realDims(positions.map((position) => x.axes[position])));
  return x.with(
    node,
    x.axes.filter((_, position) => !positions.includes(position)),
  );
}

function fixedSize(x: Tensor, position: number): number {
  const size = sizeOf(x.axes[position]);
  if (size === null)
    throw new Untranslatable(`cutting along ${x.axes[position]} has no translation`);
  return size;
}

/** Dynamic axes must stay as they are. Static ones between them can be merged and split. */
function reshape(given: Tensor, shape: Py): Tensor {
  const { layer } = given;
  const x = squeeze(given, null);
  const refuse = (): never => {
    throw new Untranslatable(`this reshaping of ${given.description} has no translation`);
  };
  const wanted = asList(shape).map((extent) =>
    extent instanceof Extent && extent.dim.size === null ? extent.dim : asInteger(extent),
  );
  const rest = realDims(x.axes);
  if (wanted.includes(-1)) {
    const unnamed = rest.filter((dim) => dim.size === null && !wanted.includes(dim));
    const product = (sizes: (Dim | number | null)[]): number =>
      sizes.reduce<number>((all, size) => all * (typeof size === "number" ? Math.abs(size) : 1), 1);
    const left = product(rest.map((dim) => dim.size)) / product(wanted);
    wanted[wanted.indexOf(-1)] =
      unnamed.length === 0 ? left : unnamed.length === 1 && left === 1 ? unnamed[0] : refuse();
  }
  let { node } = x;
  const axes: Axis[] = [];
  while (axes.length < wanted.length) {
    const next = wanted[axes.length];
    if (next === 1 || next instanceof Dim) {
      axes.push(next === 1 ? null : rest.shift() === next ? next : refuse());
      continue;
    }
    const [merged, sizes]: [Dim[], number[]] = [[], []];
    let [have, need] = [1, 1];
    while (have !== need || sizes.length === 0) {
      if (have < need) {
        merged.push(rest.shift() ?? refuse());
        have *= merged[merged.length - 1].size ?? refuse();
      } else {
        const size = wanted[axes.length + sizes.length];
        sizes.push(Number.isInteger(size) && Number(size) > 0 ? Number(size) : refuse());
        need *= Number(size);
      }
    }
    const whole = Dim.product(merged);
    if (merged.length > 1)
      node = layer.add(
        mergeDims,
        { x: node, dims: merged, outDim: whole },
        node.data.without(...merged.slice(1)).replacing(merged[0], whole),
      );
    const parts = sizes.length === 1 ? [whole] : axesOf(layer, sizes, node.data.dims);
    if (sizes.length > 1) {
      const data = node.data.with({
        dims: node.data.dims.flatMap((dim) => (dim === whole ? realDims(parts) : dim)),
      });
      node = layer.add(
        splitDims,
        { x: node, axis: whole, parts: realDims(parts), padValue: 0 },
        data,
      );
    }
    axes.push(...parts);
  }
  return rest.length === 0 ? x.with(node, axes) : refuse();
}

function joined(layer: LayerBuilder, tensors: readonly Tensor[], axis: Py): Tensor {
  if (tensors.length === 0 || tensors.some((x) => x.axes.length !== tensors[0].axes.length)) {
    throw new PythonError("it concatenates tensors of different ranks, or none");
  }
  if (tensors.length === 1) return tensors[0];
  const position = tensors[0].position(axis);
  const solid = tensors.map((x) => {
    if (x.axes[position]?.isBatch)
      throw new Untranslatable("joining along the batch axis has no translation");
    return x.axes[position]
      ? x
      : spread(x, x.axes.with(position, freshDims(layer, [1], x.axes)[0]));
  });
  const { nodes, axes } = aligned(solid.map((x) => x.with(x.node, x.axes.with(position, null))));
  const parts = nodes.map((x, index) => ({ x, dim: solid[index].axes[position] as Dim }));
  const outDim = Dim.sum(parts.map(({ dim }) => dim));
  const all = axes.with(position, outDim);
  return solid[0].with(
    layer.add(
      outDim.isDynamic ? concatPadded : concat,
      { parts, outDim },
      new Data({ dims: realDims(all), dtype: solid[0].dtype }),
    ),
    all,
  );
}

function split(x: Tensor, how: Py, axis: Py): Py {
  const position = x.position(axis ?? 0);
  const total = fixedSize(x, position);
  const count = numberIn(how);
  if (count !== undefined && (count < 1 || total % count !== 0))
    throw new PythonError(`${total} cannot be split into ${count} equal parts`);
  const given =
    count === undefined ? asList(how).map(asInteger) : new Array<number>(count).fill(total / count);
  const named = given.reduce((sum, size) => sum + Math.max(0, size), 0);
  let start = 0;
  return given.map((size) =>
    sliced(x, position, new Slice(start, (start += size < 0 ? total - named : size), null)),
  );
}

function tile(x: Tensor, multiples: Py): Tensor {
  const counts = asList(multiples);
  if (counts.length !== x.axes.length)
    throw new PythonError(`${counts.length} multiples are given for ${x.description}`);
  return counts.reduce((part: Tensor, count, position) => {
    if (numberIn(count) === 1) return part;
    if (sizeOf(part.axes[position]) !== 1)
      return joined(x.layer, new Array<Tensor>(asInteger(count)).fill(part), position);
    const slim = squeeze(part, position);
    return spread(slim, slim.axes.toSpliced(position, 0, axesOf(x.layer, [count], slim.axes)[0]));
  }, x);
}

function padded(given: Tensor, paddings: Py, mode: string, value: number): Tensor {
  if (mode !== "constant" && mode !== "reflect" && mode !== "symmetric")
    throw new PythonError(`tf.pad has no mode ${mode}`);
  return asList(paddings).reduce((part: Tensor, pair, position) => {
    const [left, right] = asList(pair).map(asInteger);
    if (left + right === 0) return part;
    const { layer } = part;
    const axis = part.axes[part.position(position)] ?? freshDims(layer, [1], part.axes)[0];
    if (axis === Dim.batch) throw new Untranslatable("padding the batch axis has no translation");
    const x = part.axes[position] ? part.node : spread(part, part.axes.with(position, axis)).node;
    const outDim = offsetDim(axis, left + right);
    const node = layer.add(
      pad,
      { x, axis, left, right, value, mode, masked: false, outDim },
      x.data.replacing(axis, outDim),
    );
    return part.with(node, part.axes.with(position, outDim));
  }, given);
}

export const shapes: readonly Entry[] = [
  entry("tf.shape returnn.get_shape", "input|x out_type", (layer, x) => asTensor(layer, x).extents),
  entry("returnn.get_shape_dim", "x axis", (layer, given, axis) => {
    const x = asTensor(layer, given);
    return x.extents[x.position(axis)];
  }),
  entry("tf.rank", "input", (layer, x) => asTensor(layer, x).axes.length),
  entry("tf.expand_dims", "input axis|dim", (layer, x, axis) =>
    withUnitAt(asTensor(layer, x), axis),
  ),
  entry("returnn.expand_multiple_dims", "x axes", (layer, x, axes) =>
    asList(axes)
      .map(asInteger)
      .toSorted((left, right) => left - right)
      .reduce(withUnitAt, asTensor(layer, x)),
  ),
  entry("returnn.expand_dims_unbroadcast", "x axis dim", (layer, given, axis, size) => {
    const x = withUnitAt(asTensor(layer, given), axis);
    return spread(x, x.axes.with(x.position(axis), axesOf(layer, [size], x.axes)[0]));
  }),
  entry("returnn.move_axis", "x old_axis new_axis", (layer, given, from, to) => {
    const x = asTensor(layer, given);
    const [old, place] = x.positions([from, to]);
    return x.with(x.node, x.axes.toSpliced(old, 1).toSpliced(place, 0, x.axes[old]));
  }),
  entry("tf.squeeze", "input axis|squeeze_dims", (layer, x, axis) =>
    squeeze(asTensor(layer, x), axis),
  ),
  entry("tf.transpose", "a perm", (layer, given, order) => {
    const x = asTensor(layer, given);
    const positions = order === null ? x.positions(null).reverse() : x.positions(order);
    if (new Set(positions).size !== x.axes.length)
      throw new PythonError(`the order of axes does not fit ${x.description}`);
    return x.with(
      x.node,
      positions.map((position) => x.axes[position]),
    );
  }),
  entry("returnn.swapaxes", "x axis1 axis2", (layer, given, first, second) => {
    const x = asTensor(layer, given);
    const [left, right] = x.positions([first, second]);
    return x.with(x.node, x.axes.with(left, x.axes[right]).with(right, x.axes[left]));
  }),
  entry("tf.reshape", "tensor shape", (layer, x, shape) => reshape(asTensor(layer, x), shape)),
  entry("tf.concat", "values axis", (layer, values, axis) =>
    joined(
      layer,
      asList(values).map((x) => asTensor(layer, x)),
      axis,
    ),
  ),
  entry("tf.stack", "values axis", (layer, values, axis) =>
    joined(
      layer,
      asList(values).map((x) => withUnitAt(asTensor(layer, x), axis ?? 0)),
      axis ?? 0,
    ),
  ),
  entry("tf.split", "value num_or_size_splits axis", (layer, x, how, axis) =>
    split(asTensor(layer, x), how, axis),
  ),
  entry("tf.unstack", "value num axis", (layer, given, _, axis) => {
    const x = asTensor(layer, given);
    const position = x.position(axis ?? 0);
    return Array.from({ length: fixedSize(x, position) }, (__, index) =>
      gathered(x, position, index),
    );
  }),
  entry("tf.tile", "input multiples", (layer, x, multiples) => tile(asTensor(layer, x), multiples)),
  entry("tf.broadcast_to", "input shape", (layer, given, shape) => {
    const x = asTensor(layer, given);
    return combined(
      layer,
      x.dtype === "bool" ? "or" : "add",
      x,
      filledWith(layer, axesOf(layer, shape), 0, x.dtype),
    );
  }),
  entry("tf.reverse", "tensor axis", (layer, given, axes) => {
    const x = asTensor(layer, given);
    return x
      .positions(axes)
      .reduce((part, position) => sliced(part, position, new Slice(null, null, -1)), x);
  }),
  entry("tf.pad", "tensor paddings mode constant_values", (layer, x, paddings, mode, value) =>
    padded(
      asTensor(layer, x),
      paddings,
      asText(mode ?? "constant").toLowerCase(),
      asNumber(value ?? 0),
    ),
  ),
  entry(
    "tf.gather tf.embedding_lookup",
    "params indices|ids validate_indices axis batch_dims",
    (layer, given, indices, _, axis, shared) => {
      const x = asTensor(layer, given);
      return gathered(x, x.position(axis ?? shared ?? 0), indices, asInteger(shared ?? 0));
    },
  ),
];
