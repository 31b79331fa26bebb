import type { Dim } from "../../legacy/graph/dim";
import type { Frame } from "../../legacy/graph/frame";
import type { Node } from "../../legacy/graph/node";
import { loop } from "../../legacy/layers/loop/rec-unit";
import { previous, stack, stepIndex, unstack } from "../../legacy/layers/loop/steps";
import { searchStep } from "../../legacy/layers/search/choosing";
import { constant } from "../../legacy/layers/sources/values";
import { untraced } from "../../legacy/run/core-operations";
import {
  construct,
  expression,
  library,
  method,
  nn,
  type Operand,
  property,
  variable,
} from "../../program/build";
import type { Expression, LoopState, LoopStatement, Variable } from "../../program/program";
import type { Holding, InstanceOf, Options } from "../../program/vocabulary";
import { constantOf, initialOperand } from "../sources";
import { translation, unless } from "../translation";
import type { Block, Translator } from "../translator";
import type { LoopPlan } from "./plan";

/** Writes one loop, and on demand those of its nodes that are computed for all steps at once. */
class LoopWriter {
  private readonly loop: Variable & Holding<InstanceOf<"Loop">>;
  private readonly outer: Block;
  private readonly body: Block;
  private readonly sequences = new Map<Node, Expression>();
  private readonly state: LoopState[] = [];
  private readonly stacked: LoopStatement["stack"][number][] = [];
  private readonly lags: [Variable, Node<{ of?: Node; initial?: Node }>][] = [];
  private readonly inside: ReadonlySet<Node>;
  /** The mask over the node that is being written. */
  private mask?: Node;

  constructor(
    private readonly to: Translator,
    private readonly plan: LoopPlan,
  ) {
    const loopVariable = variable("loop", "loop");
    this.loop = loopVariable;
    this.outer = to.block;
    this.inside = new Set(plan.inside);
    this.body = {
      statements: [],
      values: new Map(),
      parent: this.outer,
      fetch: (node) => this.frameOf(node),
      steps: {
        loop: loopVariable,
        axis: () => (plan.isParallel ? property(loopVariable, "axis") : library("singleStepDim")),
        index: () => property(loopVariable, "step"),
        carry: (next, initial = construct("LayerState")) => {
          const before = variable("state", next.hint);
          const kept = this.mask ? nn("whereState", to.value(this.mask), next, before) : next;
          this.state.push({
            previous: before,
            initial: expression(initial),
            next: expression(kept),
          });
          return before;
        },
      },
    };
  }

  get isInLoop(): boolean {
    return this.to.steps === this.body.steps;
  }

  write(): void {
    const { to, plan, loop: loopVariable } = this;
    const { axis, over, body, scoring, includeEos } = plan.loop.facts;
    const { ending, choices } = plan;
    to.groups.push({ path: plan.loop.layer, kind: "loop" });
    if (plan.inside.length === 0 && !ending) return;

    const read = [
      ...plan.inside.flatMap((node) => plan.inputsOf(node)),
      ...(ending?.end ? [ending.end] : []),
    ];
    this.hoist(read.filter((node) => node.frame === body));
    to.within(this.body, () => {
      for (const node of plan.inside) {
        this.mask = plan.masks.get(node);
        to.translate(node);
      }
      const options = { includeEos: unless(ending?.includeEos, false) };
      if (ending?.end)
        to.add([], method(loopVariable, "end", to.value(ending.end), options), ending.end.layer);
    });
    for (const [before, { facts }] of this.lags) {
      const next = to.within(this.body, () => to.value(facts.of as Node));
      this.state.push({ previous: before, initial: this.initialOf(facts.initial as Node), next });
    }

    const limit = ending?.maxSteps;
    const searches = choices.length > 0 || plan.inside.some((node) => node.is(searchStep));
    const options = expression({
      axis: over || !ending ? to.dim(axis) : undefined,
      target: choices.length > 0 ? to.inputs.get(choices[0].facts.targetKey ?? "") : undefined,
      untilEnd: choices.length > 0 && scoring?.ending ? true : undefined,
      includeEos: includeEos && searches && !ending?.end ? true : undefined,
      maxSteps: limit && (limit.is(constant) ? Number(limit.facts.value) : to.value(limit)),
      parallel: plan.isParallel || undefined,
    } satisfies Options<"Loop">);
    const steps = variable("dim", plan.loop.layer, "time");
    if (ending) to.dims.bind(axis, steps);
    const { state, stacked } = this;
    this.outer.statements.push({
      ...{ kind: "loop", loop: loopVariable, options, state, body: this.body.statements },
      ...{ stack: stacked, axis: steps, layer: plan.loop.layer },
    } as LoopStatement);
  }

  /** The node's values of all steps. */
  sequenceOf(node: Node): Expression {
    this.hoist([node]);
    const isOwn = node.frame === this.plan.loop.facts.body;
    const value = isOwn ? (this.sequences.get(node) ?? this.stack(node)) : this.to.value(node);
    if (this.plan.varying.has(node)) return value;
    return nn("expandDim", value, { dim: this.to.dim(this.plan.loop.facts.axis) });
  }

