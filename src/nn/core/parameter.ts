import { tf } from "../../backend";
import { NnError } from "./context";
import { requireBackend } from "./device";
import type { Dim } from "./dim";
import { type HostValues, product } from "./host";
import { nextSeed, type Random, randomSource } from "./random";
import { Tensor } from "./tensor";

/** Draws a parameter's first values, row-major over `shape`. */
export type Initializer = (shape: readonly number[], random: Random) => Float32Array;

/** An initialiser, one value for all entries, or all values row-major. */
export type Initial = Initializer | number | ArrayLike<number>;

export interface ParameterOptions {
  readonly initial?: Initial;
  readonly trainable?: boolean;
  readonly weightDecay?: number;
}

const abandoned = new FinalizationRegistry<tf.Variable>((variable) => variable.dispose());

/** A tensor that a module owns. It takes no memory until it is used or assigned. */
export class Parameter extends Tensor {
  initial: Initial;
  trainable: boolean;
  /** Adds `weightDecay` times the sum of squares to the total loss, as RETURNN's `L2` does. */
  weightDecay: number;
  readonly #seed = nextSeed();
  #pending?: Float32Array;
  #variable?: tf.Variable;

  constructor(dims: readonly Dim[], options: ParameterOptions = {}) {
    const dynamic = dims.find((dim) => !dim.isStatic);
    if (dynamic) throw new NnError(`a parameter needs static dims, but ${dynamic} is dynamic`);
    super(undefined, dims, "float32");
    this.name = "parameter";
    this.initial = options.initial ?? 0;
    this.trainable = options.trainable ?? true;
    this.weightDecay = options.weightDecay ?? 0;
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
  override get raw(): tf.Variable {
    if (this.#variable) return this.#variable;
    requireBackend();
    this.adoptRaw(tf.tensor(this.hostValues(), this.shape, "float32"));
    return this.raw;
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
