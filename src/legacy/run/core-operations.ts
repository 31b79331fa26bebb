// The operations that resolving and running rest on. All others belong to a family of layers.
import { Dim } from "../graph/dim";
import type { Node } from "../graph/node";
import type { Variable } from "../graph/variable";
import { operation } from "./operation";
import { Tagged } from "./tagged";

/** The same value, in another order of axes or with other roles for them. */
export const view = operation<{ x: Node; alsoComputes?: readonly Node[] }>(
  "view",
  { x: "always", alsoComputes: "always" },
  (run, { x }) => run.get(x),
);

/** The node that really computes the value. */
export function behindViews(node: Node): Node {
  let found = node;
  while (found.is(view)) found = found.facts.x;
  return found;
}

export const externData = operation<{ key: string }>("externData", {}, (run, { key }, { data }) => {
  const given = run.options.inputs.get(key);
  if (!given) throw new Error(`the input ${key} was not given`);
  return new Tagged(given.tensor, data.dims).cast(data.dtype);
});

/** The input `key` where that is given, and otherwise what the net computes for it. */
export const givenOrComputed = operation<{ key: string; x: Node; time?: Dim }>(
  "givenOrComputed",
  { x: "always" },
  (run, { key, x, time }, node) => {
    const given = run.options.inputs.get(key);
    const value = given
      ? externData.run(run, { key }, node)
      : new Tagged(run.get(x).tensor, node.data.dims);
    if (time) {
      const axis = node.data.dims.indexOf(time);
      const lengths =
        given?.lengths[node.data.dynamicDims.indexOf(time)] ?? run.lengths(x.data.dims[axis]);
      run.setLengths(time, lengths, value.size(time));
    }
    return value;
  },
);

export const variableValue = operation<{ variable: Variable }>(
  "variableValue",
  {},
  (run, { variable }, { data }) => run.weightOver(variable, ...data.dims),
);

/** The same value, but stacked as each step's beam had it, with hypotheses that are dropped later. */
export const untraced = operation<{ x: Node }>("untraced", { x: "always" }, (run, { x }) => {
  run.beam = run.values.get(x)?.beam;
  return run.get(x);
});
