// An nn.Cond as an If node. The trace has decided those that are the same in every run.
import type * as nn from "../../../nn";
import type { CondCall } from "../../trace/calls";
import type { Port } from "../graph";
import { expanded, lengthsOf } from "../values";
import type { Writer } from "../writer";
import type { Family } from "./rule";

/** Each branch gives its results, in one order. */
export function writeIf(
  { graph, extents }: Writer,
  condition: Port,
  computations: readonly (() => Port[])[],
): Port[] {
  const [whenTrue, whenFalse] = computations.map((compute) =>
    graph.subgraph("branch", () => ({ inputs: [], outputs: extents.scoped(compute) })),
  );
  const types = whenTrue.outputs.map(({ type }) => type);
  return graph.ops("If", [condition], { then_branch: whenTrue, else_branch: whenFalse }, types);
}

function writeCond(writer: Writer, { condition, branches, results }: CondCall): void {
  const { extents } = writer;
  const tensors = [...results.values()];
  // Where the branches make a dim, they hand out its lengths too.
  const newDims = [...new Set(tensors.flatMap(({ dims }) => dims))].filter(
    (dim) => !extents.isKnown(dim),
  );
  const lengthDims = (dim: nn.Dim): readonly nn.Dim[] => dim.extent?.lengths?.dims ?? [];
  const computations = branches.map((branch) => (): Port[] => {
    writer.write(branch.body);
    const values = [...results].map(([path, y]) =>
      expanded(writer, writer.valueOf(branch.results.get(path) as nn.Tensor), y.dims),
    );
    const measures = newDims.flatMap((dim) => [
      extents.sizePort(dim),
      expanded(writer, lengthsOf(writer, dim), lengthDims(dim)),
    ]);
    return [...values, ...measures];
  });
  const ports = writeIf(writer, writer.valueOf(condition).port, computations);
  newDims.forEach((dim, at) => {
    const [size, port] = ports.slice(tensors.length + 2 * at);
    extents.define(dim, { size: () => size, lengths: () => ({ port, dims: lengthDims(dim) }) });
  });
  tensors.forEach((y, at) => writer.assign(y, { port: ports[at], dims: y.dims }));
}

export const conditions: Family = { calls: { cond: writeCond } };
