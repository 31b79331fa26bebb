// An nn.Cond as a cond layer, with both of its branches.
import * as nn from "../../nn";
import { mapState } from "../../nn/core/state";
import { inputsOf, isReference, type Layer, Net } from "../layers";
import { Refusal, type Tracer } from "../tracer";
import { tensorsByPath } from "./loop-state";

/** A result has the same name in both branches, so it can hold no variables, nor come to. */
function isUnfit(layer: Layer): boolean {
  const mayBeJoined = inputsOf(layer).some(({ variables }) => variables);
  return isReference(layer) || "fixedName" in layer || layer.variables !== undefined || mayBeJoined;
}

export function runCond(
  tracer: Tracer,
  condition: nn.Tensor,
  branches: (() => unknown)[],
): unknown {
  const test = tracer.layerOf(nn.cast(condition, "bool"));
  const runs = branches.map((branch) => {
    const net = new Net("branch", tracer.net);
    const result = tracer.within(net, branch);
    return { net, result, tensors: tensorsByPath(result as nn.State) };
  });
  const [one, other] = runs.map(({ tensors }) => tensors);
  const paths = [...one.keys()];
  const widest = (path: string): nn.Tensor | undefined =>
    [one.get(path), other.get(path)].find((x, at, both) => {
      const partner = both[1 - at];
      return x && partner?.dtype === x.dtype && partner.dims.every((dim) => x.has(dim));
    });
  if (one.size !== other.size || !paths.every(widest)) {
    throw new Refusal("a Cond whose branches give tensors of different dims or dtypes");
  }
  if (paths.length === 0) return runs[0].result;

  const nameOf = (path: string): string =>
    path === paths[0] ? "output" : `result_${paths.indexOf(path)}`;
  const [whenTrue, whenFalse] = runs.map(({ net, tensors }) => {
    for (const [path, x] of tensors) {
      const layer = tracer.within(net, () => {
        const lacking = widest(path)?.dims.filter((dim) => !x.has(dim)) ?? [];
        const own = tracer.layerOf(nn.expandDim(x, { dim: lacking }));
        return tracer.ownLayer(own, isUnfit);
      });
      net.required.push(Object.assign(layer, { fixedName: nameOf(path) }));
    }
    return { class: "subnetwork", from: [], subnetwork: net };
  });
  const options = { from: [], condition: test, true_layer: whenTrue, false_layer: whenFalse };
  const layer = tracer.create("cond", options);
  for (const { net } of runs) net.owner = layer;
  const layerAt = (path: string): Layer =>
    path === paths[0] ? layer : tracer.add("part", { of: layer, part: nameOf(path) });
  return mapState(runs[0].result as nn.State, (x, path) =>
    tracer.bind(widest(path) ?? x, layerAt(path)),
  );
}
