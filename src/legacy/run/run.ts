import * as kernels from "../../backend";
import { tf } from "../../backend";
import { InputError } from "../../support/problems";
import { Dim } from "../graph/dim";
import type { Frame } from "../graph/frame";
import type { Mode, Node } from "../graph/node";
import type { Variable } from "../graph/variable";
import { rearranged } from "./arranged";
import { Beam, type BeamTraits, type InBeam, rowsOf } from "./beam";
import { type LoopRun, mapState, type State } from "./loop-run";
import type { RunOptions, ValueAxis } from "./options";
import { Tagged } from "./tagged";
import { TrainingRun } from "./training-run";

interface Extent extends InBeam<readonly number[]> {
  /** The padded size. It may be more than the longest length. */
  readonly size: number;
  /** The batch whose rows the lengths belong to. */
  readonly batch: Dim;
  /** Set where the lengths vary along more than the batch. `value` is then empty. */
  readonly byFrame?: {
    readonly dims: readonly Dim[];
    readonly shape: number[];
    readonly lengths: Int32Array;
  };
}

/** One evaluation of a graph: what operations read their inputs, weights and lengths from. */
export class Run {
  readonly values = new Map<Node, InBeam<Tagged>>();
  /** The loops that have started, by their body. */
  readonly loops = new Map<Frame, LoopRun>();
  /** The innermost loop that is running. */
  loop?: LoopRun;
  /** The beam that the node now running works in. All that it reads is brought into it. */
  beam?: Beam;
  /** The batch dim of the node now running: the plain one, or one with frames merged into it. */
  batch = Dim.batch;
  /** Set in training mode. */
  readonly training?: TrainingRun;
  /** Draws for what is random outside training too, such as `dropout_on_forward`. */
  readonly forwardDraws?: Pick<TrainingRun, "dropped" | "noise">;
  private readonly batchSizes = new Map<Dim, number>();
  private readonly states = new Map<Node, InBeam<State>>();
  private readonly extents = new Map<Dim, Extent>();
  private readonly tiled = new Map<Tagged, Tagged>();
  private readonly beams: Beam[] = [];

  constructor(
    readonly options: RunOptions,
    readonly sequenceCount: number,
    /** The nodes that are needed. */
    readonly live: ReadonlySet<Node>,
    /** The nodes whose values outlast their loop, beside those that are stacked. */
    readonly kept: ReadonlySet<Node>,
  ) {
    this.training = options.training && new TrainingRun(this, options.training);
    this.forwardDraws = options.forwardDraws && new TrainingRun(this, options.forwardDraws);
  }

  get mode(): Mode {
    return this.options.search ? "searching" : "scoring";
  }

  evaluate(frame: Frame): void {
    const around = frame.parent && this.beam;
    for (const node of frame.nodes) {
      if (!this.live.has(node)) continue;
      this.batch = node.data.batch ?? Dim.batch;
      this.beam = this.loop ? this.loop.beam : (around ?? this.newestBeam(node));
      const tensor = tf.tidy(() => {
        const compute = (): Tagged =>
          this.expand(node.operation.run(this, node.facts, node), node.data.dims);
        const computed = this.loop ? this.loop.compute(node, compute) : compute();
        const result = node.stopsGradient ? computed.map(kernels.stopGradient) : computed;
        const state = Object.values(this.states.get(node)?.value ?? {});
        return [result, ...state].map((value) => value.tensor);
      })[0];
      this.batch = Dim.batch;
      this.values.set(node, { value: new Tagged(tensor, node.data.dims), beam: this.beam });
      this.options.onNode?.(node, this);
    }
  }

  get(node: Node): Tagged {
    const slot = this.values.get(node);
    if (!slot) throw new Error(`${node.layer} was read before it was computed`);
    const isConstantInLoop = this.loop && !node.frame.parent && !slot.beam;
    return isConstantInLoop ? this.tile(slot.value) : this.inBeam(slot);
  }

  inBeam({ value, beam }: InBeam<Tagged>, target = this.beam): Tagged {
    if (!target || target === beam || !value.dims.includes(Dim.batch)) return value;
    return this.pickRows(value, target.rowsIn(beam));
  }

  pickRows(value: Tagged, rows: readonly number[]): Tagged {
    const indices = this.perRow(rows).tensor;
    return value.along(Dim.batch, (tensor, axis) => kernels.gather(tensor, indices, axis));
  }

