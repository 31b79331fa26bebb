import { Dict } from "../../read/values";
import { didYouMean, quote } from "../../support/problems";
import type { Dim } from "../graph/dim";
import type { Layer } from "../graph/frame";
import type { Loss } from "../graph/graph";
import type { Node } from "../graph/node";
import { untraced } from "../run/core-operations";
import { LayerBuilder } from "./builder";
import { option, type OptionValues, type Schema } from "./options";
import { show } from "./read-options";
import { staysInLoop } from "./recurrence-scan";

/** What a loss is computed from. All of it is outside any loop, stacked over the steps. */
export interface LossInputs {
  readonly output: Node;
  /** Fails if the loss has no target. */
  readonly target: () => Node;
  /** Brings a node of the layer's own frame, such as its logits, out of its loops. */
  readonly lift: (node: Node) => Node;
  /** False if RETURNN masks the padded frames of the loss, and does not take them out first. */
  readonly flattens: boolean;
  /** The layer that carries the loss. */
  readonly carrier: Layer;
  /** The layer that one of the class's `layerOptions` names. */
  readonly layer: (key: string) => Layer | undefined;
}

export interface LossClass<S extends Schema = Schema> {
  readonly name: string;
  readonly becomes: string;
  readonly options: S;
  readonly needsTarget: boolean;
  /** Why a loss that RETURNN trains on is not carried over. */
  readonly refusal?: string;
  /** True for a loss that is not carried over, so that its options do not matter. */
  readonly acceptsAnyOption?: boolean;
  /** Its options that name a layer. */
  readonly layerOptions?: readonly string[];
  /** The size of a layer that takes it from the target, if that is not the target's own. */
  outputDim?(targetDim: Dim): Dim;
  /** Gives nothing if there is no value to train on. */
  build(
    layer: LayerBuilder,
    inputs: LossInputs,
    options: OptionValues<S>,
  ): Pick<Loss, "node" | "normalizer"> | undefined;
}

export function lossClass<const S extends Schema>(definition: LossClass<S>): LossClass<S> {
  return definition;
}

export const commonLossOptions = {
  scale: option.number.optional,
  use_flatten_frames: option.onByDefault,
  use_normalized_loss: option.flag.or(false),
  custom_norm_factor: option.number.optional,
  custom_inv_norm_factor: option.layer.optional,
};

export function lossClassOf(layer: LayerBuilder): LossClass | undefined {
  const { loss } = layer.options;
  if (!loss) return undefined;
  const { lossClasses } = layer.scope.resolver.library;
  const found = typeof loss === "string" ? lossClasses.get(loss) : undefined;
  if (found) return found;
  const hint = didYouMean(String(loss), lossClasses.keys());
  return layer.fail(
    `there is no loss ${show(loss)}`,
    hint ?? "docs/mapping.md lists them.",
    "loss",
  );
}

/**
 * Reads a layer's loss and the layers that it needs. The loss itself is built last and outside
 * all loops, where it sees whole sequences.
 */
export function prepareLoss(layer: LayerBuilder, carrier: Layer): void {
  const definition = lossClassOf(layer);
  const { scope, options, path } = layer;
  if (!definition || (options.loss_only_on_non_search && scope.searches)) return;
  const dict = (!definition.acceptsAnyOption && options.loss_opts) || new Dict();
  const schema = { ...commonLossOptions, ...definition.options };
  const values = layer.nestedOptions(schema, dict, `loss ${quote(definition.name)}`);

  const { custom_norm_factor: factor, custom_inv_norm_factor: inverse } = values;
  if (factor !== undefined && (inverse || factor === 0)) {
    const hint = 'It takes a "custom_norm_factor" that is not 0, or a "custom_inv_norm_factor".';
    layer.refuse("loss_opts", hint);
  }

  // No loss is computed in a search.
  if (scope.resolver.mode === "searching") return;
  const target = definition.needsTarget ? layer.target() : undefined;
  const named = new Map<string, Layer>();
  for (const key of ["custom_inv_norm_factor", ...(definition.layerOptions ?? [])]) {
    const reference = dict.get(key);
    if (typeof reference === "string") named.set(key, layer.layer(reference, "loss_opts"));
  }
  // Within its loop, RETURNN sums a loss over each step's beam, not over the final hypotheses.
  const isByStep = scope.searches && staysInLoop(layer, "searching");

  scope.resolver.pendingLosses.set(carrier, () => {
    const { root } = scope.resolver;
    const outside = new LayerBuilder(root, layer.name, layer.dict, options, [], path);
    const lift = (x: Node): Node =>
      scope.resolver.lift(
        isByStep && x.frame === scope.frame ? layer.add(untraced, { x }, x.data) : x,
      );
    const inputs: LossInputs = {
      output: lift(carrier.node),
      target: () => lift(target ?? outside.fail("its loss needs a target")),
      lift,
      flattens: values.use_flatten_frames,
      carrier,
      layer: (key) => named.get(key),
    };
    const built = definition.build(outside, inputs, values);
    const custom = named.get("custom_inv_norm_factor");
    const fixed = factor ? scope.resolver.library.scalar(outside, 1 / factor) : undefined;
    return (
      built && {
        name: path,
        className: definition.name,
        scale: values.scale ?? options.loss_scale,
        node: options.only_on_eval
          ? scope.resolver.library.outsideTraining(outside, built.node)
          : built.node,
        normalizer: custom ? lift(custom.node) : (fixed ?? built.normalizer),
        trainsNormalized: values.use_normalized_loss,
      }
    );
  });
}
