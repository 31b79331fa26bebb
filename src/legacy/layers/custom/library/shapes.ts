import { squeezed } from "../../views";
import { positionIn } from "../python/operators";
import { PythonError } from "../python/values";
import { asTensor, filledWith, realDims } from "../tensor";
import { asDType, type Entry, entry } from "./entry";

export const shapes: readonly Entry[] = [
  ...(["zeros", "ones"] as const).map((name, value) =>
    entry(`tf.${name}_like`, "input|tensor dtype", (layer, given, dtype) => {
      const x = asTensor(layer, given);
      return filledWith(layer, x.axes, value, dtype === null ? x.dtype : asDType(dtype));
    }),
  ),
  entry("tf.shape returnn.get_shape", "input|x out_type", (layer, x) => asTensor(layer, x).extents),
  entry("tf.expand_dims", "input axis|dim", (layer, given, axis) => {
    const x = asTensor(layer, given);
    return x.with(x.node, x.axes.toSpliced(positionIn(x.axes.length + 1, axis, "axis"), 0, null));
  }),
  entry("tf.squeeze", "input axis|squeeze_dims", (layer, given, axis) => {
    const x = asTensor(layer, given);
    const isUnit = (position: number): boolean => (x.axes[position] ?? { size: 1 }).size === 1;
    const positions = x.positions(axis).filter((position) => axis !== null || isUnit(position));
    if (!positions.every(isUnit))
      throw new PythonError(`it squeezes an axis of ${x.description} whose size is not 1`);
    const node = squeezed(layer, x.node, realDims(positions.map((position) => x.axes[position])));
    return x.with(
      node,
      x.axes.filter((_, position) => !positions.includes(position)),
    );
  }),
];
