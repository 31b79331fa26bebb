// Functions that move values to other positions.
import { Dim } from "../../graph/dim";
import { roll } from "../../layers/sequence/rolling";
import { gathered } from "../objects/indexing";
import { asTensor, type Tensor } from "../objects/tensor";
import { asInteger, isTrue, PyObject, PythonError, Untranslatable } from "../values";
import { entry, type Entry } from "./entry";

/** What `nd_indices` gives: each position paired with its row of the batch. */
class PairedIndices extends PyObject {
  readonly description = "the result of nd_indices";

  constructor(
    /** Batch first. */
    readonly indices: Tensor,
    /** Which of their first two axes was the batch. */
    readonly batchAxis: number,
    /** Whether the values that they pick from have the batch first. */
    readonly isBatchMajor: boolean,
  ) {
    super();
  }
}

function swapped(x: Tensor): Tensor {
  const [first, second, ...rest] = x.axes;
  return x.axes.length < 2 ? x : x.with(x.node, [second, first, ...rest]);
}

export const positions: readonly Entry[] = [
  entry(
    "returnn.nd_indices",
    "indices batch_axis indices_batch_major",
    (layer, given, axis, major) => {
      const [indices, batchAxis] = [asTensor(layer, given), asInteger(axis ?? 0)];
      if (batchAxis !== 0 && batchAxis !== 1) throw new PythonError("batch_axis must be 0 or 1");
      const isBatchMajor = isTrue(major ?? batchAxis === 0);
      return new PairedIndices(
        batchAxis === 0 ? indices : swapped(indices),
        batchAxis,
        isBatchMajor,
      );
    },
  ),
  entry("tf.gather_nd", "params indices", (layer, given, pairs) => {
    if (!(pairs instanceof PairedIndices))
      throw new Untranslatable("tf.gather_nd has a translation only with nd_indices");
    const x = pairs.isBatchMajor ? asTensor(layer, given) : swapped(asTensor(layer, given));
    if (x.axes[0] !== Dim.batch || pairs.indices.axes[0] !== Dim.batch)
      throw new Untranslatable("nd_indices along another axis than the batch has no translation");
    const picked = gathered(x, 1, pairs.indices, 1);
    return pairs.batchAxis === 0 ? picked : swapped(picked);
  }),
  entry("tf.roll tf.manip.roll", "input shift axis", (layer, given, shifts, axes) => {
    const [x, amounts] = [asTensor(layer, given), [shifts].flat().map(asInteger)];
    const places = x.positions([axes].flat());
    if (places.length !== amounts.length)
      throw new PythonError("tf.roll needs a shift for each axis");
    return places.reduce((part, place, index) => {
      const axis = x.axes[place];
      const facts = axis && { x: part.node, axis, shift: amounts[index] };
      return facts ? part.with(layer.add(roll, facts, part.node.data)) : part;
    }, x);
  }),
];