  /** A beam that continues the current one. */
  newBeam(size: number, sourceRows: readonly number[], scores: Tagged, traits?: BeamTraits): Beam {
    const tracked = tf.keep(scores.twin().tensor);
    const values = Array.from(tracked.dataSync());
    const beam = new Beam(size, this.beam, sourceRows, values, { ...traits, tracked });
    this.beams.push(beam);
    return beam;
  }

  /** All that follows in this step works in the beam. */
  enter(beam: Beam): void {
    this.beam = beam;
    if (this.loop) this.loop.beam = beam;
  }

  /** The score of each hypothesis of the current beam. */
  beamScores(): Tagged {
    return new Tagged(this.beam?.traits.tracked as tf.Tensor, [Dim.batch]).twin();
  }

  /** Leaves a state beside the node's value. A loop hands it to the node's next step. */
  setState(node: Node, state: State): void {
    this.states.set(node, { value: state, beam: this.beam });
    this.loop?.setState(node, state);
  }

  /** The state that the node has just left. */
  stateOf(node: Node): State {
    const { value, beam } = this.states.get(node) as InBeam<State>;
    return mapState(value, (part) => this.inBeam({ value: part, beam }));
  }

  weight(variable: Variable): tf.Tensor {
    const { stored, steps } = variable;
    return steps.reduce(rearranged, this.training?.weight(stored) ?? this.options.weights(stored));
  }

  /** RETURNN assigns the variable here. */
  update(variable: Variable, { tensor }: Pick<Tagged, "tensor">): void {
    const values = Float32Array.from(tensor.dataSync());
    this.training?.update(variable, values);
    this.options.onUpdate?.(variable, values);
  }

  /** A variable's values along the given dims. */
  weightOver(variable: Variable, ...dims: Dim[]): Tagged {
    const shape = dims.map((dim) => dim.fixedSize);
    return new Tagged(kernels.reshape(this.weight(variable), shape), dims);
  }

  size(dim: Dim): number {
    if (dim === Dim.batch) return this.sequenceCount * (this.beam?.size ?? 1);
    if (!dim.isBatch) return dim.size ?? this.extent(dim).size;
    const parts = dim.traits.derivation?.operands ?? [];
    return this.batchSizes.get(dim) ?? parts.reduce((size, part) => size * this.size(part), 1);
  }

  /** For a batch that is no product of other dims. */
  setBatchSize(dim: Dim, size: number): void {
    this.batchSizes.set(dim, size);
  }

  /** One for each row of the batch. */
  lengths(dim: Dim): readonly number[] {
    if (this.variesByFrame(dim)) {
      const message = `the lengths of ${dim} differ from frame to frame, which only reductions, softmax, dot and merge_dims take`;
      throw new InputError({ message, hint: 'Give the slice a fixed "size".' });
    }
    if (dim.isDynamic) return rowsOf(this.extent(dim), this.beam);
    return new Array<number>(this.size(this.batch)).fill(this.size(dim));
  }

  /** Every operation that makes a dynamic dim calls this. */
  setLengths(dim: Dim, lengths: readonly number[], size = Math.max(0, ...lengths)): void {
    if (dim.isDynamic)
      this.extents.set(dim, { value: lengths, size, beam: this.beam, batch: this.batch });
  }

  /** As `setLengths`, for lengths that may vary along other dims than the batch. */
  setLengthsFrom(dim: Dim, given: Tagged): void {
    if (given.dims.every((other) => other.isBatch || other.size === 1)) {
      return this.setLengths(dim, this.rows(given));
    }
    const lengths = Int32Array.from(given.tensor.dataSync());
    const size = lengths.reduce((longest, length) => Math.max(longest, length), 0);
    const byFrame = { dims: given.dims, shape: given.tensor.shape, lengths };
    this.extents.set(dim, { value: [], size, beam: this.beam, batch: this.batch, byFrame });
  }

  copyLengths(from: Dim, to: Dim): void {
    if (from.isDynamic) this.extents.set(to, this.extent(from));
    else this.setLengths(to, this.lengths(from));
  }

  /** Whole numbers, one for each row of the batch. */
  perRow(values: readonly number[], batch = this.batch): Tagged {
    return new Tagged(tf.tensor1d([...values], "int32"), [batch]);
  }

  /** Reads back a value that has no dim but the batch, or none. */
  rows(value: Tagged): number[] {
    const single = value.squeezed(...value.dims.filter((dim) => dim.size === 1));
    return Array.from(this.expand(single, [this.batch]).tensor.dataSync());
  }

