import type { tf } from "../../backend";
import { context, modulePath, NnError } from "./context";
import { requireBackend } from "./device";
import type { Dim } from "./dim";
import { type DType, sameValues } from "./host";
import { interceptable } from "./intercept";
import { operations } from "./operations";
import { scope } from "./scope";
import { Tensor } from "./tensor";

/** One run of a primitive. The tensors can be read only during the call that reports it. */
export interface PrimitiveCall {
  readonly name: string;
  readonly inputs: readonly Tensor[];
  readonly options: Readonly<Record<string, unknown>>;
  readonly outputs: readonly Tensor[];
  readonly modulePath: string;
  /** The step of each stepping loop around the call, outermost first. */
  readonly loopSteps: readonly number[];
}

export type Observer = (call: PrimitiveCall) => void;

let observer: Observer | undefined;

/** Runs `compute` and reports every primitive in it; with no observer, hides them. */
export function observe<T>(newObserver: Observer | undefined, compute: () => T): T {
  const outer = observer;
  observer = newObserver;
  try {
    return compute();
  } finally {
    observer = outer;
  }
}

/**
 * Every tensor that nn computes comes from here. `compute` must use the inputs it is handed:
 * they have been moved to a common beam, and their lengths are the current ones.
 */
export function primitive<Result extends Tensor | Tensor[]>(
  name: string,
  given: readonly Tensor[],
  options: Readonly<Record<string, unknown>>,
  compute: (...inputs: Tensor[]) => Result,
): Result {
  return interceptable("primitive", [name, given, options], () =>
    runPrimitive(name, given, options, compute),
  );
}

function runPrimitive<Result extends Tensor | Tensor[]>(
  name: string,
  given: readonly Tensor[],
  options: Readonly<Record<string, unknown>>,
  compute: (...inputs: Tensor[]) => Result,
): Result {
  requireBackend();
  return scope(() => {
    bindInputs(name, given);
    const inputs = operations.toNewestBeam(given);
    const watching = observer;
    const result = watching ? observe(undefined, () => compute(...inputs)) : compute(...inputs);
    const outputs: Tensor[] = result instanceof Tensor ? [result] : result;
    for (const output of outputs) if (!inputs.includes(output)) output.name = name;
    if (watching) {
      const place = { modulePath: modulePath(), loopSteps: [...context.loopSteps] };
      observe(undefined, () => watching({ name, inputs, options, outputs, ...place }));
    }
    return result;
  });
}

/** A function made of primitives: frees what lies between them, and binds the inputs' lengths. */
export function composite<T>(
  name: string,
  inputs: readonly Tensor[],
  compute: () => T,
  options?: object,
): T {
  return scope(() => {
    bindInputs(name, inputs);
    return interceptable("composite", [name, inputs, options], compute);
  });
}

/** Names the axes of a kernel's result. */
export function wrap(raw: tf.Tensor, dims: readonly Dim[], sparseDim?: Dim): Tensor {
  const result = new Tensor(raw, dims, raw.dtype as DType, sparseDim);
  if (!sameValues(result.shape, raw.shape)) {
    const expected = dims.map((dim) => `${dim.name}=${dim.size}`).join(", ");
    throw new NnError(`a result of shape [${raw.shape.join(", ")}] does not fit [${expected}]`);
  }
  return result;
}

function bindInputs(name: string, inputs: readonly Tensor[]): void {
  inputs.forEach((input, index) => {
    if (!(input instanceof Tensor)) {
      throw new NnError(`${name} needs a tensor, but got ${describeValue(input)}`);
    }
    input.bindDims();
    if (index > 0) checkSameBatch(name, inputs[index - 1], input);
  });
}

function describeValue(value: unknown): string {
  if (value === undefined) return "undefined; is an input or a target missing?";
  return Array.isArray(value)
    ? "an array; was a [tensor, dim] pair not taken apart?"
    : typeof value;
}

function checkSameBatch(name: string, a: Tensor, b: Tensor): void {
  a.dims.forEach((dim, axis) => {
    if (dim.isStatic) return;
    const left = a.extents[axis];
    const right = b.extents[b.dims.findIndex((other) => other.equals(dim))];
    if (!right || left === right) return;
    const [first, second] = [left.lengths?.values, right.lengths?.values];
    if (left.size === right.size && (!first || !second || sameValues(first, second))) return;
    const [one, other] = left.size === right.size ? [first, second] : [left.size, right.size];
    throw new NnError(
      `${name}: dim ${dim} measures ${one} in ${a} but ${other} in ${b}; ` +
        "are they from different batches?",
    );
  });
}
