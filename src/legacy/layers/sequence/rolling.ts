import * as kernels from "../../../backend";
import { tf } from "../../../backend";
import type { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import { operation } from "../../run/operation";

/** `tf.roll`: what leaves the padded axis at its end comes in at its start. */
export const roll = operation<{ x: Node; axis: Dim; shift: number }>(
  "roll",
  { x: "always" },
  (run, { x, axis, shift }) => {
    const value = run.get(x);
    const size = value.size(axis);
    const sources = Array.from({ length: size }, (_, at) => (((at - shift) % size) + size) % size);
    return value.along(axis, (tensor, place) =>
      kernels.gather(tensor, tf.tensor1d(sources, "int32"), place),
    );
  },
);
