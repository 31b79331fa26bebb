// Functions that order the values along an axis of a fixed size.
import { Data } from "../../graph/data";
import { topIndices, topK } from "../../layers/sequence/selecting";
import { realDims } from "../objects/axis";
import { asTensor, freshDims, type Tensor } from "../objects/tensor";
import { randomOrder } from "../random-masks";
import {
  asInteger,
  asText,
  Namespace,
  numberIn,
  type Py,
  PythonError,
  Untranslatable,
} from "../values";
import { entry, type Entry } from "./entry";

/** The `count` largest values and their positions. Of equal values, the earlier comes first. */
function largest(x: Tensor, position: number, count?: number): [values: Tensor, indices: Tensor] {
  const { layer } = x;
  const axis = x.axes[position];
  if (!axis?.size) throw new Untranslatable(`ordering along ${axis ?? 1} has no translation`);
  const size = count ?? axis.size;
  if (size < 1 || size > axis.size)
    throw new PythonError(`it takes ${size} of the ${axis.size} values along an axis`);
  const [outDim] = freshDims(layer, [size], x.axes);
  const axes = x.axes.with(position, outDim);
  const dims = realDims(axes);
  const of = layer.add(topK, { x: x.node, axis, outDim }, new Data({ dims, dtype: x.dtype }));
  const indices = layer.add(topIndices, { of }, new Data({ dims, dtype: "int32" }));
  return [x.with(of, axes), x.with(indices, axes)];
}

function sorted(x: Tensor, axis: Py, direction: Py): [values: Tensor, indices: Tensor] {
  const position = x.position(axis ?? -1);
  if (asText(direction ?? "ASCENDING") === "DESCENDING") return largest(x, position);
  const [values, indices] = largest(x.unary("neg"), position);
  return [values.unary("neg"), indices];
}

/** A named tuple. */
class TopValues extends Namespace {
  constructor(private readonly parts: [Tensor, Tensor]) {
    super("the result of tf.nn.top_k", { values: () => parts[0], indices: () => parts[1] });
  }

  override plain(): Py {
    return this.parts;
  }
}

export const ordering: readonly Entry[] = [
  entry("tf.top_k", "input k sorted", (layer, given, k) => {
    const x = asTensor(layer, given);
    const masks = randomOrder(x);
    if (masks) return masks;
    if (numberIn(k ?? 1) === undefined)
      throw new Untranslatable("tf.nn.top_k with a computed k has no translation");
    return new TopValues(largest(x, x.position(-1), asInteger(k ?? 1)));
  }),
  entry("tf.sort", "values axis direction", (layer, x, axis, direction) => {
    const [values] = sorted(asTensor(layer, x), axis, direction);
    return values;
  }),
  entry("tf.argsort", "values axis direction stable", (layer, x, axis, direction) => {
    const [, indices] = sorted(asTensor(layer, x), axis, direction);
    return indices;
  }),
];
