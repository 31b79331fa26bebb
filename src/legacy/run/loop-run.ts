import { tf } from "../../backend";
import type { Dim } from "../graph/dim";
import type { Node } from "../graph/node";
import { type Beam, type InBeam, rowsOf } from "./beam";
import type { Run } from "./run";
import { Tagged } from "./tagged";

/** What a layer such as an LSTM carries from one step to the next. */
export type State = Readonly<Record<string, Tagged>>;

/** A loop while it runs, and afterwards what it left: the values of each step. */
export class LoopRun {
  step = 0;
  /** True if the lengths of its axis were known before it started. */
  isAlongAxis = false;
  /** The newest beam. */
  beam?: Beam;
  /** Which sequences had ended before this step. */
  ended: InBeam<readonly boolean[]>;
  private carried = new Map<Node, InBeam<Tagged>>();
  private states = new Map<Node, InBeam<State>>();
  private nextStates = new Map<Node, InBeam<State>>();
  private readonly history = new Map<Node, InBeam<Tagged>[]>();

  constructor(
    private readonly run: Run,
    readonly axis: Dim,
    rows: number,
  ) {
    this.beam = run.beam;
    this.ended = { value: new Array<boolean>(rows).fill(false), beam: run.beam };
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

  /** Holds on to what later steps need, and lets go of the step before. */
  endStep(carried: readonly Node[], recorded: readonly Node[]): void {
    const keep = (value: Tagged): Tagged => value.map((tensor) => tf.keep(tf.clone(tensor)));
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

  /** The values of all steps, traced back from the last beam. */
  stacked(node: Node): Tagged {
    const { run, axis } = this;
    run.beam = this.beam;
    const steps = (this.history.get(node) ?? []).slice(0, run.size(axis));
    if (steps.length === 0) {
      const dims = [axis, ...node.data.dims];
      const shape = dims.map((dim) => run.size(dim));
      return new Tagged(tf.zeros(shape, node.data.dtype), dims);
    }
    const frames = steps.map((slot) => run.inBeam(slot));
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
