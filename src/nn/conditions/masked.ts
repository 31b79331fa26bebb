import { NnError } from "../core/context";
import { type Dim, hasDim } from "../core/dim";
import { interceptable } from "../core/intercept";
import { sequenceDimOf } from "../core/layout";
import { dimWithLengths, standIn } from "../core/new-dims";
import { composite } from "../core/primitive";
import { scope } from "../core/scope";
import { LayerState, rebuild, type State } from "../core/state";
import { type Operand, Tensor } from "../core/tensor";
import { historyDimOf, validFrames } from "../loop/history";
import { cast, maximum, where } from "../math/elementwise";
import { reduce } from "../math/reduce";
import { cumsum } from "../sequence/frames";
import { gather, scatter } from "../sequence/gather";
import { maskPadding } from "../sequence/masking";
import { asTensor, pad } from "../sequence/slicing";
import { rangeOverDim, toHostInts } from "../sources/creation";

/** `a` where the mask is true and `b` elsewhere. What one of them lacks counts as zeros. */
export function selectState(mask: Tensor, a: State, b: State): State {
  if (a instanceof Tensor || b instanceof Tensor) {
    if (a instanceof Tensor && b instanceof Tensor) {
      return where(mask, grownLike(a, b), grownLike(b, a));
    }
    if (a instanceof Tensor) return where(mask, a, asTensor(0, a));
    if (b instanceof Tensor) return where(mask, asTensor(0, b), b);
  }
  if (a === undefined && b === undefined) return undefined;
  const [left, right] = [a, b].map((side) => new Map<string, State>(entriesOf(side)));
  const keys = [...new Set([...left.keys(), ...right.keys()])];
  const entries = keys.map((key): [string, State] => [
    key,
    selectState(mask, left.get(key), right.get(key)),
  ]);
  return rebuild(a ?? b, entries);
}

/**
 * `where` for a whole state: the next state where the mask is true, and the previous one
 * elsewhere.
 */
export function whereState<S extends State>(mask: Tensor, next: S, previous: State): S {
  return scope(() => selectState(mask, next, previous) as S);
}

function entriesOf(state: State): [string, State][] {
  const history = state instanceof LayerState && historyDimOf(state);
  return Object.entries(history ? { ...state, valid: validFrames(state, history) } : (state ?? {}));
}

/** Pads `x` if it has a dim that has grown into another one in `other`, as a history does. */
function grownLike(x: Tensor, other: Tensor): Tensor {
  const onlyIn = (one: Tensor, two: Tensor): Dim[] =>
    one.dims.filter((dim) => dim.kind === "spatial" && !hasDim(two.dims, dim));
  const [own, theirs] = [onlyIn(x, other), onlyIn(other, x)];
  if (own.length !== 1 || theirs.length !== 1) return x;
  const right = other.size(theirs[0]) - x.size(own[0]);
  // Of two dims of one size, the result takes that of the tensor made last.
  if (right < 0 || (right === 0 && x.raw.id > other.raw.id)) return x;
  return pad(x, { axis: own[0], right, outDim: theirs[0] })[0];
}

/** Computes only on the frames where a mask is true. */
export class MaskedComputation {
  #packedDim?: Dim;

  constructor(readonly mask: Tensor) {}

  /** For one frame: the result of `compute`, or `previous` where the mask is false. */
  step<S extends State>(previous: State, compute: () => S): S {
    return scope(() => selectState(this.mask, compute(), previous) as S);
  }

  /** For a sequence: the chosen frames of `x`, moved together. All calls give the same dim. */
  pack(x: Tensor, options: { axis?: Dim; outDim?: Dim } = {}): [Tensor, Dim] {
    return composite("pack", [x, this.mask], () => {
      const { axis = sequenceDimOf(this.mask) } = options;
      const chosen = maskPadding(cast(this.mask, "int32"), { axis });
      const counts = toHostInts(reduce(chosen, { mode: "sum", axis }));
      this.#packedDim ??= dimWithLengths(`${axis.name}:masked`, counts);
      const outDim = standIn(options.outDim, this.#packedDim);
      // Frames that are not chosen add nothing, wherever they land.
      const indices = maximum(cumsum(chosen, { axis }).sub(1), 0);
      const sources =
        outDim.size > 0
          ? scatter(rangeOverDim(axis).mul(chosen), { axis, indices, outDim })
          : rangeOverDim(outDim);
      return [maskPadding(gather(x, { axis, indices: sources }), { axis: outDim }), outDim];
    });
  }
}

/** For `unmask`. Frames before the first packed one get `initial`, which is 0 by default. */
export interface UnmaskOptions {
  readonly mask: Tensor;
  /** The time dims of the mask and of the packed frames; by default their only ones. */
  readonly axis?: Dim;
  readonly packedAxis?: Dim;
  /** The value before the first chosen frame. */
  readonly initial?: Operand;
}

/** The reverse of `MaskedComputation.pack`: each frame gets the latest packed frame up to it. */
export function unmask(x: Tensor, options: UnmaskOptions): Tensor {
  const { mask, initial = 0 } = options;
  return composite("unmask", [x, mask], () => {
    const { axis = sequenceDimOf(mask), packedAxis = sequenceDimOf(x) } = options;
    const counts = cumsum(maskPadding(cast(mask, "int32"), { axis }), { axis });
    const [padded, paddedAxis] = pad(x, { axis: packedAxis, left: 1 });
    const frames = gather(padded, { axis: paddedAxis, indices: counts });
    return where(counts.gt(0), frames, asTensor(initial, x));
  });
}

/** Runs one of two branches, by a condition that holds for the whole batch. */
export class Cond {
  constructor(readonly condition: Tensor | boolean) {}

  /** Calls only the branch that the condition picks, and returns its result. */
  run<T>(whenTrue: () => T, whenFalse: () => T): T {
    const { condition } = this;
    if (typeof condition !== "boolean" && condition.dims.length > 0) {
      throw new NnError(`the condition ${condition} is no scalar; choose by value with nn.where`);
    }
    return interceptable("cond", [condition, whenTrue, whenFalse], () => {
      const holds = typeof condition === "boolean" ? condition : condition.item() !== 0;
      return scope(holds ? whenTrue : whenFalse);
    });
  }
}
