import type { tf } from "../../backend";
import { replaceDim, withDims } from "../axes/shape";
import { selectState } from "../conditions/masked";
import { toBeam } from "../core/beam";
import { context, NnError } from "../core/context";
import { batchDim, type Dim, singleStepDim } from "../core/dim";
import { LoopDraws } from "../core/draws";
import { cutFrames, isRecordingGradients } from "../core/frames";
import { hold } from "../core/held";
import { interceptable } from "../core/intercept";
import { fill, otherDims, reshaped, sequenceDimOf, sizesOf } from "../core/layout";
import { standIn } from "../core/new-dims";
import { observe, primitive, wrap } from "../core/primitive";
import { deviceTensors, scope, tensorsIn } from "../core/scope";
import { LayerState, mapState, type State } from "../core/state";
import { type Operand, Tensor } from "../core/tensor";
import { divertLosses, type LossOptions } from "../losses/collection";
import { cast } from "../math/elementwise";
import type { SearchFunc } from "../search/pruning";
import { lastFrame, shiftRight } from "../sequence/frames";
import { gather } from "../sequence/gather";
import { constant, fromHostInts, rangeOverDim, toHostInts, zeros } from "../sources/creation";
import { LoopProgress } from "./progress";
import { stacker } from "./stack";

/**
 * What a `Loop` runs over. It needs lengths from `target` or `axis`, a limit, or a call of `end`.
 */
export interface LoopOptions {
  /** The targets to score, whose lengths the loop takes, or a search. */
  readonly target?: Tensor | SearchFunc;
  /** Lets `loop.end` find the lengths even with targets, which then only limit the steps. */
  readonly untilEnd?: boolean;
  /** The dim to run over. */
  readonly axis?: Dim;
  /** The limit where neither targets nor an axis give the lengths. */
  readonly maxSteps?: number | Tensor;
  /** Where the lengths are given and nothing is searched, run the body once over all frames. */
  readonly parallel?: boolean;
  /** Whether the step in which a sequence ends belongs to it. */
  readonly includeEos?: boolean;
  /** A name for the dim of the steps, where the loop makes one. */
  readonly outDim?: Dim;
}

/**
 * What a loop's body returns: the `state` for the next step, and the tensors to `stack` over time.
 */
export interface LoopStep<S, Stack> {
  readonly state: S;
  readonly stack: Stack;
}

/** A loop with no limit of its own is taken to be endless after this many steps. */
export const stepCap = 10_000;

/**
 * Runs a body step by step with explicit state, as a `rec` layer runs its unit. In a search, the
 * state is reordered with the beam.
 */
export class Loop {
  /** The targets that the loop scores, or the search that it runs. */
  readonly target: Tensor | SearchFunc | undefined;
  /** For stateful modules: `nn.singleStepDim`, or the time dim when running in parallel. */
  readonly axis: Dim;
  readonly #options: LoopOptions;
  readonly #timeDim: Dim | undefined;
  #progress: LoopProgress | undefined;
  #labels: { previous?: Tensor; current?: Tensor } = {};
  #frames = new WeakMap<Tensor, tf.Tensor[]>();

  constructor(options: LoopOptions = {}) {
    const { target, axis, parallel, untilEnd } = options;
    this.#options = options;
    this.target = target;
    this.#timeDim =
      axis ?? (target instanceof Tensor && !untilEnd ? sequenceDimOf(target) : undefined);
    const isParallel =
      parallel && typeof target !== "function" && interceptable("loop.parallel", [], () => true);
    this.axis = isParallel && this.#timeDim ? this.#timeDim : singleStepDim;
  }