  previous(node: Node<{ of?: Node; initial?: Node }>): Operand {
    const { to, plan } = this;
    const [of, initial] = [node.facts.of as Node, node.facts.initial as Node];
    const start = initialOperand(to, initial);
    if (!this.isInLoop) {
      const axis = to.dim(plan.loop.facts.axis);
      return nn("shiftRight", this.sequenceOf(of), { axis, initial: unless(start, 0) });
    }
    if (!plan.isParallel) {
      const before = variable("tensor", of.layer);
      this.lags.push([before, node]);
      return before;
    }
    if (plan.isChosenLabel(of))
      return method(this.loop, "previousLabel", { initial: unless(start, 0) });

    // What follows from the last label alone is computed from the labels shifted by one.
    const label = expression(to.emit(method(this.loop, "previousLabel"), "previousLabel"));
    const values = new Map<Node, Expression>([[plan.choices[0], label]]);
    const shifted = to.within({ statements: to.block.statements, values, parent: to.block }, () => {
      for (const link of plan.chainFromChoice(of) ?? []) to.translate(link);
      return to.value(of);
    });
    return nn("where", method(to.steps.index(), "eq", 0), start, shifted);
  }

  unstack(x: Node, axis: Dim): Operand {
    const { to } = this;
    const own = this.plan.loop.facts.axis;
    if (this.isInLoop) return this.unstacked(to.value(x), x, axis);
    return axis === own
      ? to.value(x)
      : nn("replaceDim", to.value(x), { from: to.dim(axis), to: to.dim(own) });
  }

  private unstacked(sequence: Expression, of: Node, axis = this.plan.loop.facts.axis): Expression {
    const others = of.data.dynamicDims.filter((dim) => dim !== axis);
    const isClear = this.plan.loop.facts.over || (others.length === 0 && axis.isDynamic);
    return method(this.loop, "unstack", sequence, {
      axis: isClear ? undefined : this.to.dim(axis),
    });
  }

  private initialOf(node: Node): Expression {
    return node.is(constant) ? constantOf(this.to, node) : this.to.value(node);
  }

  /** Within the loop, the current frame of a node that was computed ahead of it. */
  private frameOf(node: Node): Expression | undefined {
    if (node.frame !== this.plan.loop.facts.body || this.inside.has(node)) return undefined;
    this.to.within(this.outer, () => this.hoist([node]));
    const sequence = this.sequences.get(node) as Expression;
    if (!this.plan.varying.has(node)) return sequence;
    const frame = variable("tensor", node.layer, "frame");
    this.to.within(this.body, () =>
      this.to.add(frame, this.unstacked(sequence, node), this.plan.loop.layer + "/"),
    );
    this.body.values.set(node, expression(frame));
    return expression(frame);
  }

  private stack(node: Node): Expression {
    const { to } = this;
    const { axis } = this.plan.loop.facts;
    const frame = this.body.values.get(node) as Expression;
    const source =
      frame.kind === "variable" ? frame.variable : { hint: node.layer, role: undefined };
    const known = this.stacked.find(
      ({ value }) => value.kind === "variable" && value.variable === source,
    );
    if (known) return expression(known.target);
    const target = variable("tensor", source.hint, source.role);
    const twin = node.data.has(axis) && { from: to.dim(axis), to: to.dim(axis.copy()) };
    this.stacked.push({ value: twin ? nn("replaceDim", frame, twin) : frame, target });
    this.sequences.set(node, expression(target));
    return expression(target);
  }

  /** Writes these nodes, and what they read, for all steps at once. */
  private hoist(roots: readonly Node[]): void {
    const { to, plan } = this;
    const { body, axis } = plan.loop.facts;
    const isOpen = (node: Node): boolean =>
      node.frame === body && !this.inside.has(node) && !this.sequences.has(node);
    const block: Block = {
      statements: to.block.statements,
      values: this.sequences,
      parent: this.outer,
      fetch: (node) => (this.inside.has(node) ? this.stack(node) : undefined),
      steps: { axis: () => to.dim(axis), index: () => nn("rangeOverDim", to.dim(axis)) },
    };
    const wanted = new Set(roots.filter(isOpen));
    for (const node of wanted)
      for (const input of plan.inputsOf(node)) if (isOpen(input)) wanted.add(input);
    if (wanted.size === 0) return;
    // In the body's order, but `prev:` may read a node that stands further down.
    const pending = plan.nodes.filter((node) => wanted.has(node)).reverse();
    for (let node = pending.at(-1); node; node = pending.at(-1)) {
      const missing = isOpen(node) ? plan.inputsOf(node).filter(isOpen) : [];
      if (missing.length > 0) pending.push(...missing.reverse());
      else if (isOpen(pending.pop() as Node)) to.within(block, () => to.translate(node));
    }
  }
}

const writers = new WeakMap<Translator, Map<Frame, LoopWriter>>();

function writerOf(to: Translator, body: Frame): LoopWriter {
  const known = writers.get(to) ?? new Map<Frame, LoopWriter>();
  const writer = known.get(body) ?? new LoopWriter(to, to.plan.loops.get(body) as LoopPlan);
  writers.set(to, known.set(body, writer));
  return writer;
}

export const bodyTranslations = [
  translation(loop, (to, { body }) => void writerOf(to, body).write(), { pinned: true }),
  translation(stack, (to, { loop, of }) => writerOf(to, loop.facts.body).sequenceOf(of), {
    pinned: true,
  }),
  translation(previous, (to, _, node) => writerOf(to, node.frame).previous(node), {
    role: "previous",
  }),
  translation(unstack, (to, { x, axis }, node) => writerOf(to, node.frame).unstack(x, axis), {
    role: "frame",
  }),
  translation(untraced, (to, { x }) => nn("untraced", to.value(x)), {
    role: "byStep",
    pinned: true,
  }),
  translation(stepIndex, (to) => to.steps.index(), { role: "step" }),
];
