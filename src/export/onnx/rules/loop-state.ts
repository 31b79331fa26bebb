// A loop's state as ports. A history in it has another dim in each round of the trace.
import type * as nn from "../../../nn";
import { historyDims } from "../../../nn/loop/history";
import type { Place } from "../../trace/calls";
import type { Refusal } from "../../trace/refusal";
import type { Port, Shape } from "../graph";
import { sizeOfAxis, sizeVector } from "../sizes";
import { castTo, expanded, type Value } from "../values";
import type { Writer } from "../writer";

type Like = Pick<nn.Tensor, "dims" | "dtype">;

export function isGrowing({ dims }: Pick<Value, "dims">): boolean {
  return dims.some((dim) => historyDims.has(dim));
}

/** Runtimes take axes of one name to be of one size, so only the batch and the beam share theirs. */
export function shapeOf(dims: readonly nn.Dim[], name: string): Shape {
  return dims.map((dim, axis) => {
    if (dim.isStatic) return dim.size;
    return !dim.derivation && ["batch", "beam"].includes(dim.kind) ? dim.kind : `${name}:${axis}`;
  });
}

export function placeholderFor({ graph }: Writer, { dims, dtype }: Like, name: string): Port {
  return graph.input(name, dtype, shapeOf(dims, name));
}

/** From now on `port`, whose axes are `dims`, stands for `x`, and tells the size of its history. */
export function bindState(writer: Writer, x: nn.Tensor, port: Port, dims = x.dims): void {
  dims.forEach((dim, axis) => {
    if (historyDims.has(dim))
      writer.extents.define(dim, { size: () => sizeOfAxis(writer.graph, port, axis) });
  });
  writer.assign(x, { port, dims });
}

/** `value` in the layout of `like`. A state that is not there yet is zero, with an empty history. */
export function laidOutAs(writer: Writer, like: Like, value: Value | undefined): Port {
  const { graph, extents } = writer;
  if (!value) {
    const sizes = like.dims.map((dim) => (historyDims.has(dim) ? 0 : extents.size(dim)));
    const zero = graph.scalar(0, like.dtype);
    return sizes.length === 0 ? zero : graph.op("Expand", [zero, sizeVector(graph, sizes)]);
  }
  const history = value.dims.find((dim) => historyDims.has(dim));
  const dims = like.dims.map((dim) => (historyDims.has(dim) ? (history ?? dim) : dim));
  return expanded(writer, castTo(writer, value, like.dtype), dims);
}

/** Does no harm unless an output needs it. By default it is placed at the call that is being written. */
export function refusedLike(
  { graph }: Writer,
  like: Like,
  refusal: Refusal,
  place = graph.place,
): Value {
  Object.assign(refusal, { stack: place?.origin.stack, modulePath: place?.modulePath });
  return { port: graph.refused(refusal, like.dtype), dims: like.dims };
}

export function refuseResult(writer: Writer, x: nn.Tensor, refusal: Refusal, place?: Place): void {
  writer.assign(x, refusedLike(writer, x, refusal, place));
}
