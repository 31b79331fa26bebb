// Functions that cut, repeat and mask by position.
import { mergeDims } from "../../layers/axes/reshape";
import { Dim } from "../../graph/dim";
import type { LayerBuilder } from "../../resolve/builder";
import { gathered, sliced } from "../objects/indexing";
import {
  aligned,
  asTensor,
  combined,
  Extent,
  freshDims,
  selected,
  type Tensor,
} from "../objects/tensor";
import { operate } from "../operators";
import {
  asInteger,
  asList,
  asNumber,
  asText,
  Builtin,
  Float,
  type Py,
  PythonError,
  Slice,
  Untranslatable,
} from "../values";
import { positions, spread } from "./creation";
import { entry, type Entry } from "./entry";

function slice(x: Tensor, begin: Py, size: Py): Tensor {
  const [starts, sizes] = [asList(begin), asList(size)];
  if (starts.length !== x.axes.length || sizes.length !== x.axes.length)
    throw new PythonError(`tf.slice needs a start and a size for each axis of ${x.description}`);
  return sizes.reduce((part: Tensor, extent, position) => {
    const start = asInteger(starts[position]);
    const isWhole = extent instanceof Extent && extent.dim === x.axes[position] && start === 0;
    const end = isWhole || asInteger(extent) === -1 ? null : start + asInteger(extent);
    return sliced(part, position, new Slice(start, end, null));
  }, x);
}

function repeated(x: Tensor, count: number, position: number): Tensor {
  if (count === 1) return x;
  const axis = x.axes[position];
  if (count < 1 || axis?.isBatch)
    throw new Untranslatable(`repeating ${axis ?? 1} ${count} times has no translation`);
  const [copies] = freshDims(x.layer, [count], x.axes);
  if (!axis) return spread(x, x.axes.with(position, copies));
  const { node } = spread(x, x.axes.toSpliced(position + 1, 0, copies));
  const dims = [axis, copies];
  const outDim = Dim.product(dims);
  const data = node.data.without(copies).replacing(axis, outDim);
  return x.with(
    x.layer.add(mergeDims, { x: node, dims, outDim }, data),
    x.axes.with(position, outDim),
  );
}

/** Keeps `lower` diagonals below the main one and `upper` above it; all of them if negative. */
function bandPart(layer: LayerBuilder, given: Py, lower: Py, upper: Py): Tensor {
  const x = asTensor(layer, given);
  const [rows, columns] = x.positions([-2, -1]).map((at) => positions(layer, x.extents[at]));
  const above = combined(layer, "sub", columns, rows.with(rows.node, [...rows.axes, null]));
  const limits = [
    [above.unary("neg"), asInteger(lower)],
    [above, asInteger(upper)],
  ] as const;
  return limits.reduce(
    (kept, [distance, most]) =>
      most < 0 ? kept : selected(combined(layer, "lessEqual", distance, most), kept, 0),
    x,
  );
}

/** `tf.meshgrid`, which takes any number of vectors. */
export function meshGrid(layer: LayerBuilder): Py {
  return new Builtin("tf.meshgrid", ({ positional, keywords }) => {
    const vectors = positional.map((value) => asTensor(layer, value));
    if (vectors.some(({ axes }) => axes.length !== 1))
      throw new Untranslatable("only a tf.meshgrid of vectors has a translation");
    const swaps = asText(keywords.get("indexing") ?? "xy") === "xy" && vectors.length > 1;
    const lines = vectors.map((x, index) => {
      const place = swaps && index < 2 ? 1 - index : index;
      return x.with(
        x.node,
        vectors.map((_, at) => (at === place ? x.axes[0] : null)),
      );
    });
    const { nodes, axes } = aligned(lines);
    return lines.map((x, index) => spread(x.with(nodes[index]), axes));
  });
}

export const grids: readonly Entry[] = [
  entry("tf.slice", "input_ begin size", (layer, x, begin, size) =>
    slice(asTensor(layer, x), begin, size),
  ),
  entry("tf.repeat", "input repeats axis", (layer, given, count, axis) => {
    const x = asTensor(layer, given);
    if (axis === null && x.axes.length !== 1)
      throw new Untranslatable("tf.repeat without an axis has no translation");
    return repeated(x, asInteger(count), x.position(axis ?? 0));
  }),
  entry("tf.band_part tf.matrix_band_part", "input num_lower num_upper", bandPart),
  entry("tf.linspace tf.lin_space", "start stop num", (layer, start, stop, count) => {
    const step = (asNumber(stop) - asNumber(start)) / Math.max(1, asInteger(count) - 1);
    const steps = operate("*", positions(layer, asInteger(count)).cast("float32"), new Float(step));
    return operate("+", steps, start);
  }),
  entry("tf.batch_gather", "params indices", (layer, x, given) => {
    const indices = asTensor(layer, given);
    const shared = indices.axes.length - 1;
    return gathered(asTensor(layer, x), shared, indices, shared);
  }),
];
