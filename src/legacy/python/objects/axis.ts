import { Dim } from "../../graph/dim";

/** Null is an axis of size 1 that is only there for broadcasting, and that the node lacks. */
export type Axis = Dim | null;

export function realDims(axes: readonly Axis[]): Dim[] {
  return axes.filter((axis) => axis !== null);
}
