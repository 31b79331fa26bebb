import type { Dim } from "./dim";

export type Initializer =
  | { readonly kind: "constant"; readonly value: number }
  /** Equal parts of a vector, each with its value. */
  | { readonly kind: "blocks"; readonly values: readonly number[] }
  | { readonly kind: "normal"; mean: number; deviation: number; truncated: boolean }
  | { readonly kind: "uniform"; readonly low: number; readonly high: number }
  | { readonly kind: "orthogonal"; readonly gain: number }
  | {
      readonly kind: "varianceScaling";
      readonly scale: number;
      readonly mode: "fan_in" | "fan_out" | "fan_avg";
      readonly distribution: "uniform" | "normal" | "truncated_normal";
    };

/** One step that moves a variable's values to other places, and changes none of them. */
export type Rearrangement =
  | { readonly op: "reshape"; readonly shape: readonly number[] }
  | { readonly op: "transpose"; readonly order: readonly number[] }
  /** Cuts the axis into equal blocks; block `i` of the result is block `order[i]` of the input. */
  | { readonly op: "reorder"; readonly axis: number; readonly order: readonly number[] };

const glorot = {
  kind: "varianceScaling",
  scale: 1,
  mode: "fan_avg",
  distribution: "uniform",
} as const;

export class Variable {
  trainable = true;
  /** The layer's `L2`, if RETURNN applies it to this variable. */
  l2 = 0;
  /** What release 0.1.0 called it, if that differs. Its map files and wrapped layers have that name. */
  formerName?: string;
  /** Absent where the layer's default applies. */
  initializer?: Initializer;
  /** True if the net gives it first values that `initializer` cannot describe. */
  isStartUnknown = false;
  /** The layer's default, where that is not the usual one for the role. */
  usual?: Initializer;
  /** In training, the deviation of the noise on it, and then the rate of dropout on it. */
  noise = 0;
  dropout = 0;
  /** The variable that a checkpoint holds: this one, or the one that `steps` make this one of. */
  stored: Variable = this;
  steps: readonly Rearrangement[] = [];
  private readonly arrangements = new Map<string, Variable>();

  constructor(
    /** Its name in a checkpoint written on TensorFlow 2, and in recordings. */
    readonly name: string,
    public shape: readonly number[],
    /** Which values make sense in it: a `variance` is positive, a `scale` is near 1. */
    readonly role: "weight" | "embedding" | "bias" | "scale" | "mean" | "variance",
    /** For a weight, how many inputs are summed into one output. */
    readonly fanIn: number,
    /** The dims that its shape was made of. Layers that share it have these in common. */
    readonly dims: readonly Dim[],
  ) {}

  /** How RETURNN gives it its first values. */
  get start(): Initializer {
    const { initializer = this.usual, role } = this;
    if (initializer) return initializer;
    if (role === "weight" || role === "embedding") return glorot;
    return { kind: "constant", value: Number(role === "scale" || role === "variance") };
  }

  /** The same values in another layout. Layers that ask for the same one get the same object. */
  arranged(further: readonly Rearrangement[]): Variable {
    const { stored } = this;
    const steps = shortened([...this.steps, ...further], stored.shape);
    if (steps.length === 0) return stored;
    const key = JSON.stringify(steps);
    const known = stored.arrangements.get(key);
    if (known) return known;
    const shape = steps.reduce(shapeAfter, stored.shape);
    const made = new Variable(stored.name, shape, stored.role, stored.fanIn, []);
    Object.assign(made, { stored, steps, initializer: inAnyLayout(stored.start, stored.shape) });
    stored.arrangements.set(key, made);
    return made;
  }
}

function shapeAfter(shape: readonly number[], step: Rearrangement): readonly number[] {
  if (step.op === "reshape") return step.shape;
  return step.op === "transpose" ? step.order.map((axis) => shape[axis]) : shape;
}

/** Joins neighbouring steps of a kind, and drops those that do nothing. */
function shortened(steps: readonly Rearrangement[], shape: readonly number[]): Rearrangement[] {
  const kept: Rearrangement[] = [];
  for (let step of steps) {
    const last = kept.at(-1);
    if (last?.op === step.op && last.op !== "reorder") {
      kept.pop();
      if (last.op === "transpose" && step.op === "transpose")
        step = { op: "transpose", order: step.order.map((axis) => last.order[axis]) };
    }
    const isIdle =
      step.op === "reshape"
        ? String(step.shape) === String(kept.reduce(shapeAfter, shape))
        : step.order.every((place, index) => place === index);
    if (!isIdle) kept.push(step);
  }
  return kept;
}

/** The same distribution, in terms that do not depend on which axes come last. */
function inAnyLayout(start: Initializer, shape: readonly number[]): Initializer {
  if (start.kind !== "varianceScaling") return start;
  const count = (sizes: readonly number[]): number => sizes.reduce((all, size) => all * size, 1);
  const fanOut = (shape.at(-1) ?? 1) * count(shape.slice(0, -2));
  const fanIn = shape.length < 2 ? fanOut : count(shape.slice(0, -1));
  const fan = { fan_in: fanIn, fan_out: fanOut, fan_avg: (fanIn + fanOut) / 2 }[start.mode];
  const deviation = Math.sqrt(start.scale / fan);
  if (start.distribution === "uniform")
    return { kind: "uniform", low: -Math.sqrt(3) * deviation, high: Math.sqrt(3) * deviation };
  const truncated = start.distribution === "truncated_normal";
  // Cutting a normal distribution off at two deviations leaves this share of its deviation.
  const left = truncated ? 0.8796256610342398 : 1;
  return { kind: "normal", mean: 0, deviation: deviation / left, truncated };
}