  /** The number of the step, from 0. */
  get step(): Tensor {
    if (this.#isParallel) return rangeOverDim(this.axis);
    return interceptable("loop.step", [this], () =>
      constant(this.progress.step, [], { dtype: "int32" }),
    );
  }

  /** @internal */
  get progress(): LoopProgress {
    if (!this.#progress) throw new NnError("this needs a running loop; call it inside loop.run");
    return this.#progress;
  }

  /** The current frame of a sequence. Behind its end, that is its last frame. */
  unstack(x: Tensor, options: { axis?: Dim } = {}): Tensor {
    const timeDim = this.#timeDim;
    const { axis = timeDim && x.has(timeDim) ? timeDim : sequenceDimOf(x) } = options;
    if (!this.#isParallel) {
      return interceptable("loop.unstack", [this, x, axis], () =>
        this.#frame(x, axis, this.progress.step),
      );
    }
    if (axis.equals(this.axis)) return x;
    if (x.size(axis) === this.axis.size) return replaceDim(x, { from: axis, to: this.axis });
    return gather(x, { axis, indices: rangeOverDim(this.axis), clip: true });
  }

  /** The target, or the choice, of the step before; in the first step, `initial`. */
  previousLabel({ initial = 0 }: { initial?: Operand } = {}): Tensor {
    return interceptable("loop.previousLabel", [this, initial], () => this.#previousLabel(initial));
  }

  #previousLabel(initial: Operand): Tensor {
    const { target } = this;
    if (!target) throw new NnError("the loop needs targets to score, or nn.beamSearch() to decode");
    const given = target instanceof Tensor ? target : undefined;
    if (given && this.#isParallel)
      return shiftRight(this.unstack(given), { axis: this.axis, initial });
    const { step } = this.progress;
    if (step === 0 && typeof initial === "object") return initial;
    if (step === 0 && typeof initial !== "object") {
      const dims = given ? otherDims(given, [sequenceDimOf(given)]) : [batchDim];
      return constant(initial, dims, {
        dtype: given?.dtype ?? "int32",
        sparseDim: given?.sparseDim,
      });
    }
    const label = given
      ? this.#frame(given, sequenceDimOf(given), step - 1)
      : this.#labels.previous;
    if (!label) throw new NnError("previousLabel needs a call of nn.choice in each step");
    return label;
  }

  /** @internal */
  get isSearching(): boolean {
    return this.#progress?.beam !== undefined;
  }

  /** @internal The current frame of `targets`, whose last frame is to be the loop's. */
  endWith(targets: Tensor): Tensor {
    const axis = sequenceDimOf(targets);
    if (!this.#timeDim) this.progress.limit = targets.size(axis);
    return this.#frame(targets, axis, this.progress.step);
  }

  /** @internal */
  remember(label: Tensor): void {
    this.#labels.current = label;
  }

  /** Ends the sequences where `condition` holds. Given lengths win over it. */
  end(condition: Tensor, { includeEos }: { includeEos?: boolean } = {}): void {
    interceptable("loop.end", [this, condition, includeEos], () =>
      this.#end(condition, includeEos),
    );
  }

  #end(condition: Tensor, includeEos: boolean | undefined): void {
    if (this.#isParallel) return;
    const { progress } = this;
    progress.includeEos = includeEos ?? progress.includeEos;
    if (progress.axis) return;
    const stray = condition.dims.find(({ kind }) => kind !== "batch" && kind !== "beam");
    if (stray) throw new NnError(`the end condition ${condition} may not vary over ${stray}`);
    primitive("loopEnd", [condition], { includeEos: progress.includeEos }, (x) => {
      progress.endWhere(toHostInts(x));
      return [];
    });
  }

  /**
   * Calls `body` for each step. Returns what the steps stacked, its time dim, and each sequence's
   * state after its own last step.
   */
  run<S extends State, Stack extends State>(
    initial: S,
    body: (previous: S) => LoopStep<NoInfer<S>, Stack>,
  ): [stacked: Stack, axis: Dim, last: S] {
    return scope(() => {
      if (this.target instanceof Tensor) this.target.bindDims();
      for (const x of tensorsIn(initial)) x.bindDims();
      return interceptable("loop.run", [this, this.#options, initial, body], () =>
        this.#isParallel ? this.#runOnce(initial, body) : this.#runSteps(initial, body),
      );
    });
  }

  get #isParallel(): boolean {
    return this.axis !== singleStepDim;
  }

  #runOnce<S extends State, Stack extends State>(
    initial: S,
    body: (previous: S) => LoopStep<S, Stack>,
  ): [Stack, Dim, S] {
    if (hasBareTensor(initial)) {
      throw new NnError(
        "a parallel loop has no previous step, so its state may hold only LayerStates; " +
          "use loop.previousLabel, or leave out parallel",
      );
    }
    const { axis } = this;
    const { state, stack } = body(initial);
    const last = mapState(state, (x) => (x.has(axis) ? lastFrame(x, { axis }) : x));
    return [mapState(stack, (x) => withDims(x, [axis])), axis, last];
  }

  #runSteps<S extends State, Stack extends State>(
    initial: S,
    body: (previous: S) => LoopStep<S, Stack>,
  ): [Stack, Dim, S] {
    const progress = new LoopProgress(this.#timeDim, this.#options.includeEos ?? false);
    progress.limit = this.#stepLimit();
    const memory = new StepMemory();
    const stacks: Stack[] = [];
    const losses = new Map<string, [Tensor[], LossOptions]>();
    const deferLoss = (loss: Tensor, name: string, options: LossOptions): void => {
      deviceTensors(tensorsIn([loss, options])).forEach(hold);
      const values = losses.get(name)?.[0] ?? [];
      values.push(loss);
      losses.set(name, [values, options]);
    };
    let state = initial;
    let ofEnded: State;
    this.#progress = progress;
    this.#labels = {};
    const level = context.loopSteps.push(0) - 1;
    const draws = new LoopDraws();
    try {
      // Even an empty loop takes one step, which shows the shape of what it stacks.
      for (
        let step = 0;
        step === 0 || (step < (progress.limit ?? Infinity) && !progress.allEnded);
        step++
      ) {
        if (progress.limit === undefined && step === stepCap) {
          throw new NnError(`the loop has not ended after ${stepCap} steps; give it maxSteps`);
        }
        context.loopSteps[level] = step;
        progress.beginStep(step);
        draws.beginStep();
        const result = scope(() => {
          const next = divertLosses(deferLoss, () => body(state));
          if (progress.limit === undefined && !progress.hasEndCondition) {
            throw new NnError(
              "the loop can never end: give it targets, axis, maxSteps or loop.end",
            );
          }
          if (progress.limit !== 0) progress.finishStep();
          const stopped = (length: number): boolean => length === step;
          ofEnded = choose(progress, stopped, state, ofEnded);
          return { ...next, ofEnded, label: this.#labels.current };
        });
        state = result.state;
        stacks.push(result.stack);
        this.#labels = { previous: result.label };
        memory.advance([state, ofEnded, result.label], result.stack);
      }
    } finally {
      context.loopSteps.pop();
      draws.end();
      this.#progress = undefined;
    }

    const axis = progress.axis
      ? progress.finish()
      : standIn(this.#options.outDim, progress.finish());
    const stackFrames = stacker(progress, axis);
    const columns = new Map<string, Tensor[]>();
    for (const frame of stacks) {
      mapState(frame, (x, path) => {
        if (!columns.has(path)) columns.set(path, []);
        columns.get(path)?.push(x);
        return x;
      });
    }
    for (const [name, [values, options]] of losses) stackFrames(values).markAsLoss(name, options);
    const last = choose(progress, (length) => length < stacks.length, ofEnded, state) as S;
    return [
      mapState(stacks[0], (_, path) => stackFrames(columns.get(path) ?? [])),
      axis,
      mapState(last, (x) => toBeam(x, progress.beam)),
    ];
  }

  #stepLimit(): number | undefined {
    if (this.#timeDim) return this.#timeDim.size;
    const { target } = this;
    if (target instanceof Tensor) return target.size(sequenceDimOf(target));
    const limit =
      (typeof target === "function" ? target.maxSteps : undefined) ?? this.#options.maxSteps;
    if (limit === undefined) return undefined;
    const steps = typeof limit === "number" ? limit : Math.max(...limit.hostValues());
    if (!Number.isFinite(steps) || steps < 0) throw new NnError(`maxSteps cannot be ${steps}`);
    return Math.floor(steps);
  }

  #frame(source: Tensor, axis: Dim, step: number): Tensor {
    return primitive("unstack", [source], { axis, step }, (x) => {
      const rest = otherDims(x, [axis]);
      if (axis.size === 0) return zeros(rest, { dtype: x.dtype, sparseDim: x.sparseDim });
      const index = Math.min(step, axis.size - 1);
      const frames = this.#frames.get(x);
      if (!isRecordingGradients() || !frames || frames[0]?.isDisposed) {
        // Only a tensor that comes back in another step is worth cutting up at once.
        this.#frames.set(x, []);
        return gather(x, { axis, indices: index });
      }
      if (frames.length === 0) frames.push(...cutFrames(x.raw, x.axisOf(axis)).map(hold));
      return wrap(reshaped(frames[index], sizesOf(rest)), rest, x.sparseDim);
    });
  }
}

function hasBareTensor(state: State): boolean {
  if (state instanceof Tensor) return true;
  return !(state instanceof LayerState) && Object.values(state ?? {}).some(hasBareTensor);
}

/** `a` for the sequences whose length passes `test`, and `b` for the others. */
function choose(
  progress: LoopProgress,
  test: (length: number) => boolean,
  a: State,
  b: State,
): State {
  const mask = progress.whereLength(test);
  if (!mask.values.includes(1)) return b;
  if (b === undefined) return a;
  return observe(undefined, () => selectState(cast(fromHostInts(mask), "bool"), a, b));
}

/** Frees a step's state once the next step has replaced it. */
class StepMemory {
  /** Tensor ids only grow, so this tells the loop's own tensors from those that were handed in. */
  readonly #firstId = fill([], 0).id;
  readonly #stacked = new Set<tf.Tensor>();
  #carried: tf.Tensor[] = [];

  advance(carried: unknown, stacked: unknown): void {
    for (const raw of deviceTensors(tensorsIn(stacked))) this.#stacked.add(raw);
    const next = new Set(deviceTensors(tensorsIn(carried)));
    for (const raw of this.#carried) {
      const isOwn = raw.id > this.#firstId && !raw.kept;
      if (isOwn && !next.has(raw) && !this.#stacked.has(raw)) raw.dispose();
    }
    this.#carried = [...next];
  }
}
