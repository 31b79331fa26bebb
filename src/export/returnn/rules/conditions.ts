// An nn.Cond as a cond layer, with both of its branches.
import * as nn from "../../../nn";
import type { CondCall } from "../../trace/calls";
import { inputsOf, isReference, type Layer, Net } from "../layers";
import type { Writer } from "../writer";

/** A result has the same name in both branches, so it can hold no variables, nor come to. */
function isUnfit(layer: Layer): boolean {
  const mayBeJoined = inputsOf(layer).some(({ variables }) => variables);
  return isReference(layer) || "fixedName" in layer || layer.variables !== undefined || mayBeJoined;
}

export function writeCond(writer: Writer, { condition, branches, results }: CondCall): void {
  const test = writer.layerOf(condition);
  const runs = branches.map(({ body, results: tensors }) => {
    const net = new Net("branch", writer.net);
    writer.within(net, () => writer.write(body));
    return { net, tensors };
  });
  const paths = [...results.keys()];
  if (paths.length === 0) return;

  const nameOf = (path: string): string =>
    path === paths[0] ? "output" : `result_${paths.indexOf(path)}`;
  const [whenTrue, whenFalse] = runs.map(({ net, tensors }) => {
    for (const [path, x] of tensors) {
      const layer = writer.within(net, () => {
        const lacking = results.get(path)?.dims.filter((dim) => !x.has(dim)) ?? [];
        const own = writer.layerOf(nn.expandDim(x, { dim: lacking }));
        return writer.ownLayer(own, isUnfit);
      });
      net.required.push(Object.assign(layer, { fixedName: nameOf(path) }));
    }
    return { class: "subnetwork", from: [], subnetwork: net };
  });
  const options = { from: [], condition: test, true_layer: whenTrue, false_layer: whenFalse };
  const layer = writer.create("cond", options);
  for (const { net } of runs) net.owner = layer;
  const layerAt = (path: string): Layer =>
    path === paths[0] ? layer : writer.add("part", { of: layer, part: nameOf(path) });
  for (const [path, x] of results) writer.assign(x, layerAt(path));
}
