import * as tf from "@tensorflow/tfjs-core";
import { binary } from "./elementwise";
import { asDType, broadcastTo, filled, inverseOrder, kernel, reshape, transpose } from "./layout";
import { primitives, type Shape } from "./primitives";
import { reduce } from "./reduce";
import { axesOf, broadcastShapes, sameShape, sizeOf, withRank } from "./shapes";

/** [..., m, k] times [..., k, n], or times [..., n, k] with `transposeB`. Batch axes broadcast. */
export function matMul(
  a: tf.Tensor,
  b: tf.Tensor,
  { transposeB = false }: { transposeB?: boolean } = {},
): tf.Tensor {
  const [k, n] = transposeB ? b.shape.slice(-2).reverse() : b.shape.slice(-2);
  if (a.rank < 2 || b.rank < 2 || a.shape.at(-1) !== k) {
    throw new RangeError(
      `Cannot multiply [${a.shape}] by [${b.shape}]${transposeB ? " transposed" : ""}.`,
    );
  }
  if (a.dtype !== "float32" || b.dtype !== "float32") {
    return tf.tidy(() =>
      a.dtype === "float32" || b.dtype === "float32"
        ? matMul(asDType(a, "float32"), asDType(b, "float32"), { transposeB })
        : integerMatMul(a, transposeB ? b : swapLastAxes(b)),
    );
  }
  if (b.rank > 2 && !sameShape(a.shape.slice(0, -2), b.shape.slice(0, -2))) {
    return tf.tidy(() => broadcastMatMul(a, b, transposeB));
  }
  const shape = a.shape.with(-1, n);
  const forward = (): tf.Tensor =>
    k === 0 ? filled(shape, 0) : primitives().matMul(a, b, transposeB, shape);
  return kernel(shape, "float32", [a, b], forward, (dy, index, [left, right]) => {
    if (index === 0) return matMul(dy, right, { transposeB: !transposeB });
    const rows = (x: tf.Tensor): tf.Tensor =>
      b.rank > 2 ? x : reshape(x, [sizeOf(x.shape, 0, x.rank - 1), x.shape[x.rank - 1]]);
    const [first, second] = transposeB ? [dy, left] : [left, dy];
    return matMul(swapLastAxes(rows(first)), rows(second));
  });
}

function swapLastAxes(x: tf.Tensor): tf.Tensor {
  return transpose(x, [...axesOf(x.shape).slice(0, -2), x.rank - 1, x.rank - 2]);
}

/** Exact, where floats would round above 2^24. */
function integerMatMul(a: tf.Tensor, transposedB: tf.Tensor): tf.Tensor {
  const rows = reshape(a, a.shape.toSpliced(-1, 0, 1));
  const columns = reshape(transposedB, transposedB.shape.toSpliced(-2, 0, 1));
  return reduce("sum", binary("mul", rows, columns), -1);
}

/** Batch axes that only `a` has join its rows, so that `b` is never copied. */
function broadcastMatMul(a: tf.Tensor, b: tf.Tensor, transposeB: boolean): tf.Tensor {
  const batch = broadcastShapes(a.shape.slice(0, -2), b.shape.slice(0, -2));
  const batchOfB = withRank(b.shape.slice(0, -2), batch.length);
  const shared = axesOf(batch).filter((axis) => batchOfB[axis] !== 1);
  const rowAxes = [...axesOf(batch).filter((axis) => batchOfB[axis] === 1), batch.length];
  const whole = broadcastTo(a, [...batch, ...a.shape.slice(-2)]);
  const sizes = (axes: Shape): number[] => axes.map((axis) => whole.shape[axis]);
  const order = [...shared, ...rowAxes, batch.length + 1];
  const left = reshape(transpose(whole, order), [
    ...sizes(shared),
    sizeOf(sizes(rowAxes)),
    a.shape[a.rank - 1],
  ]);
  const product = matMul(left, reshape(b, [...sizes(shared), ...b.shape.slice(-2)]), {
    transposeB,
  });
  const shape = [...sizes(shared), ...sizes(rowAxes), product.shape[product.rank - 1]];
  return transpose(reshape(product, shape), inverseOrder(order));
}
