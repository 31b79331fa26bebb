// A `rec` layer whose unit is a net dict.
import { Dict, DimTag, type Value } from "../../../read/values";
import { quote } from "../../../support/problems";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import { Layer } from "../../graph/frame";
import { type Mode, type Node, reachable } from "../../graph/node";
import { LayerBuilder } from "../../resolve/builder";
import { option, type OptionValues } from "../../resolve/options";
import { behindViews } from "../../run/core-operations";
import { squeezed, viewed } from "../axes/views";
import { userFunction } from "../eval/user-function";
import { finishWholeSequences } from "../eval/whole-sequences";
import { noise } from "../random/generators";
import { choice, searchStep } from "../search/choosing";
import { dimValue } from "../sources/values";
import { loopsOf } from "./built-loops";
import { innerLayer } from "./inner-layer";
import { LoopBody, unitVariableScope } from "./loop-body";
import { type Ending, loop, type LoopFacts } from "./operation";
import { readStepLimit } from "./step-limit";
import { previous, stack, stepIndex, unstack } from "./steps";
import { buildOnSequences, needsWholeSequences } from "./whole-sequences";

export { type Ending, loop, type LoopFacts };

export const loopOptions = {
  max_seq_len: option.any.optional,
  max_seq_len_via: option.layer.optional,
  include_eos: option.flag.or(false),
  axis: option.axes.optional,
  optimize_move_layers_out: option.flag.optional,
  cheating: option.noEffect("RETURNN reads it from the choice layer"),
  unroll: option.noEffect("says how RETURNN runs the loop"),
  back_prop: option.flag.optional,
  debug: option.noEffect("for debugging"),
  use_global_rec_step_offset: option.refused("the step offset would come from outside the net"),
};

type LoopOptions = OptionValues<typeof loopOptions>;

export function buildLoop(layer: LayerBuilder, unit: Dict, options: LoopOptions): Node {
  if (!unit.has("output")) layer.fail('its unit has no layer "output"', "Add one.", "unit");
  const source = layer.sourceNames.length > 0 ? layer.input() : undefined;
  if (source) requirePlainBatch(layer, source);
  if (isOneStep(layer, source, options.axis)) return buildOneStep(layer, unit, source);
  const { axis, over, target } = findAxis(layer, unit, source, options.axis);
  if (needsWholeSequences(unit))
    return buildOnSequences(layer, unit, source, source?.data.time ? source : (over ?? target));

  const maxSteps = readStepLimit(layer, options.max_seq_len, options.max_seq_len_via);
  const body = LoopBody.resolve({ rec: layer, dict: unit, axis, over, source });
  const includeEos = options.include_eos;
  const facts: LoopFacts = {
    ...{ body: body.frame, axis, includeEos, masks: masksOf(body) },
    ...(over ? { over } : howItEnds(layer, body, target, { maxSteps, includeEos })),
  };
  const node = layer.add(loop, facts, new Data({ dims: [] }));
  const exit = exitOf(layer, node);
  layer.scope.resolver.exits.set(body.frame, exit);
  finishWholeSequences(layer, body, exit);
  loopsOf(layer).set(layer.path, { body, facts });

  const output = innerLayer(layer, body.scope, "output");
  layer.references.set("output", output);
  layer.subLayer = (name) => {
    const found = body.scope.built(name);
    if (!found) return undefined;
    const stacked = new Layer(found.path, found.className, exit(found.node));
    stacked.references.set(name, found);
    stacked.parameterScope = found.parameterScope;
    for (const [key, variable] of found.parameters) stacked.parameters.set(key, variable);
    return stacked;
  };
  const stacked = exit(output.node);
  return viewed(layer, stacked, stacked.data);
}

export function requirePlainBatch(layer: LayerBuilder, { data }: Node): void {
  if (data.batch && data.batch !== Dim.batch) {
    const hint = "Split the batch axis again before this layer.";
    layer.fail(
      `its input ${data} has another axis merged into the batch, which is not supported`,
      hint,
    );
  }
}

