import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import { renamed, squeezed } from "../../layers/axes/views";
import { gather } from "../../layers/sequence/gathering";
import { applySlice } from "../../layers/sequence/slicing";
import { operate, positionIn, slicePositions } from "../operators";
import {
  asInteger,
  ellipsis,
  numberIn,
  type Py,
  PythonError,
  Slice,
  Untranslatable,
} from "../values";
import { type Axis, realDims } from "./axis";
import type { Tensor } from "./tensor";

/** `x[index]` */
export function indexed(given: Tensor, index: Py): Tensor {
  const parts = [index].flat();
  let [x, position] = [given, 0];
  for (const [place, part] of parts.entries()) {
    if (part === null) {
      x = x.with(x.node, x.axes.toSpliced(position++, 0, null));
    } else if (part === ellipsis) {
      position = x.axes.length - parts.slice(place + 1).filter((other) => other !== null).length;
    } else if (position >= x.axes.length) {
      throw new PythonError(`${given.description} has too few axes for its indices`);
    } else if (part instanceof Slice) {
      x = sliced(x, position++, part);
    } else {
      if (numberIn(part) === undefined && x.beside(part).axes.length > 0) {
        throw new Untranslatable("indexing by a list or a mask has no translation");
      }
      x = gathered(x, position, part);
    }
  }
  return x;
}

export function sliced(x: Tensor, position: number, slice: Slice): Tensor {
  const [start, end, step] = [slice.lower, slice.upper, slice.step].map((bound) =>
    bound === null ? undefined : asInteger(bound),
  );
  if (!start && end === undefined && (step ?? 1) === 1) return x;
  const axis = x.axes[position];
  const size = axis ? axis.size : 1;
  if (size !== null && slicePositions(size, slice).length === 0)
    throw new Untranslatable("an empty slice has no translation");
  if (!axis) return x;
  if (axis === Dim.batch || (axis.isDynamic && ((start ?? 0) < 0 || (step ?? 1) <= 0))) {
    throw new Untranslatable(`this slice of ${axis} depends on the other sequences of the batch`);
  }
  const node = applySlice(x.layer, x.node, { axis, start, end, step });
  return x.with(node, x.axes.with(position, node.data.dims[x.node.data.dims.indexOf(axis)]));
}

/** As `tf.gather`: the first `shared` axes of `indices` are those of `x`. */
export function gathered(x: Tensor, position: number, given: Py, shared = 0): Tensor {
  const { layer } = x;
  const axis = x.axes[position];
  if (axis === Dim.batch)
    throw new Untranslatable("picking sequences from the batch has no translation");
  const pick = (indices: Node | number, added: readonly Axis[]): Tensor => {
    const axes = x.axes.toSpliced(position, 1, ...added);
    const data = x.node.data.with({ dims: realDims(axes) });
    if (axis)
      return x.with(layer.add(gather, { x: x.node, axis, indices, clip: false }, data), axes);
    if (added.length > 0)
      throw new Untranslatable("gathering from an axis of size 1 has no translation");
    return x.with(x.node, axes);
  };
  const number = numberIn(given);
  if (number !== undefined && axis?.size === 1)
    return x.with(squeezed(layer, x.node, [axis]), x.axes.toSpliced(position, 1));
  if (number !== undefined && !axis?.isDynamic)
    return pick(positionIn(axis?.size ?? 1, number), []);
  const indices = x.beside(
    number !== undefined && number < 0 ? operate("+", x.extents[position], number) : given,
  );
  const renames = indices.axes.flatMap((dim, at): [Dim, Dim][] => {
    if (dim === Dim.batch && at >= shared && x.axes.includes(dim))
      throw new Untranslatable("it pairs each sequence of the batch with every other");
    const other = at < shared ? x.axes[at] : dim && x.axes.includes(dim) ? dim.copy() : dim;
    return dim && other ? [[dim, other]] : [];
  });
  const added = indices.axes
    .slice(shared)
    .map((dim) => renames.find(([old]) => old === dim)?.[1] ?? dim);
  return pick(renamed(layer, indices.node, renames), added);
}