  positions(dim: Dim, size = this.size(dim)): Tagged {
    const positions = Int32Array.from({ length: size }, (_, index) => index);
    return new Tagged(tf.tensor1d(positions, "int32"), [dim]);
  }

  /** One for each row of the batch, and for each frame if they differ from frame to frame. */
  lengthsTensor(dim: Dim): Tagged {
    const { batch, beam, byFrame }: Partial<Extent> = dim.isDynamic ? this.extent(dim) : {};
    const value = byFrame && new Tagged(tf.tensor(byFrame.lengths, byFrame.shape), byFrame.dims);
    return value ? this.inBeam({ value, beam }) : this.perRow(this.lengths(dim), batch);
  }

  /** True within each sequence. */
  mask(dim: Dim): Tagged {
    return this.positions(dim).binary("less", this.lengthsTensor(dim));
  }

  /** Puts `fill` into the padding of these dims. */
  masked(value: Tagged, dims: readonly Dim[], fill: number): Tagged {
    const isPadded = (dim: Dim): boolean =>
      this.variesByFrame(dim) ||
      (dim.isDynamic && this.lengths(dim).some((length) => length < value.size(dim)));
    return dims
      .filter(isPadded)
      .reduce((result, dim) => Tagged.where(this.mask(dim), result, fill), value);
  }

  /** The value with exactly these dims in this order, repeated along those that it lacks. */
  expand(value: Tagged, dims: readonly Dim[]): Tagged {
    const tensor = value.to(dims);
    if (dims.length === value.dims.length) return new Tagged(tensor, dims);
    const shape = dims.map((dim) => (value.dims.includes(dim) ? value.size(dim) : this.size(dim)));
    return new Tagged(kernels.broadcastTo(tensor, shape), dims);
  }

  describe(value: Tagged, dims = value.dims): ValueAxis[] {
    return dims.map((dim) => {
      const axis = { name: dim.name, size: value.size(dim) };
      if (this.variesByFrame(dim)) return { ...axis, kind: "dynamic" };
      if (dim.isDynamic) return { ...axis, kind: "dynamic", lengths: this.lengths(dim) };
      return { ...axis, kind: dim.isBatch ? "batch" : "static" };
    });
  }

  /** The inputs do not suit the net, as RETURNN too would find only when it runs. */
  fail(node: Node, message: string, hint?: string): never {
    throw new InputError({ layer: node.layer, message, hint });
  }

  dispose(): void {
    this.training?.dispose();
    for (const value of this.tiled.values()) value.tensor.dispose();
    for (const loop of this.loops.values()) loop.dispose();
    for (const beam of this.beams) beam.traits.tracked?.dispose();
  }

  variesByFrame(dim: Dim): boolean {
    return dim.isDynamic && this.extent(dim).byFrame !== undefined;
  }

  private extent(dim: Dim): Extent {
    const known = this.extents.get(dim);
    if (known) return known;
    const { copyOf, derivation } = dim.traits;
    if (copyOf) return this.extent(copyOf);
    if (!derivation || derivation.operation === "div") {
      throw new InputError({ message: `nothing in the net gives the lengths of the dim ${dim}` });
    }
    const combine = (left: number, right: number): number =>
      derivation.operation === "add" ? left + right : left * right;
    const value = derivation.operands
      .map((operand) => this.lengths(operand))
      .reduce((left, right) => left.map((length, row) => combine(length, right[row])));
    return { value, size: Math.max(0, ...value), beam: this.beam, batch: this.batch };
  }

  private newestBeam(node: Node): Beam | undefined {
    let newest: Beam | undefined;
    for (const input of node.inputs(this.mode)) {
      if (input.frame === node.frame) newest = Beam.newer(newest, this.values.get(input)?.beam);
    }
    return newest;
  }

  /** Repeats a value from outside the loop for each hypothesis, once and not in every step. */
  private tile(value: Tagged): Tagged {
    if (!this.beam || !value.dims.includes(Dim.batch)) return value;
    let tiled = this.tiled.get(value);
    if (tiled?.size(Dim.batch) !== this.size(Dim.batch)) {
      tiled?.tensor.dispose();
      tiled = this.inBeam({ value }).map(tf.keep);
      this.tiled.set(value, tiled);
    }
    return tiled;
  }
}
