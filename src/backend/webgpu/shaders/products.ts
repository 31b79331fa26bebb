import type { Primitives } from "../../primitives";
import { sizeOf } from "../../shapes";
import { compute } from "../store";
import { shader } from "./shader";

/** Products are summed in blocks of this many, which keeps the rounding of a long sum small. */
const block = 128;
const four = [0, 1, 2, 3];
const each = (write: (n: number) => string, separator = "\n"): string =>
  four.map(write).join(separator);

/** A thread computes four rows of four columns. Past an edge it repeats the last one, and drops it. */
const multiplying = shader({
  inputs: { a: "f32", b: "f32" },
  output: "f32",
  args: "rows depth columns depthStride columnStride",
  body: `
    let across = (columns + 3) / 4;
    let down = (rows + 3) / 4;
    let batch = i / across / down;
    let row = i / across % down * 4;
    let column = i % across * 4;
    let fromA = (batch * rows + min(row + vec4i(${four}), vec4i(rows - 1))) * depth;
    let fromB = batch * depth * columns + min(column + vec4i(${four}), vec4i(columns - 1)) * columnStride;
    var total = mat4x4f();
    for (var start = 0; start < depth; start += ${block}) {
      ${each((n) => `var sum${n} = vec4f();`)}
      for (var k = start; k < min(start + ${block}, depth); k++) {
        let at = fromB + k * depthStride;
        let right = vec4f(${each((n) => `b[at[${n}]]`, ", ")});
        ${each((n) => `sum${n} += a[fromA[${n}] + k] * right;`)}
      }
      total += mat4x4f(${each((n) => `sum${n}`, ", ")});
    }
    for (var r = 0; r < min(4, rows - row); r++) {
      for (var c = 0; c < min(4, columns - column); c++) {
        y[(batch * rows + row + r) * columns + column + c] = total[r][c];
      }
    }`,
});

/** Each output reads `depth` channels, and `groupOutputs` of them read the same ones. */
const convolving = shader({
  inputs: { x: "f32", weights: "f32" },
  output: "f32",
  args: `height width channels rows columns outputs windowRows windowColumns depth groupOutputs
    rowStride columnStride rowDilation columnDilation top left`,
  body: `
    let output = i % outputs;
    let pixel = i / outputs;
    let batch = pixel / columns / rows;
    var total = 0.0;
    for (var place = 0; place < windowRows * windowColumns; place++) {
      let row = pixel / columns % rows * rowStride + place / windowColumns * rowDilation - top;
      let column = pixel % columns * columnStride + place % windowColumns * columnDilation - left;
      if (row < 0 || row >= height || column < 0 || column >= width) { continue; }
      let fromX = ((batch * height + row) * width + column) * channels + output / groupOutputs * depth;
      var sum = 0.0;
      for (var k = 0; k < depth; k++) {
        sum += x[fromX + k] * weights[(place * depth + k) * outputs + output];
      }
      total += sum;
    }
    y[i] = total;`,
});

export const products = {
  matMul(a, b, transposeB, shape) {
    const batches = sizeOf(b.shape, 0, b.rank - 2);
    const [depth, columns] = [a.shape[a.rank - 1], shape[shape.length - 1]];
    const rows = a.size / depth / batches;
    const threads = batches * Math.ceil(rows / 4) * Math.ceil(columns / 4);
    const args = [rows, depth, columns, ...(transposeB ? [1, depth] : [columns, 1])];
    return compute(multiplying, [a, b], { shape, dtype: "float32", threads }, args);
  },

  conv2d(x, filter, { strides, dilations, padding, depthwise }, shape) {
    const [windowRows, windowColumns, channels, groupOutputs] = filter.shape;
    return compute(convolving, [x, filter], { shape, dtype: "float32" }, [
      ...[...x.shape.slice(1), ...shape.slice(1)],
      ...[windowRows, windowColumns, depthwise ? 1 : channels, groupOutputs],
      ...[...strides, ...dilations, padding[0][0], padding[1][0]],
    ]);
  },
} satisfies Partial<Primitives>;
