import * as tf from "@tensorflow/tfjs-core";
import { primitives } from "./primitives";

export function isRecordingGradients(): boolean {
  return tf.engine().isTapeOn();
}

/**
 * Gives a computation its gradient. All of ours are defined this way, in terms of our own kernels,
 * because many of TensorFlow.js's are wrong or missing. `gradient` is asked for one input at a time.
 */
export function differentiable(
  inputs: readonly tf.Tensor[],
  forward: () => tf.Tensor,
  gradient: (dy: tf.Tensor, index: number, inputs: tf.Tensor[], y: tf.Tensor) => tf.Tensor,
): tf.Tensor {
  if (!isRecordingGradients()) return forward();
  const floats = inputs.flatMap((input, index) => (input.dtype === "float32" ? [index] : []));
  if (floats.length === 0) return constant(forward);
  const recorded = tf.customGrad((...args) => {
    const value = forward();
    (args.at(-1) as tf.GradSaveFunc)([value, ...inputs]);
    const gradFunc = (dy: tf.Tensor, [y, ...saved]: tf.Tensor[]): tf.Tensor[] =>
      floats.map((index) => tf.tidy(() => gradient(dy, index, saved, y)));
    return { value, gradFunc };
  });
  return recorded(...floats.map((index) => inputs[index]));
}

/**
 * Call this last in a function that is being differentiated. The tape frees no gradient until it is
 * through, so that a loop would leave one of each weight's size for every step. After this, each is
 * freed once it has been passed on or added to another.
 */
export function freeSpentGradients(): void {
  const reached = new Set<number>();
  const spent = new Set<tf.Tensor>();
  for (const node of tf.engine().state.activeTape) {
    const { gradient, inputs } = node;
    if (!gradient) continue;
    node.gradient = (dys) => {
      tf.dispose([...spent]);
      spent.clear();
      for (const dy of dys) if (dy) spent.add(dy);
      const lazy = Object.entries(gradient(dys)).map(([name, compute]) => [
        name,
        (): tf.Tensor => {
          const dx = compute();
          if (reached.has(inputs[name].id)) spent.add(dx);
          else spent.delete(dx);
          reached.add(inputs[name].id);
          return dx;
        },
      ]);
      return Object.fromEntries(lazy);
    };
  }
}

/** Computes a value through which no gradient flows. */
export function constant(forward: () => tf.Tensor): tf.Tensor {
  if (!isRecordingGradients()) return forward();
  const { state } = tf.engine();
  state.kernelDepth++;
  try {
    return forward();
  } finally {
    state.kernelDepth--;
  }
}

/** A second handle on the same values. */
export function alias(x: tf.Tensor): tf.Tensor {
  return primitives().reshape(x, x.shape);
}

export function stopGradient(x: tf.Tensor): tf.Tensor {
  // A zero gradient, as tf.grads fails on a result that is cut off from all its inputs.
  return differentiable(
    [x],
    () => alias(x),
    (dy) => tf.zeros(dy.shape),
  );
}

export function scaleGradient(x: tf.Tensor, factor: number): tf.Tensor {
  return differentiable(
    [x],
    () => alias(x),
    (dy) => primitives().binary("mul", dy, tf.scalar(factor), dy.shape, "float32"),
  );
}
