// A layer that is registered as extern data is an input like any other to TensorFlow: fed, it is not
// computed. The model keeps that as an optional input.
import { Dim } from "../graph/dim";
import type { Layer } from "../graph/frame";
import { Node } from "../graph/node";
import { externData, givenOrComputed } from "../run/core-operations";
import type { LayerBuilder } from "./builder";

/** Operations that hand on the very tensor that they read, if its dtype and order of axes stay. */
const relabelling = ["view", "rename", "cast", "takeLengths"];

function isSameTensor(node: Node, source: Node): boolean {
  if (node === source) return true;
  const { x } = node.facts as { x?: Node };
  if (!x || !relabelling.includes(node.operation.name) || x.data.dtype !== node.data.dtype)
    return false;
  const isReordered = node.data.dims.some(
    (dim, axis) => x.data.has(dim) && x.data.dims[axis] !== dim,
  );
  return !isReordered && isSameTensor(x, source);
}

function originOf(layer: Layer): Layer {
  const source = layer.dependencies.find(({ node }) => isSameTensor(layer.node, node));
  return source ? originOf(source) : layer;
}

export function allowFeeding(builder: LayerBuilder, layer: Layer, key: string): void {
  const { resolver, frame } = builder.scope;
  const origin = originOf(layer);
  const { node } = origin;
  if (frame.parent || !node.data.has(Dim.batch) || node.data.dtype !== "int32") return;
  if (node.is(externData) || node.is(givenOrComputed)) {
    if (node.facts.key !== key) resolver.aliases.set(key, node.facts.key);
    return;
  }

  const isOfInput = (dim: Dim): boolean =>
    [...resolver.inputs.values()].some(({ data }) => data.has(dim));
  const [made, ...others] = node.data.dynamicDims.filter((dim) => !isOfInput(dim));
  if (!made) {
    // In place, since layers that only rename this one have been built on it already.
    const x = new Node(node.operation, node.facts, node.data, frame, node.layer);
    frame.nodes.splice(frame.nodes.indexOf(node), 0, x);
    Object.assign(node, { operation: givenOrComputed, facts: { key, x } });
    resolver.declareOverride(key, node.data);
  } else if (others.length === 0 && origin === layer && !sharesDim(builder, layer, made)) {
    // What is given has lengths of its own.
    const given = builder.newDim("spatial", null, "given-time");
    const time = builder.newDim("spatial", null, "time", made.name);
    layer.node = builder.add(
      givenOrComputed,
      { key, x: node, time },
      node.data.replacing(made, time),
    );
    resolver.declareOverride(key, node.data.replacing(made, given));
  }
}

/** True if layers beyond the one that it reads have this dim, and would no longer match. */
function sharesDim({ scope }: LayerBuilder, layer: Layer, dim: Dim): boolean {
  const near = layer.dependencies.map(({ path }) => path);
  return scope.frame.layers.some(
    ({ path, data }) => data.has(dim) && !near.some((own) => path.startsWith(own)),
  );
}
