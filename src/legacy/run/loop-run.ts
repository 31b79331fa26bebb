import * as kernels from "../../backend";
import { tf } from "../../backend";
import { Dim } from "../graph/dim";
import type { Node } from "../graph/node";
import { type Beam, type InBeam, rowsOf } from "./beam";
import type { Run } from "./run";
import { Tagged } from "./tagged";

/** What a layer such as an LSTM carries from one step to the next. */
export type State = Readonly<Record<string, Tagged>>;

/** A loop while it runs, and afterwards what it left: the values of each step. */
export class LoopRun {
  step = 0;
  /** The loop that it runs within. */
  readonly outer?: LoopRun;
  /** True if the lengths of its axis were known before it started. */
  isAlongAxis = false;
  /** The newest beam. */
  beam?: Beam;
  /** Which sequences had ended before this step. */
  ended: InBeam<readonly boolean[]>;
  /** The nodes that have asked for the step, or for what earlier steps left. */
  readonly stepReaders = new Set<Node>();
  /** The nodes whose value holds all steps so far, and the dim along which it does. */
  readonly histories = new Map<Node, Dim>();
  /** For a node in a masked computation, the rows for which its state has ever moved on. */
  private readonly started = new Map<Node, InBeam<readonly boolean[]>>();
  private carried = new Map<Node, InBeam<Tagged>>();
  private states = new Map<Node, InBeam<State>>();
  private nextStates = new Map<Node, InBeam<State>>();
  private readonly history = new Map<Node, InBeam<Tagged>[]>();

  constructor(
    private readonly run: Run,
    readonly axis: Dim,
    private readonly masks: ReadonlyMap<Node, Node>,
  ) {
    this.outer = run.loop;
    this.beam = run.beam;
    this.ended = { value: new Array<boolean>(run.size(Dim.batch)).fill(false), beam: run.beam };
  }

  get endedRows(): readonly boolean[] {
    return rowsOf(this.ended, this.beam);
  }

  /** The node's value in the step before; nothing in the first step. */
  previous(node: Node): Tagged | undefined {
    const slot = this.carried.get(node);
    return slot && this.run.inBeam(slot);
  }

  /** The state that the node left in the step before; nothing in the first step. */
  state(node: Node): State | undefined {
    const slot = this.states.get(node);
    return slot && this.stateInBeam(slot);
  }

  setState(node: Node, state: State): void {
    this.nextStates.set(node, { value: state, beam: this.run.beam });
  }

  /** Runs a node. In a masked computation, its state moves on only where the mask holds. */
  compute(node: Node, compute: () => Tagged): Tagged {
    const { run } = this;
    const mask = this.masks.get(node);
    const carriedOn = compute();
    const next = (): State => this.nextStates.get(node)?.value as State;
    if (!mask || !next() || !this.stepReaders.has(node)) return carriedOn;

    const [slot, before] = [this.states.get(node), this.state(node)];
    const none = { value: this.endedRows.map(() => false), beam: run.beam };
    const started = rowsOf(this.started.get(node) ?? none, run.beam);
    const where = (rows: readonly boolean[], ifTrue: Tagged, ifFalse: Tagged): Tagged => {
      if (
        ifTrue.tensor.size !== ifFalse.tensor.size &&
        ifTrue.dims.length === ifFalse.dims.length
      ) {
        run.fail(node, "its state grows, which a masked computation does not support");
      }
      return Tagged.where(run.perRow(rows.map(Number)).cast("bool"), ifTrue, ifFalse);
    };
    let [value, state] = [carriedOn, next()];
    if (slot && started.includes(false)) {
      // Only the node knows its initial state, so it runs once more as in a first step.
      this.states.delete(node);
      value = where(started, value, compute());
      state = mapState(state, (part, key) => where(started, part, next()[key]));
      this.states.set(node, slot);
    }
    const chosen = run.rows(run.get(mask)).map(Boolean);
    run.setState(
      node,
      mapState(state, (part, key) => (before ? where(chosen, part, before[key]) : part)),
    );
    this.started.set(node, {
      value: started.map((had, row) => had || chosen[row]),
      beam: run.beam,
    });
    return run.expand(value, node.data.dims);
  }

  /** Holds on to what later steps need, and lets go of the step before. */
  endStep(carried: readonly Node[], recorded: readonly Node[]): void {
    const keep = (value: Tagged): Tagged => value.twin().map(tf.keep);
    const keepValue = (node: Node): InBeam<Tagged> => {
      const slot = this.run.values.get(node) as InBeam<Tagged>;
      return { ...slot, value: keep(slot.value) };
    };
    for (const node of recorded) {
      if (!this.history.has(node)) this.history.set(node, []);
      this.history.get(node)?.push(keepValue(node));
    }
    const nextCarried = new Map(carried.map((node) => [node, keepValue(node)]));
    for (const [node, slot] of this.nextStates) {
      this.nextStates.set(node, { ...slot, value: mapState(slot.value, keep) });
    }
    this.disposeCarried();
    [this.carried, this.states, this.nextStates] = [nextCarried, this.nextStates, new Map()];
    this.step++;
  }

  hasRecorded(node: Node): boolean {
    return this.history.has(node);
  }

  /** The value of the last step. */
  newest(node: Node): Tagged {
    const slot = this.history.get(node)?.at(-1) as InBeam<Tagged>;
    this.run.beam = slot.beam;
    return slot.value.twin();
  }

  /** The values of all steps, traced back from the last beam or else left at their ranks. */
  stacked(node: Node, isTraced = true): Tagged {
    const { run, axis } = this;
    run.beam = this.beam;
    const steps = (this.history.get(node) ?? []).slice(0, run.size(axis));
    if (steps.length === 0) {
      const dims = [axis, ...node.data.dims];
      const shape = dims.map((dim) => run.size(dim));
      return new Tagged(tf.zeros(shape, node.data.dtype), dims);
    }
    // A dim that a step makes may have another size in each.
    const largest = node.data.dims.map((dim) =>
      steps.reduce((size, { value }) => Math.max(size, dim.isDynamic ? value.size(dim) : 0), 0),
    );
    const padded = (tensor: tf.Tensor): tf.Tensor => {
      const lacking = tensor.shape.map((size, index) => Math.max(0, largest[index] - size));
      return lacking.some(Boolean)
        ? kernels.pad(
            tensor,
            lacking.map((count) => [0, count]),
          )
        : tensor;
    };
    const frames = steps.map((slot) => {
      const staysPut = !isTraced && slot.beam?.size === this.beam?.size;
      return (staysPut ? slot.value : run.inBeam(slot)).map(padded);
    });
    const twin = node.data.has(axis) ? axis.copy() : undefined;
    return Tagged.stack(twin ? frames.map((frame) => frame.renamed(axis, twin)) : frames, axis);
  }

  dispose(): void {
    this.disposeCarried();
    for (const slots of this.history.values())
      for (const slot of slots) slot.value.tensor.dispose();
  }

  private stateInBeam({ value, beam }: InBeam<State>): State {
    return mapState(value, (part) => this.run.inBeam({ value: part, beam }));
  }

  private disposeCarried(): void {
    for (const { value } of this.carried.values()) value.tensor.dispose();
    for (const { value } of this.states.values()) {
      for (const part of Object.values(value)) part.tensor.dispose();
    }
  }
}

export function mapState(state: State, change: (part: Tagged, key: string) => Tagged): State {
  return Object.fromEntries(Object.entries(state).map(([key, part]) => [key, change(part, key)]));
}
