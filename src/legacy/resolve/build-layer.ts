import { Dict, type Value } from "../../read/values";
import { didYouMean, quote } from "../../support/problems";
import { Layer } from "../graph/frame";
import type { Node } from "../graph/node";
import { LayerBuilder } from "./builder";
import { LayerFailure } from "./failure";
import { commonOptions, type LayerClass, uncarriedTrainingOptions } from "./layer-class";
import { prepareLoss } from "./losses";
import { classOrigin, unknownClassHint } from "./origins";
import { claimOf } from "./ownership";
import { readOptions, show } from "./read-options";
import { allowFeeding } from "./registered-data";
import type { Scope } from "./scope";
import { noticeKeptState } from "./kept-state";

function classOf({ resolver }: Scope, dict: Dict): LayerClass | undefined {
  const name = dict.get("class");
  return typeof name === "string" ? resolver.library.layerClasses.get(name) : undefined;
}

function sourceNames(scope: Scope, dict: Dict): string[] {
  const written = dict.get("from") ?? classOf(scope, dict)?.defaultSources ?? "data";
  const names: unknown[] = [written].flat();
  return names.filter((name): name is string => typeof name === "string" && name !== "none");
}

/** The sources that a layer is sure to read. */
export function eagerSources(scope: Scope, dict: Value | undefined): string[] {
  if (!(dict instanceof Dict)) return [];
  const inner = dict.get("subnetwork");
  const isEager =
    inner instanceof Dict
      ? outputReadsData(scope, inner)
      : !classOf(scope, dict)?.readsSourcesLazily;
  return isEager ? sourceNames(scope, dict) : [];
}

function outputReadsData(scope: Scope, subnetwork: Dict): boolean {
  const read = new Set(["output"]);
  for (const name of read)
    for (const source of eagerSources(scope, subnetwork.get(name))) read.add(source);
  return read.has("data") && !subnetwork.has("data");
}

/** Merging a class's options with the common ones costs as much as building most layers. */
const schemas = new WeakMap<LayerClass, typeof commonOptions & LayerClass["options"]>();

/** Builds one layer from its dict: its class's part, then what all layers have in common. */
export function buildLayer(scope: Scope, name: string, dict: Dict): Layer {
  const layerClass = classOf(scope, dict);
  const path = scope.prefix + name;
  if (!layerClass) throw unknownClass(scope, path, dict);

  const schema = schemas.get(layerClass) ?? { ...commonOptions, ...layerClass.options };
  schemas.set(layerClass, schema);
  const { values, problems, usable } = readOptions(schema, dict, `class ${quote(layerClass.name)}`);
  scope.frame.problems.push(...problems.map((problem) => ({ ...problem, layer: path })));
  const builder = new LayerBuilder(scope, name, dict, values, sourceNames(scope, dict));
  if (!usable) {
    if (!layerClass.readsSourcesLazily) builder.sources();
    throw new LayerFailure();
  }

  const output = layerClass.build(builder, values);
  checkSize(builder, output);
  const node = values.batch_norm
    ? scope.resolver.library.batchNormalize(builder, output, values.batch_norm)
    : output;
  const layer = new Layer(path, layerClass.name, node, dict, dict.position);
  if (node !== output) layer.beforeNorm = output;
  layer.parameterScope = builder.parameterScope;
  layer.searchSources = builder.searchSources;
  scope.frame.claims.push(claimOf(builder, layer));
  prepareLoss(builder, layer);
  noticeKeptState(builder, output);
  for (const [reference, source] of builder.references) layer.references.set(reference, source);
  for (const [key, variable] of builder.parameters) layer.parameters.set(key, variable);
  layer.subLayer = builder.subLayer;
  layer.lastState = builder.lastState;
  layer.toWrite = builder.toWrite;
  for (const key of uncarriedTrainingOptions.filter((option) => values[option])) {
    builder.notice(`${key} acts in training only, and is not carried over`);
  }
  if (values.register_as_extern_data) {
    allowFeeding(builder, layer, values.register_as_extern_data);
    scope.resolver.register(values.register_as_extern_data, layer);
  }
  return layer;
}

function unknownClass(scope: Scope, layer: string, dict: Dict): LayerFailure {
  const name = dict.get("class");
  const known = [...scope.resolver.library.layerClasses.keys()];
  const hint =
    typeof name === "string"
      ? (classOrigin(name) ?? didYouMean(name, known) ?? unknownClassHint(name))
      : "docs/mapping.md lists the classes.";
  scope.frame.problems.push({
    position: dict.positionOf("class"),
    layer,
    message: name === undefined ? 'it has no "class"' : `there is no layer class ${show(name)}`,
    hint,
  });
  return new LayerFailure();
}

function checkSize(layer: LayerBuilder, output: Node): void {
  const { n_out } = layer.options;
  const dim = output.data.sparseDim ?? output.data.feature;
  if (n_out === undefined || !dim || dim.size === null || dim.size === n_out) return;
  layer.scope.resolver.externData.learnSize(dim, n_out);
  layer.fail(
    `"n_out" is ${n_out}, but its output has the size ${dim.size}`,
    `Set it to ${dim.size}, or correct the sizes of its sources.`,
    "n_out",
  );
}
