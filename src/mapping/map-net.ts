import { basename } from "node:path";
import type { GraphInput, Loss } from "../legacy/graph/graph";
import type { Node } from "../legacy/graph/node";
import type { Net } from "../legacy/net";
import {
  expression,
  literal,
  method,
  nn,
  node as marked,
  record,
  variable,
} from "../program/build";
import type { Expression, FlatProgram, Input, TensorType, Variable } from "../program/program";
import { InputError, type Problem } from "../support/problems";
import type { WeightSource } from "../weights/weight-source";
import { outlineFunctions } from "./eval/outline";
import { pinLentLengths } from "./lent-lengths";
import { Plan } from "./plan";
import { typeOptions } from "./sources";
import { findTranslation } from "./table";
import { type Translation, unless } from "./translation";
import { type MapOptions, Translator } from "./translator";
import { searchOutputsOf } from "./search-outputs";
import { carriedInputs, carriedOutputs } from "./carried-state";

export interface Mapped {
  readonly program: FlatProgram<WeightSource>;
  readonly notices: readonly Problem[];
}

/** Writes the old graph as one flat nn program. */
export function mapNet(graph: Net, options: MapOptions = {}): Mapped {
  const plan = new Plan(graph, (node) => findTranslation(node)?.pinned ?? false);
  refuseUntranslatable(graph, plan.nodes);
  const to = new Translator(graph, plan, (node) => findTranslation(node) as Translation, options);
  const inputs = [...graph.inputs.values()].map((input) => describeInput(to, input));

  const nodes = graph.root.nodes.filter(
    (node) => plan.live.has(node) && !plan.searchOnly.has(node),
  );
  const isGuarded = (node: Node | undefined): boolean =>
    node !== undefined && plan.guarded.has(node);
  const isGuardedLoss = ({ node, normalizer }: Loss): boolean =>
    isGuarded(node) || isGuarded(normalizer);
  const write = (guarded: boolean): Expression => {
    for (const node of nodes) if (isGuarded(node) === guarded) to.translate(node);
    for (const loss of graph.losses) if (isGuardedLoss(loss) === guarded) markLoss(to, loss);
    const outputs = [...graph.outputNodes].filter(([, node]) => guarded || !isGuarded(node));
    return record([
      ...outputs.map(([path, node]) => [path, to.value(node)] as const),
      ...carriedOutputs(to),
    ]);
  };

  let result = write(false);
  const spread = searchOutputsOf(to, graph);
  if (spread && result.kind === "record")
    result = marked({ kind: "record", entries: result.entries, spread });
  const needed = inputs.filter(({ key }) => isGuarded(graph.inputs.get(key)?.node));
  const optional = needed.filter(({ key }) => isReadUnderGuard(plan, graph.inputs.get(key)?.node));
  if (optional.length > 0) {
    to.block.statements.push({
      kind: "guard",
      inputs: optional.map((input) => input.variable),
      result,
    });
    result = write(true);
  }

  const subnetworks = graph.layers.filter(({ className }) => className === "subnetwork");
  const program: FlatProgram<WeightSource> = {
    sourceName: basename(graph.config.file),
    dims: to.dims.definitions,
    distinctDims: to.dims.distinct,
    inputs: [...inputs, ...carriedInputs(to)],
    functions: to.functions,
    members: to.members.members,
    body: pinLentLengths(to.block.statements, to.dims.definitions),
    result,
    groups: [
      ...subnetworks.map(({ path }) => ({ path, kind: "subnetwork" as const })),
      ...to.groups,
    ],
    tensorTypes: [...to.nodes].map(([tensor, node]) => [tensor, tensorTypeOf(to, node)]),
    assembled: assembledMembers(graph, to),
  };
  return { program: outlineFunctions(program, to.origins), notices: to.members.notices };
}

function tensorTypeOf(to: Translator, node: Node): TensorType {
  const { data } = node;
  const loop = to.plan.loops.get(node.frame);
  // What is computed for all steps at once has the loop's axis too.
  const hasSteps = loop?.varying.has(node) && (loop.isParallel || !loop.inside.includes(node));
  const dims = loop && hasSteps ? [...data.dims, loop.loop.facts.axis] : data.dims;
  return {
    dtype: data.dtype,
    dims: dims.map((dim) => to.dims.keyOf(dim)),
    staticDims: to.dims.variablesOf(data.dims.filter((dim) => dim.size !== null)),
    sparseDim: data.sparseDim && to.dims.variablesOf([data.sparseDim])[0],
  };
}

function assembledMembers(graph: Net, { members }: Translator): Variable[] {
  const own = new Set(
    graph.layers
      .filter(({ className }) => className === "variable")
      .flatMap(({ parameters }) => [...parameters.values()].map(({ name }) => name)),
  );
  return members.members
    .filter(({ weights }) => Object.values(weights).some((source) => own.has(source.variable)))
    .map((member) => member.variable);
}

function isReadUnderGuard(plan: Plan, input: Node | undefined): boolean {
  return [...plan.guarded].some((node) => input && plan.inputsOf(node).includes(input));
}

function describeInput(to: Translator, { key, data }: GraphInput): Input {
  const { searchKeys, requiredKeys } = to.plan;
  const isSearched = searchKeys.has(key);
  const argument = variable(isSearched ? "target" : "tensor", key);
  to.inputs.set(key, argument);
  return {
    key,
    variable: argument,
    description: expression({
      dims: data.dims.map((dim) => to.dim(dim)),
      ...typeOptions(to, data),
    }),
    optional: !isSearched && !requiredKeys.has(key),
    search: isSearched ? nn("beamSearch") : undefined,
  };
}

function markLoss(to: Translator, loss: Loss): void {
  const options = {
    scale: unless(loss.scale, 1),
    customInvNormFactor: loss.normalizer && to.value(loss.normalizer),
    useNormalizedLoss: unless(loss.trainsNormalized, false),
  };
  to.add([], method(to.value(loss.node), "markAsLoss", literal(loss.name), options), loss.name);
}

function refuseUntranslatable(graph: Net, nodes: readonly Node[]): void {
  const paths = new Set(nodes.filter((node) => !findTranslation(node)).map((node) => node.layer));
  const problems = graph.layers
    .filter(({ path }) => paths.has(path))
    .map(({ path, position, className }) => ({
      position,
      layer: path,
      message: `this ${className} layer has no nn form`,
      hint: "Keep it as a dict with --partial.",
    }));
  if (problems.length > 0) throw new InputError(problems);
}
