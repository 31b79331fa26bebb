// On a GPU, RETURNN's conv and pool layers may put channels first. Some nets then mean something else.
import { Dim } from "../legacy/graph/dim";
import type { Layer } from "../legacy/graph/frame";
import { type Node, reachable } from "../legacy/graph/node";
import { mergeDims } from "../legacy/layers/axes/reshape";
import { type Net, resolveNet } from "../legacy/net";
import { InputError } from "../support/problems";

/** The same for a dim in two readings of a net, in whichever order its factors were merged. */
function label({ name, size, traits: { derivation } }: Dim): string {
  return derivation?.operation === "mul"
    ? `(${derivation.operands.map(label).sort().join("*")})`
    : `${name}:${size}`;
}

/** Which axes a node acts on. Their order counts only where it becomes the order of values. */
function axesOf(node: Node): string {
  if (node.is(mergeDims))
    return String(node.facts.dims.filter(({ size }) => size !== 1).map(label));
  const facts = Object.entries(node.facts as object).flatMap(([name, fact]) => {
    const dims = [fact as unknown].flat().filter((item) => item instanceof Dim);
    return dims.length > 0 ? `${name}=${dims.map(label).sort()}` : [];
  });
  return facts.join(" ");
}

/** By layer, what its own nodes do. */
function meanings({ layers }: Net): Map<string, string> {
  const seen = new Set<Node>();
  const meaningOf = ({ node, data }: Layer): string => {
    const own = [...reachable([node])].filter((each) => !seen.has(each));
    own.forEach((each) => seen.add(each));
    return (
      [...new Set(own.map(axesOf).filter(Boolean))].sort().join() + data.dims.map(label).sort()
    );
  };
  return new Map(layers.map((layer) => [layer.path, meaningOf(layer)]));
}

function onGpu({ config, options }: Net): Net | undefined {
  try {
    return resolveNet(config, { ...options, trainedOn: "gpu" });
  } catch (error) {
    // Then it was not trained there.
    if (error instanceof InputError) return undefined;
    throw error;
  }
}

/** Refuses to give trained weights a meaning that may not be theirs. */
export function requireTrainingDevice(net: Net): void {
  const slides = net.layers.some(({ className }) => className === "conv" || className === "pool");
  const other = slides && net.options.trainedOn === undefined && onGpu(net);
  if (!other) return;
  const [here, there] = [net, other].map(meanings);
  const layer = net.layers.find(({ path }) => here.get(path) !== there.get(path));
  if (!layer) return;
  throw new InputError({
    position: layer.position,
    layer: layer.path,
    message:
      "on a GPU, RETURNN puts the channels of a conv or pool layer first, and this layer then takes its axes in another order. So the weights mean something else there.",
    hint: "Say where they were trained, with --trained-on gpu or --trained-on cpu.",
  });
}
