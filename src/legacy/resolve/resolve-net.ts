import type { NetConfig } from "../../read/values";
import { didYouMean, formatProblem, InputError, type Problem, quote } from "../../support/problems";
import type { Layer } from "../graph/frame";
import type { Graph, GraphInput, Loss } from "../graph/graph";
import { type Node, reachable } from "../graph/node";
import { InputKnowledge } from "./extern-data";
import { LayerFailure, Restart } from "./failure";
import type { Library } from "./library";
import type { ResolveOptions } from "./resolve-options";
import { Resolver } from "./resolver";
import { settleOwnership } from "./ownership";
import { scoredLayers } from "./required-layers";
import { buildSearchOutputs, namedResults, UncarriedSearchOutput } from "./search-outputs";

/** Works out what a net dict means, given what its classes mean. */
export function resolveGraph(config: NetConfig, options: ResolveOptions, library: Library): Graph {
  const knowledge = new InputKnowledge();
  const uncarried = new Map<string, string>();
  let obstacles: readonly Problem[] | undefined;
  for (;;) {
    const resolver = new Resolver(config, options, knowledge, library, obstacles !== undefined);
    try {
      const graph = resolveOnce(resolver, uncarried);
      return { ...graph, notices: [...graph.notices, ...(obstacles ?? []).map(asNotice)] };
    } catch (error) {
      if (error instanceof UncarriedSearchOutput) uncarried.set(error.path, error.reason);
      if (error instanceof Restart || error instanceof UncarriedSearchOutput) continue;
      // What is wrong may lie in a part that only a search reads.
      if (!(error instanceof InputError) || obstacles || !resolver.hasChoice) throw error;
      obstacles = error.problems;
    }
  }
}

function asNotice(obstacle: Problem): Problem {
  return { ...obstacle, message: `${obstacle.message}; so the model only scores given targets` };
}

function resolveOnce(resolver: Resolver, uncarried: ReadonlyMap<string, string>): Graph {
  const { root, config } = resolver;
  const { frame } = root;
  root.buildRequired();
  const layers = [...frame.layers];
  const scored = scoredLayers(layers);
  const losses = layers.flatMap((layer) => (scored.has(layer) && buildLoss(resolver, layer)) || []);
  const outputs = layers.filter((layer) => isOutput(layer, scored));
  if (frame.problems.length === 0 && outputs.length === 0) frame.problems.push(noOutput(config));
  if (frame.problems.length > 0) throw new InputError(inOrder(frame.problems));

  const outputNodes = new Map(outputs.map((layer) => [layer.path, resolver.lift(layer.node)]));
  const named = namedResults(resolver);
  const { search, obstacle } = resolver.library.planSearch(outputs, outputNodes, named);
  if (obstacle) throw new InputError(obstacle);
  const ownership = settleOwnership(frame, config);
  resolver.library.planTraining(resolver, [
    ...outputNodes.values(),
    ...losses.map(({ node }) => node),
  ]);
  const further = buildSearchOutputs(resolver, outputNodes, search?.layer, uncarried);
  const inputs = describeInputs(resolver, outputNodes, search?.layer);
  return {
    config,
    behaviorVersion: resolver.behaviorVersion,
    dimOf: (tag) => resolver.externData.dimOf(tag),
    aliases: resolver.aliases,
    root: frame,
    inputs,
    layers: [...layers, ...frame.layers.filter(({ servesOnlySearch }) => servesOnlySearch)],
    unused: [...root.unusedPaths, ...frame.unused],
    variables: frame.variables,
    equalDims: frame.equalDims,
    outputs,
    outputNodes,
    searchOutputs: further.nodes,
    losses: withShortNames(losses),
    search,
    notices: [
      ...config.notices,
      ...assumptions(resolver, inputs),
      ...inOrder([...frame.notices, ...ownership, ...further.notices]),
    ],
  };
}

function isOutput(layer: Layer, scored: ReadonlySet<Layer>): boolean {
  const { path, dict, className } = layer;
  if (path === "output" || dict?.get("is_output_layer")) return dict !== undefined;
  return Boolean(dict?.get("loss")) && (scored.has(layer) || className === "decide");
}

function buildLoss(resolver: Resolver, layer: Layer): Loss | undefined {
  try {
    return resolver.pendingLosses.get(layer)?.();
  } catch (error) {
    if (error instanceof LayerFailure) return undefined;
    throw error;
  }
}

function noOutput({ network, file }: NetConfig): Problem {
  const near = [...network.keys()].find((name) => didYouMean(name, ["output"]));
  return {
    position: network.position ?? { file },
    message: 'the net has no layer named "output", and none with "is_output_layer" or a loss',
    hint: `Name its last layer "output"${near === undefined ? "" : `, perhaps ${quote(near)}`}.`,
  };
}

function inOrder(problems: readonly Problem[]): Problem[] {
  const distinct = new Map(problems.map((problem) => [formatProblem(problem), problem]));
  const line = (problem: Problem): number => problem.position?.line ?? 0;
  return [...distinct.values()].sort((left, right) => line(left) - line(right));
}

function describeInputs(
  resolver: Resolver,
  outputs: ReadonlyMap<string, Node>,
  mainLayer = "output",
): Map<string, GraphInput> {
  const main = outputs.get(mainLayer);
  const neededToDecode = reachable(main ? [main] : outputs.values(), "searching");
  const entries = [...resolver.inputs].map(([key, { node }]): [string, GraphInput] => {
    const alignedWith = resolver.alignments.get(key)?.layer;
    return [
      key,
      {
        key,
        node,
        data: node.data,
        targetOnly: !neededToDecode.has(node),
        alignedWith,
        overrides: resolver.overrides.has(key),
      },
    ];
  });
  return new Map(entries.sort(([, left], [, right]) => +left.targetOnly - +right.targetOnly));
}

/** RETURNN names a loss without its layer's `extra:` prefix, unless two would have one name. */
function withShortNames(losses: readonly Loss[]): Loss[] {
  const short = ({ name }: Loss): string => name.replace(/^extra[\w.()]*:/, "");
  return losses.map((loss) => {
    const isUnique = losses.every((other) => other === loss || short(other) !== short(loss));
    return isUnique ? { ...loss, name: short(loss) } : loss;
  });
}

function assumptions(resolver: Resolver, inputs: ReadonlyMap<string, GraphInput>): Problem[] {
  const assumed = [...inputs.values()].filter(
    ({ key, overrides }) => !overrides && resolver.externData.isAssumed(key),
  );
  return assumed.map(({ key, data }) => {
    const dim = data.sparseDim ?? data.feature;
    const what = data.sparseDim ? `labels of ${dim?.size} classes` : `${dim?.size} features`;
    const option = dim?.assumed ? " The size is an option of the model's constructor." : "";
    return {
      position: { file: resolver.config.file },
      message: `the net dict does not describe the input ${quote(key)}; assumed a sequence of ${what}`,
      hint: `Pin it with --data ${key}=SIZE, or --data ${key}=sparse:SIZE for labels.${option}`,
    };
  });
}
