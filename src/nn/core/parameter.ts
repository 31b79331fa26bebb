import { binary, tf } from "../../backend";
import { NnError } from "./context";
import { requireBackend } from "./device";
import type { Dim } from "./dim";
import { drawAxes, drawMask, drawNumbers } from "./draws";
import { type HostValues, product } from "./host";
import { nextSeed, type Random, randomSource } from "./random";
import { Tensor } from "./tensor";

/** Draws a parameter's initial values, row-major over `shape`. */
export type Initializer = (shape: readonly number[], random: Random) => Float32Array;

/** An initialiser, one value for all entries, or all values row-major. */
export type Initial = Initializer | number | ArrayLike<number>;

export interface ParameterOptions {
  readonly initial?: Initial;
  readonly trainable?: boolean;
  readonly weightDecay?: number;
  readonly noise?: number;
  readonly dropout?: number;
}

const abandoned = new FinalizationRegistry<tf.Variable>((variable) => variable.dispose());

/** A tensor that a module owns. It takes no memory until it is used or assigned. */
export class Parameter extends Tensor {
  /** Where its initial values come from. */
  initial: Initial;
  /** With false, it gets no gradient and optimisers leave it alone. */
  trainable: boolean;
  /** Adds `weightDecay` times the sum of squares to the total loss, as RETURNN's `L2` does. */
  weightDecay: number;
  /** In training, each call of the model sees it with Gaussian noise of this standard deviation. */
  noise: number;
  /** In training, each call of the model sees it with this share of its values dropped. */
  dropout: number;
  /** @internal A constant part of its values, which weight decay and dropout leave alone. */
  offset?: Float32Array;
  /** @internal Called before new values take the place of its own. */
  beforeAssign?: () => void;
  readonly #seed = nextSeed();
  #pending?: Float32Array;
  #variable?: tf.Variable;
  #perturbed?: tf.Tensor;

  constructor(dims: readonly Dim[], options: ParameterOptions = {}) {
    const dynamic = dims.find((dim) => !dim.isStatic);
    if (dynamic) throw new NnError(`a parameter needs static dims, but ${dynamic} is dynamic`);
    super(undefined, dims, "float32");
    this.name = "parameter";
    this.initial = options.initial ?? 0;
    this.trainable = options.trainable ?? true;
    this.weightDecay = options.weightDecay ?? 0;
    this.noise = options.noise ?? 0;
    this.dropout = options.dropout ?? 0;
  }

  /** Sets the values from a tensor with the same dims, or row-major in the order of `dims`. */
  assign(values: Tensor | ArrayLike<number>): void {
    const flat = values instanceof Tensor ? values.data(this.dims) : values;
    this.adopt(new Float32Array(flat));
  }

  /** @internal Like `assign`, but keeps the array instead of copying it. */
  adopt(values: Float32Array): void {
    const count = product(this.shape);
    if (values.length !== count) {
      throw new NnError(`${this} has ${count} values, but ${values.length} were given`);
    }
    this.beforeAssign?.();
    const variable = this.#variable;
    if (variable) tf.tidy(() => variable.assign(tf.tensor(values, this.shape)));
    else this.#pending = values;
  }

  /** @internal Takes over a tensor of its shape that is on the device. */
  adoptRaw(values: tf.Tensor): void {
    if (this.#variable) this.#variable.assign(values);
    else {
      this.#variable = tf.variable(values);
      abandoned.register(this, this.#variable, this);
    }
    values.dispose();
    this.#pending = undefined;
  }

  /** Frees the values now instead of at garbage collection. The parameter is as new again. */
  dispose(): void {
    abandoned.unregister(this);
    this.#variable?.dispose();
    this.#variable = this.#pending = undefined;
  }

  /** @internal */
  override get raw(): tf.Tensor {
    return this.#perturbed ?? this.variable;
  }

  /** @internal What an optimiser changes. */
  get variable(): tf.Variable {
    if (this.#variable) return this.#variable;
    requireBackend();
    this.adoptRaw(tf.tensor(this.hostValues(), this.shape, "float32"));
    return this.variable;
  }

  /** @internal `values` less its `offset`. */
  learnedPart(values: tf.Tensor = this.variable): tf.Tensor {
    return this.offset ? binary("sub", values, tf.tensor(this.offset, this.shape)) : values;
  }

  /** @internal Draws its noise and dropout, which hold until `settle`. To be called within a scope. */
  perturb(): void {
    const { noise, dropout, offset, shape } = this;
    if (!(dropout >= 0 && dropout < 1))
      throw new NnError(`the dropout rate ${dropout} of a parameter is not in [0, 1)`);
    if (!noise && !dropout) return;
    const place = { axes: drawAxes(this.dims), weight: this };
    let values: tf.Tensor = this.variable;
    if (noise) {
      const draw = { purpose: "noise", distribution: "normal", settings: [noise] } as const;
      const numbers = drawNumbers({ ...draw, ...place }).map((number) => number * noise);
      values = binary("add", values, tf.tensor(numbers, shape));
    }
    if (dropout) {
      values = binary("mul", this.learnedPart(values), drawMask(dropout, place));
      if (offset) values = binary("add", values, tf.tensor(offset, shape));
    }
    this.#perturbed = values;
  }

  /** @internal */
  settle(): void {
    this.#perturbed = undefined;
  }

  /** @internal */
  override moveToHost(): void {
    // A parameter outlives every scope.
  }

  /** @internal */
  override hostValues(): HostValues {
    if (this.#variable) return this.#variable.dataSync();
    if (!this.#pending) this.adopt(this.#initialValues());
    return this.#pending ?? new Float32Array();
  }

  #initialValues(): Float32Array {
    const { initial, shape } = this;
    if (typeof initial === "function") return initial(shape, randomSource(this.#seed));
    if (typeof initial === "number") return new Float32Array(product(shape)).fill(initial);
    return new Float32Array(initial);
  }
}