function isOneStep(
  layer: LayerBuilder,
  source: Node | undefined,
  axis: Value | undefined,
): boolean {
  const { loop: outer } = layer.scope;
  const tagged = axis instanceof DimTag ? layer.dim(axis) : undefined;
  if (tagged === Dim.singleStep && !outer) layer.refuse("axis", "One step needs a loop around it.");
  if (!outer) return false;
  if (axis === undefined) return source !== undefined && !source.data.time;
  return tagged === Dim.singleStep || tagged === outer.axis;
}

/** Within another loop, and with no axis of its own, the unit takes that loop's steps. */
function buildOneStep(layer: LayerBuilder, dict: Dict, source: Node | undefined): Node {
  const outer = layer.scope;
  const input = source && outer.synthetic(`${layer.name}/data:source`, "source", source);
  for (const [name, read] of layer.references) input?.references.set(name, read);
  const scope = outer.child(layer.name, layer.dict, {
    dict,
    variableScope: unitVariableScope(layer),
    data: (key, fail) => (input && (key ?? "source") === "source" ? input : outer.data(key, fail)),
  });
  scope.buildRequired();
  const output = innerLayer(layer, scope, "output");
  layer.references.set("output", output);
  layer.subLayer = (name) => scope.built(name);
  return viewed(layer, output.node, output.data);
}

interface LoopAxis {
  readonly axis: Dim;
  readonly over?: Node;
  readonly target?: Node;
}

function findAxis(
  layer: LayerBuilder,
  unit: Dict,
  source: Node | undefined,
  spelling: Value | undefined,
): LoopAxis {
  const along = (over: Node): LoopAxis => ({
    axis: over.data.time ?? layer.fail(`${quote(over.layer)} has no time axis to loop over`),
    over,
  });
  if (spelling !== undefined) {
    if (!source && !(spelling instanceof DimTag)) layer.refuse("axis", "It takes a dim tag here.");
    const axis =
      spelling instanceof DimTag ? layer.dim(spelling) : layer.axis(source as Node, spelling);
    if (source?.data.has(axis)) return { axis, over: source };
    const declared = declaredAxis(layer, unit);
    const over = layer.scope.resolver.holderOf(axis, layer.scope.frame);
    return over ? { axis, over } : (declared ?? { axis });
  }
  if (source && !unit.has("end")) return along(source);
  const { size_target, target } = layer.options;
  if (size_target !== undefined) return along(layer.target(size_target));
  // Where the targets are there, even a search runs along them.
  if (target?.length && layer.scope.searches) return along(layer.target());
  if (target?.length) return { axis: along(layer.target()).axis, target: layer.target() };
  return declaredAxis(layer, unit) ?? { axis: layer.newDim("spatial", null, "time", "dyn-time") };
}

/** The axis that a `rec_unstack` layer of the unit makes the loop's. */
function declaredAxis(layer: LayerBuilder, unit: Dict): LoopAxis | undefined {
  for (const dict of unit.values()) {
    if (!(dict instanceof Dict) || dict.get("class") !== "rec_unstack") continue;
    const [from] = [dict.get("from")].flat();
    if (typeof from !== "string" || !from.startsWith("base:")) continue;
    const over = layer.read(from.slice("base:".length), "unit");
    const axis = dict.get("axis");
    if (axis && dict.get("declare_rec_time")) return { axis: layer.axis(over, axis, "unit"), over };
  }
  return undefined;
}

