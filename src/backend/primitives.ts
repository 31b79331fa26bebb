import * as tf from "@tensorflow/tfjs-core";

export type Shape = readonly number[];
export type DType = "float32" | "int32" | "bool";
export type Padding = readonly (readonly [before: number, after: number])[];

export type Comparison = "equal" | "notEqual" | "less" | "lessEqual" | "greater" | "greaterEqual";
// prettier-ignore
export type PrimitiveBinary =
  | "add" | "sub" | "mul" | "div" | "floorDiv" | "mod" | "pow" | "maximum" | "minimum"
  | "and" | "or" | Comparison;
export type Predicate = "not" | "isFinite" | "isNaN" | "isInf";
// prettier-ignore
export type PrimitiveUnary =
  | "relu" | "relu6" | "elu" | "selu" | "softplus" | "softsign" | "sigmoid" | "tanh" | "exp"
  | "expm1" | "log" | "log1p" | "sqrt" | "rsqrt" | "square" | "abs" | "neg" | "sign" | "sin"
  | "cos" | "tan" | "floor" | "ceil" | "round" | "reciprocal" | "erf" | Predicate;
export type PrimitiveReduction = "sum" | "max" | "min" | "prod" | "argMax" | "argMin";

export interface Conv2dOptions {
  readonly strides: Shape;
  readonly dilations: Shape;
  readonly padding: Padding;
  /** The filter is [height, width, channels, multiplier]. */
  readonly depthwise: boolean;
}

/** A recurrent cell's way through a batch of sequences. */
export interface CellWalk {
  /** The projected input, [frames, sequences, features]. */
  readonly inputs: tf.Tensor;
  readonly recWeight: tf.Tensor;
  /** Each part is [sequences, features]. */
  readonly state: readonly tf.Tensor[];
  readonly direction: 1 | -1;
  /** Booleans, [frames, sequences, 1]. A frame that is false gives zeros, and leaves the state alone. */
  readonly mask?: tf.Tensor;
}

export interface LstmExtras {
  /** For the input, forget and output gate. */
  readonly peepholes?: readonly tf.Tensor[];
  readonly cellClip?: number;
  readonly projection?: tf.Tensor;
  /** The shares of the state that stay as they were, and whether the output is that state. */
  readonly zoneout?: { readonly cell: number; readonly output: number; readonly inOutput: boolean };
}

/**
 * What a back end supplies: forward computations on checked arguments with a non-empty result.
 * `shape` and `dtype` are those of the result. Gradients and edge cases are dealt with above.
 */
export interface Primitives {
  written(shape: Shape, write: (values: Float32Array) => void): tf.Tensor;
  reshape(x: tf.Tensor, shape: Shape): tf.Tensor;
  cast(x: tf.Tensor, dtype: DType): tf.Tensor;
  unary(op: PrimitiveUnary, x: tf.Tensor, dtype: DType): tf.Tensor;
  binary(op: PrimitiveBinary, a: tf.Tensor, b: tf.Tensor, shape: Shape, dtype: DType): tf.Tensor;
  where(condition: tf.Tensor, a: tf.Tensor, b: tf.Tensor, shape: Shape): tf.Tensor;
  reduce(mode: PrimitiveReduction, x: tf.Tensor, axis: number): tf.Tensor;
  /** Over the last axis. */
  softmax(x: tf.Tensor): tf.Tensor;
  cumsum(x: tf.Tensor, axis: number): tf.Tensor;
  topIndices(x: tf.Tensor, k: number): tf.Tensor;
  transpose(x: tf.Tensor, perm: Shape): tf.Tensor;
  broadcastTo(x: tf.Tensor, shape: Shape): tf.Tensor;
  concat(xs: readonly tf.Tensor[], axis: number, shape: Shape): tf.Tensor;
  slice(x: tf.Tensor, axis: number, start: number, step: number, shape: Shape): tf.Tensor;
  gather(x: tf.Tensor, indices: tf.Tensor, axis: number, batch: number, shape: Shape): tf.Tensor;
  scatterAdd(updates: tf.Tensor, indices: tf.Tensor, size: number): tf.Tensor;
  /** `b` is a matrix, or has the batch axes of `a`. */
  matMul(a: tf.Tensor, b: tf.Tensor, transposeB: boolean, shape: Shape): tf.Tensor;
  conv2d(x: tf.Tensor, filter: tf.Tensor, options: Conv2dOptions, shape: Shape): tf.Tensor;
  /** Waits for the work that was started, and throws if the device has failed. */
  readonly settle?: () => void;
  /** Makes room for that many bytes at once, where growing piece by piece is slow. */
  readonly reserve?: (bytes: number) => void;
  /** See cells.ts. Without these, or where they give nothing, a cell is made of the others. */
  readonly lstm?: (walk: CellWalk, extras: LstmExtras) => tf.Tensor[] | undefined;
  readonly gru?: (walk: CellWalk, candidateWeight: tf.Tensor) => tf.Tensor[] | undefined;
}

const byBackend = new Map<string, Primitives>();

export function registerPrimitives(backendName: string, implementation: Primitives): void {
  byBackend.set(backendName, implementation);
}

export function primitives(): Primitives {
  const implementation = byBackend.get(tf.getBackend());
  if (!implementation) throw new Error("No back end is ready: `await initBackend()` first.");
  return implementation;
}

/** Call it before trusting results, on a device whose faults show late. */
export function settle(): void {
  primitives().settle?.();
}
