// A long axis is reduced in several passes, each of which takes it in pieces, one to a thread.
import * as tf from "@tensorflow/tfjs-core";
import type { PrimitiveBinary, Primitives, Shape } from "../../primitives";
import { around } from "../../shapes";
import { compute, reshapeInPlace } from "../store";
import { binaryExpression, elementwise } from "./elementwise";
import { type Scalar, scalarOf, variants } from "./shader";

const pieceSize = 64;
/** How many sorted runs become one in a pass of `topIndices`. */
const runsMerged = 16;

const folds = { sum: "add", prod: "mul", max: "maximum", min: "minimum" } as const;

/** Thread `i` takes the entries from `start` to `end` of the axis; entry 0 of it is at `base`. */
const piece = `
  let pieces = (size + ${pieceSize - 1}) / ${pieceSize};
  let row = i / inner / pieces;
  let base = row * size * inner + i % inner;
  let start = i / inner % pieces * ${pieceSize};
  let end = min(start + ${pieceSize}, size);`;

const folding = variants((op: PrimitiveBinary, type: Scalar) => ({
  inputs: { x: type },
  output: type,
  args: "size inner",
  body: `${piece}
    var a = x[base + start * inner];
    for (var n = start + 1; n < end; n++) {
      let b = x[base + n * inner];
      a = ${binaryExpression(op, type)};
    }
    y[i] = a;`,
}));

/** Larger is better. In both directions NaN is the worst. */
function keyFunction(type: Scalar, descending: boolean): string {
  const key =
    type === "f32" ? `sortKey(${descending ? "" : "-"}x[at])` : `${descending ? "" : "~"}x[at]`;
  return `fn keyAt(at: i32) -> i32 { return ${key}; }`;
}

/** The candidates are the winners of the pass before; in the first pass, all entries. */
const pickingBest = variants((type: Scalar, largest: boolean) => ({
  inputs: { x: type, candidates: "i32" },
  output: "i32",
  args: "size inner whole",
  functions: keyFunction(type, largest),
  body: `${piece}
    var best = -1;
    var bestKey = 0;
    for (var n = start; n < end; n++) {
      let index = select(candidates[base + n * inner], n, size == whole);
      let key = keyAt((row * whole + index) * inner + i % inner);
      if (best < 0 || key > bestKey) { best = index; bestKey = key; }
    }
    y[i] = best;`,
}));

/**
 * A run lists the best `kept` of `span` neighbours, in order. Each of its entries finds its place
 * in the merged run by counting, with a binary search in every run, those that come before it.
 */
const merging = variants((type: Scalar) => ({
  inputs: { x: type, runs: "i32" },
  output: "i32",
  args: "size span count kept mergedCount mergedKept",
  functions: keyFunction(type, true),
  body: `
    let row = i / kept / count;
    let run = i / kept % count;
    if (i % kept >= size - run * span) { return; }
    let index = select(runs[i], run, span == 1);
    let key = keyAt(row * size + index);
    let merged = run / ${runsMerged};
    var place = 0;
    for (var other = merged * ${runsMerged}; other < min((merged + 1) * ${runsMerged}, count); other++) {
      var low = 0;
      var high = min(kept, size - other * span);
      while (low < high) {
        let middle = (low + high) >> 1;
        let rival = select(runs[(row * count + other) * kept + middle], other, span == 1);
        let rivalKey = keyAt(row * size + rival);
        if (rivalKey > key || (rivalKey == key && rival < index)) { low = middle + 1; }
        else { high = middle; }
      }
      place += low;
    }
    if (place < mergedKept) { y[(row * mergedCount + merged) * mergedKept + place] = index; }`,
}));

const accumulating = variants((type: Scalar) => ({
  inputs: { x: type },
  output: type,
  args: "size inner",
  body: `
    var sum = ${type}();
    for (var n = 0; n < size; n++) {
      let at = (i / inner * size + n) * inner + i % inner;
      sum += x[at];
      y[at] = sum;
    }`,
}));

const reduce: Primitives["reduce"] = (mode, x, axis) =>
  tf.tidy(() => {
    const [outer, whole, inner] = around(x.shape, axis);
    const type = scalarOf(x.dtype);
    let [result, size] = [x, whole];
    do {
      const shape = [outer, Math.ceil(size / pieceSize), inner];
      result =
        mode === "argMax" || mode === "argMin"
          ? compute(pickingBest(type, mode === "argMax"), [x, result], { shape, dtype: "int32" }, [
              size,
              inner,
              whole,
            ])
          : compute(folding(folds[mode], type), [result], { shape, dtype: x.dtype }, [size, inner]);
      size = shape[1];
    } while (size > 1);
    return reshapeInPlace(result, x.shape.toSpliced(axis, 1));
  });

export const reductions = {
  reduce,

  softmax: (x) =>
    tf.tidy(() => {
      const column: Shape = x.shape.with(-1, 1);
      const byRow = (op: "sub" | "div", y: tf.Tensor, mode: "max" | "sum"): tf.Tensor => {
        const reduced = reshapeInPlace(reduce(mode, y, y.rank - 1), column);
        return elementwise.binary(op, y, reduced, y.shape, "float32");
      };
      return byRow("div", elementwise.unary("exp", byRow("sub", x, "max"), "float32"), "sum");
    }),

  cumsum(x, axis) {
    const [outer, size, inner] = around(x.shape, axis);
    const result = { shape: x.shape, dtype: x.dtype, threads: outer * inner };
    return compute(accumulating(scalarOf(x.dtype)), [x], result, [size, inner]);
  },

  topIndices: (x, k) =>
    tf.tidy(() => {
      const [rows, size] = around(x.shape, x.rank - 1);
      const runsOf = (span: number): Shape => [Math.ceil(size / span), Math.min(span, k)];
      let [runs, span] = [x, 1];
      do {
        const [before, after] = [runsOf(span), runsOf(span * runsMerged)];
        const result = { shape: [rows, ...after], dtype: "int32", threads: runs.size } as const;
        const args = [size, span, ...before, ...after];
        runs = compute(merging(scalarOf(x.dtype)), [x, runs], result, args);
        span *= runsMerged;
      } while (span < size);
      return reshapeInPlace(runs, x.shape.with(-1, k));
    }),
} satisfies Partial<Primitives>;
