import type { Layer } from "../../graph/frame";
import type { Node } from "../../graph/node";
import { behindViews } from "../../run/core-operations";

/** The classes that keep `output_before_activation` in RETURNN. */
const activating = /^(activation|linear|softmax(_over_spatial)?|(transposed_)?conv|combine|eval)$/;
/** Those that pass their one source's on, whatever they do to the value. */
const passing = /^(batch_norm|scaled_grad|tikhonov_regularization)$/;
/** Those that pass it on with the value itself. */
const copying = /^(copy|dropout|cast|reinterpret_data)$/;

/**
 * The value from which a loss or a choice takes the layer's logits. As in RETURNN, it is the
 * output of the last activation, and so misses a batch norm after that.
 */
export function activationOf(layer: Layer): Node {
  let found = layer;
  while (!activating.test(found.className)) {
    const source = passedOn(found);
    if (!source) return layer.node;
    found = source;
  }
  const node = found.beforeNorm ?? found.node;
  return behindViews(node) === behindViews(layer.node) ? layer.node : node;
}

function passedOn({ className, dict, references, beforeNorm, node }: Layer): Layer | undefined {
  const [name, ...others] = [dict?.get("from") ?? "data"].flat();
  const source =
    others.length === 0 && !dict?.get("dropout") ? references.get(String(name)) : undefined;
  const isCopy = source && behindViews(beforeNorm ?? node) === behindViews(source.node);
  return passing.test(className) || (copying.test(className) && isCopy) ? source : undefined;
}
