// A graph's inputs and outputs, with what the metadata says of each.
import { fileOrder, isDynamic } from "../../../data/results/tensors";
import * as nn from "../../../nn";
import type { ArraySpec, ArraySpecs, AxisSpec } from "../description";
import { inputOrder, lengthsName, outputTerminals } from "../interface";
import type { Terminal } from "../model";
import { arranged } from "../values";
import type { Writer } from "../writer";

export interface DescribedOutput {
  readonly terminals: Terminal[];
  readonly spec: ArraySpec;
}

function describeAxis(dim: nn.Dim, name: string, lengths?: string): AxisSpec {
  return { kind: dim.kind, name, size: dim.isStatic ? dim.size : undefined, lengths };
}

function describeArray({ dtype, sparseDim }: nn.DataSpec, axes: readonly AxisSpec[]): ArraySpec {
  const classes = sparseDim?.isStatic ? sparseDim.size : undefined;
  return { dtype: dtype ?? (sparseDim ? "int32" : "float32"), axes, classes };
}

/** The axes stand in the model's order. The graphs take the batch first. */
export function describeExternData(externData: nn.ExternData): ArraySpecs {
  const all = Object.values(externData).flatMap(({ dims }) => dims);
  const distinct = all.filter((dim, at) => all.findIndex((other) => other.equals(dim)) === at);
  const nameOf = (dim: nn.Dim): string => {
    const at = distinct.findIndex((other) => other.equals(dim));
    const { name } = distinct[at];
    return distinct.slice(0, at).some((other) => other.name === name) ? `${name}_${at}` : name;
  };
  const described = Object.entries(externData).map(([key, spec]) => {
    const order = inputOrder(spec);
    const axes = spec.dims.map((dim) => {
      const axis = order.indexOf(dim);
      const hasLengths = isDynamic(dim) && order[0].equals(nn.batchDim);
      const lengths = lengthsName(key, axis, axis === order.findIndex(isDynamic));
      return describeAxis(dim, nameOf(dim), hasLengths ? lengths : undefined);
    });
    return [key, describeArray(spec, axes)];
  });
  return Object.fromEntries(described);
}

export function describeOutput(writer: Writer, name: string, x: nn.Tensor): DescribedOutput {
  const port = arranged(writer, writer.valueOf(x), x.dims);
  const terminals = outputTerminals(writer, name, { port, dims: x.dims });
  const axes = fileOrder(x).map((dim, axis) =>
    describeAxis(dim, dim.name, terminals.find(({ measures }) => measures === axis)?.name),
  );
  return { terminals, spec: describeArray(x, axes) };
}