function howItEnds(
  layer: LayerBuilder,
  body: LoopBody,
  target: Node | undefined,
  given: Ending,
): Partial<LoopFacts> {
  const { scope, frame } = body;
  const chooses = frame.layers.some(({ className }) => className === "choice");
  const searches = chooses && !scope.resolver.scoresOnly && !scope.searches;
  if (target && !searches) return { over: target };
  const end = endOf(layer, body);
  const results = frame.layers.filter(({ path }) => /\/(output|end)$/.test(path));
  const isRead = (mode: Mode): ((node: Node) => boolean) => {
    const roots = mode === "scoring" ? frame.layers : results;
    const read = reachable(
      roots.map(({ node }) => node),
      mode,
    );
    return (node) => read.has(node);
  };
  // Extern data that the unit reads frame by frame takes the place of max_seq_len.
  const endingIn = (mode: Mode): Ending => {
    const bound = body.dataFrames.find(isRead(mode))?.facts;
    const data = new Data({ dims: [], dtype: "int32" });
    const size = bound && layer.add(dimValue, { dim: bound.axis, of: bound.x }, data);
    return { ...given, end, maxSteps: size ?? given.maxSteps };
  };
  if (end && !given.maxSteps && body.dataFrames.length === 0 && !changesWithSteps(end)) {
    const hint = 'Let it read a choice, ":i" or a "prev:" layer, or give the loop a "max_seq_len".';
    layer.fail('its loop can never end: the layer "end" is the same in every step', hint, "unit");
  }
  if (!end && !(target && given.maxSteps)) {
    const hint = target
      ? 'Give it a layer "end" in its unit, or a "max_seq_len".'
      : 'Give it a source, a "target", or a layer "end" in its unit.';
    layer.fail(`its loop can never end${target ? " in a search" : ""}`, hint, "unit");
  }
  if (target) return { scoring: { target }, searching: endingIn("searching") };
  const bound = searches ? body.dataFrames.find(isRead("scoring")) : undefined;
  if (!bound) return { ending: endingIn("scoring") };
  const scoring = { target: bound.facts.x, ending: endingIn("scoring") };
  return { scoring, searching: endingIn("searching") };
}

function changesWithSteps(end: Node): boolean {
  const sources: readonly unknown[] = [previous, stepIndex, unstack, choice, searchStep, noise];
  return [...reachable([end])].some(
    (node) =>
      sources.includes(node.operation) ||
      node.is(userFunction) ||
      node.namedDims.includes(Dim.singleStep),
  );
}

function endOf(layer: LayerBuilder, { scope, inside }: LoopBody): Node | undefined {
  if (!scope.dict.has("end")) return undefined;
  const end = innerLayer(layer, scope, "end").node;
  const others = end.data.without(Dim.batch).dims;
  if (end.data.dtype === "bool" && others.every((dim) => dim.size === 1))
    return squeezed(inside, end, others);
  const hint = 'It must give one truth value for each sequence, as "compare" on labels does.';
  return layer.fail(`the layer "end" of its unit is ${end.data.dtype} ${end.data}`, hint, "unit");
}

function masksOf(body: LoopBody): Map<Node, Node> {
  return new Map(
    body.frame.nodes.flatMap((node) => {
      const mask = body.maskOver(node.layer);
      return mask ? [[node, mask] as const] : [];
    }),
  );
}

/** Gives, for a node of the body, its values of all steps. */
function exitOf(rec: LayerBuilder, loopNode: Node<LoopFacts>): (inner: Node) => Node {
  const { axis, body } = loopNode.facts;
  const stacks = new Map<Node, Node>();
  const over = (data: Data): Data => {
    const frame = data.has(axis) ? data.replacing(axis, axis.copy()) : data;
    return frame.with({ dims: [axis, ...frame.dims], time: axis });
  };
  return (inner) => {
    const of = behindViews(inner);
    const { scope, name, dict, options } = rec;
    const builder = new LayerBuilder(scope, name, dict, options, [], inner.layer);
    if (of.is(unstack) && of.frame === body && of.facts.axis === axis) {
      const { x } = of.facts;
      const isSame = (["sparseDim", "feature"] as const).every(
        (key) => x.data[key] === inner.data[key],
      );
      return isSame && x.data.time === axis ? x : viewed(builder, x, over(inner.data));
    }
    const source = of.frame === body ? of : inner;
    const stacked =
      stacks.get(source) ?? builder.add(stack, { loop: loopNode, of: source }, over(source.data));
    stacks.set(source, stacked);
    return source === inner ? stacked : viewed(builder, stacked, over(inner.data));
  };
}
