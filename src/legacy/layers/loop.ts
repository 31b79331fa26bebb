import { tf } from "../../backend";
import type { Dict, DimTag, Value } from "../../read/values";
import { quote } from "../../support/problems";
import { Data } from "../graph/data";
import { Dim } from "../graph/dim";
import { type Frame, Layer } from "../graph/frame";
import { type Node, operation } from "../graph/node";
import { LayerBuilder } from "../resolve/builder";
import { LoopBody } from "../resolve/loop-body";
import { option, type OptionValues } from "../resolve/options";
import { rowsOf } from "../run/beam";
import { LoopRun } from "../run/loop-run";
import type { Run } from "../run/run";
import { Tagged } from "../run/tagged";
import { readStepLimit } from "./step-limit";
import { previous, stack, unstack } from "./steps";
import { behindViews, viewed } from "./views";

/** How a loop ends when no sequence gives its length. */
export interface Ending {
  readonly end?: Node;
  readonly maxSteps?: Node;
  readonly includeEos: boolean;
}

/** Exactly one of `over`, `scoring` with `searching`, and `ending` is set. */
export interface LoopFacts {
  readonly body: Frame;
  readonly axis: Dim;
  /** A sequence that the loop always runs along. */
  readonly over?: Node;
  readonly scoring?: { readonly target: Node };
  readonly searching?: Ending;
  readonly ending?: Ending;
}

/** Past this, a loop with no real `max_seq_len` is taken never to end. */
const patience = 1000;
const largestRealLimit = 100_000;

/** Runs the body step by step. It has no value of its own: `stack` reads what it left. */
export const loop = operation<LoopFacts>("loop", (run, facts, node) => {
  const { body, axis } = facts;
  const ending = facts.ending ?? (run.mode === "searching" ? facts.searching : undefined);
  const state = new LoopRun(run, axis, run.size(Dim.batch));
  const outer = run.loop;
  run.loops.get(body)?.dispose();
  run.loops.set(body, state);

  const live = body.nodes.filter((inner) => run.live.has(inner));
  const carried = live.flatMap((inner) => (inner.is(previous) ? (inner.facts.of ?? []) : []));
  const stacked = node.frame.nodes.flatMap((other) =>
    other.is(stack) && other.facts.loop === node && run.live.has(other) ? other.facts.of : [],
  );
  const recorded = [...new Set([...stacked, ...live.filter((inner) => run.kept.has(inner))])];
  const step = (afterwards?: () => void): void =>
    tf.tidy(() => {
      run.loop = state;
      run.evaluate(body);
      run.beam = state.beam;
      afterwards?.();
      state.endStep(carried, recorded);
      run.loop = outer;
    });

  if (ending) runUntilEnded(run, state, ending, node, step);
  else runAlongAxis(run, state, step);
  return Tagged.scalar(0);
});

type Step = (afterwards?: () => void) => void;

function runAlongAxis(run: Run, state: LoopRun, step: Step): void {
  const { beam } = state;
  state.isAlongAxis = true;
  const lengths = run.lengths(state.axis);
  for (const size = run.size(state.axis); state.step < size; step()) {
    state.ended = { value: lengths.map((length) => state.step >= length), beam };
  }
}

function runUntilEnded(run: Run, state: LoopRun, ending: Ending, node: Node, step: Step): void {
  const limit = ending.maxSteps ? Math.max(...run.rows(run.get(ending.maxSteps))) : Infinity;
  let lengths = { value: state.endedRows.map(() => 0), beam: state.beam };
  const countStep = (): void => {
    const before = state.endedRows;
    const flags = ending.end ? run.rows(run.get(ending.end)) : [];
    const ended = before.map((had, row) => had || Boolean(flags[row]));
    const skipped = ending.includeEos ? before : ended;
    const value = rowsOf(lengths, state.beam).map((length, row) => length + Number(!skipped[row]));
    lengths = { value, beam: state.beam };
    state.ended = { value: ended, beam: state.beam };
  };
  while (state.step < limit && state.endedRows.includes(false)) {
    if (state.step >= patience && limit > largestRealLimit) {
      run.fail(node, `its loop has not ended after ${patience} steps`, 'Give it a "max_seq_len".');
    }
    step(countStep);
  }
  run.setLengths(state.axis, lengths.value);
}

export const loopOptions = {
  max_seq_len: option.any.optional,
  max_seq_len_via: option.layer.optional,
  include_eos: option.flag.or(false),
  axis: option.any.optional,
  optimize_move_layers_out: option.noEffect("what needs no loop is always computed outside it"),
  cheating: option.noEffect("RETURNN reads it from the choice layer"),
  unroll: option.noEffect("says how RETURNN runs the loop"),
  back_prop: option.noEffect("gradients are computed when they are asked for"),
  debug: option.noEffect("for debugging"),
  use_global_rec_step_offset: option.refused("the step offset would come from outside the net"),
};

type LoopOptions = OptionValues<typeof loopOptions>;

/** A `rec` layer whose unit is a net dict. */
export function buildLoop(layer: LayerBuilder, unit: Dict, options: LoopOptions): Node {
  if (!unit.has("output")) layer.fail('its unit has no layer "output"', "Add one.", "unit");
  const source = layer.sourceNames.length > 0 ? layer.input() : undefined;
  const { axis, over, target } = findAxis(layer, source, unit.has("end"), options.axis);
  const maxSteps = readStepLimit(layer, options.max_seq_len, options.max_seq_len_via);
  const body = LoopBody.resolve(layer, unit, axis, source);
  const inner = (name: string): Layer =>
    body.scope.find(name, (message, hint) => layer.fail(message, hint, "unit"));

  const end = unit.has("end") ? inner("end").node : undefined;
  const ending = { end, maxSteps, includeEos: options.include_eos };
  if (!over && !target && !end) {
    const hint = 'Give it a source, a "target", or a layer "end" in its unit.';
    layer.fail("its loop can never end", hint, "unit");
  }
  const length = over ? { over } : target ? { scoring: { target }, searching: ending } : { ending };
  const node = layer.add(loop, { body: body.frame, axis, ...length }, new Data({ dims: [] }));
  const exit = exitOf(layer, node, axis);
  layer.scope.resolver.exits.set(body.frame, exit);

  const output = inner("output");
  layer.references.set("output", output);
  layer.subLayer = (name) => {
    const found = body.scope.built(name);
    if (!found) return undefined;
    const stacked = new Layer(found.path, found.className, exit(found.node));
    stacked.references.set(name, found);
    for (const [key, variable] of found.parameters) stacked.parameters.set(key, variable);
    return stacked;
  };
  const stacked = exit(output.node);
  return viewed(layer, stacked, stacked.data);
}

interface LoopAxis {
  readonly axis: Dim;
  readonly over?: Node;
  readonly target?: Node;
}

function findAxis(
  layer: LayerBuilder,
  source: Node | undefined,
  hasEnd: boolean,
  spelling: Value | undefined,
): LoopAxis {
  const timeOf = (node: Node): Dim =>
    node.data.time ?? layer.fail(`${quote(node.layer)} has no time axis to loop over`);
  if (spelling !== undefined) {
    const axis =
      source && typeof spelling === "string"
        ? layer.axis(source, spelling)
        : layer.dim(spelling as DimTag);
    if (axis === Dim.singleStep) layer.refuse("axis", "Use a subnetwork layer for one step.");
    const over = source?.data.has(axis)
      ? source
      : layer.scope.resolver.holderOf(axis, layer.scope.frame);
    return { axis, over };
  }
  if (source && !hasEnd) return { axis: timeOf(source), over: source };
  const { size_target, target } = layer.options;
  if (size_target !== undefined) {
    const over = layer.target(size_target);
    return { axis: timeOf(over), over };
  }
  if (target?.length) return { axis: timeOf(layer.target()), target: layer.target() };
  return { axis: layer.newDim("spatial", null, "time", "dyn-time") };
}

/** Gives, for a node of the body, its values of all steps. */
function exitOf(rec: LayerBuilder, loopNode: Node<LoopFacts>, axis: Dim): (inner: Node) => Node {
  const stacks = new Map<Node, Node>();
  return (inner) => {
    const of = behindViews(inner);
    const { scope, name, dict, options } = rec;
    const builder = new LayerBuilder(scope, name, dict, options, [], inner.layer);
    const over = (data: Data): Data => {
      const frame = data.has(axis) ? data.replacing(axis, axis.copy()) : data;
      return frame.with({ dims: [axis, ...frame.dims], time: axis });
    };
    if (of.is(unstack) && of.frame === loopNode.facts.body) return of.facts.x;
    const source = of.frame === loopNode.facts.body ? of : inner;
    const stacked =
      stacks.get(source) ?? builder.add(stack, { loop: loopNode, of: source }, over(source.data));
    stacks.set(source, stacked);
    return source === inner ? stacked : viewed(builder, stacked, over(inner.data));
  };
}
