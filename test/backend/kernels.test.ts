// Each kernel against its definition, at random ranks, dtypes and empty shapes.
import fc from "fast-check";
import * as K from "../../src/backend";
import {
  arrayOf,
  broadcasting,
  dtypes,
  expectDefinition,
  expectKernel,
  indicesOf,
  jointShape,
  onEachBackend,
  property,
  sample,
  shapes,
  shapeWithAxis,
  sizeOf,
  tensorOf,
} from "./reference";

const sum = (values) => values.reduce((a, b) => a + b, 0);
const logSumExp = (values) => Math.log(sum(values.map(Math.exp)));
const along = (x, index, axis) =>
  Array.from({ length: x.shape[axis] }, (_, i) => x.at(index.with(axis, i)));
const widest = (...arrays) =>
  arrays.some(({ dtype }) => dtype === "float32") ? "float32" : "int32";

function erf(x) {
  let [term, total] = [x, x];
  for (let n = 1; n < 60; n++) total += (term *= (-x * x) / n) / (2 * n + 1);
  return (2 / Math.sqrt(Math.PI)) * total;
}

const binaries = {
  add: (a, b) => a + b,
  sub: (a, b) => a - b,
  mul: (a, b) => a * b,
  div: (a, b) => a / b,
  floorDiv: (a, b) => Math.floor(a / b),
  mod: (a, b) => a - b * Math.floor(a / b),
  pow: Math.pow,
  maximum: Math.max,
  minimum: Math.min,
  squaredDifference: (a, b) => (a - b) ** 2,
  logAddExp: (a, b) => logSumExp([a, b]),
  equal: (a, b) => a === b,
  notEqual: (a, b) => a !== b,
  less: (a, b) => a < b,
  lessEqual: (a, b) => a <= b,
  greater: (a, b) => a > b,
  greaterEqual: (a, b) => a >= b,
  and: (a, b) => !!a && !!b,
  or: (a, b) => !!a || !!b,
};

const unaries = {
  relu: (x) => Math.max(x, 0),
  relu6: (x) => Math.min(Math.max(x, 0), 6),
  elu: (x) => (x > 0 ? x : Math.exp(x) - 1),
  selu: (x) => 1.050700987 * (x > 0 ? x : 1.673263242 * (Math.exp(x) - 1)),
  gelu: (x) => (x * (1 + erf(x / Math.SQRT2))) / 2,
  swish: (x) => x / (1 + Math.exp(-x)),
  softplus: (x) => logSumExp([0, x]),
  softsign: (x) => x / (1 + Math.abs(x)),
  sigmoid: (x) => 1 / (1 + Math.exp(-x)),
  logSigmoid: (x) => -logSumExp([0, -x]),
  rsqrt: (x) => x ** -0.5,
  square: (x) => x * x,
  neg: (x) => -x,
  reciprocal: (x) => 1 / x,
  erf,
  ...Object.fromEntries(
    "tanh exp expm1 log log1p sqrt abs sign sin cos tan floor ceil round"
      .split(" ")
      .map((name) => [name, Math[name]]),
  ),
};

const reductions = {
  sum,
  mean: (v) => sum(v) / v.length,
  prod: (v) => v.reduce((a, b) => a * b, 1),
  logSumExp,
  max: (v) => Math.max(...v),
  min: (v) => Math.min(...v),
  any: (v) => v.some(Boolean),
  all: (v) => v.every(Boolean),
  argMax: (v) => v.indexOf(Math.max(...v)),
  argMin: (v) => v.indexOf(Math.min(...v)),
};

function reducedDType(mode, dtype) {
  if (mode === "mean" || mode === "logSumExp") return "float32";
  if (mode === "any" || mode === "all") return "bool";
  if (mode.startsWith("arg")) return "int32";
  return dtype === "bool" && (mode === "sum" || mode === "prod") ? "int32" : dtype;
}

const windowAxis = fc.record({
  length: fc.integer({ min: 1, max: 6 }),
  size: fc.integer({ min: 1, max: 3 }),
  stride: fc.constantFrom(1, 1, 2, 3),
  dilation: fc.constantFrom(1, 1, 1, 2),
  padding: fc.tuple(fc.nat(2), fc.nat(2)),
});
const windowAxes = fc.array(windowAxis, { minLength: 1, maxLength: 3 });
const optionsOf = (axes) => ({
  size: axes.map((a) => a.size),
  strides: axes.map((a) => a.stride),
  dilations: axes.map((a) => a.dilation),
  padding: axes.map((a) => a.padding),
});
const countsOf = (axes) =>
  axes.map((a) =>
    Math.max(0, Math.ceil((a.length + sum(a.padding) - (a.size - 1) * a.dilation) / a.stride)),
  );
/** The places of a window that are not padding, each with its position in the input. */
const tapsOf = (axes, window) =>
  indicesOf(axes.map((a) => a.size))
    .map((place) => [
      place,
      axes.map((a, i) => window[i] * a.stride + place[i] * a.dilation - a.padding[0]),
    ])
    .filter(([, position]) => position.every((at, i) => at >= 0 && at < axes[i].length));

onEachBackend(() => {
  for (const [op, apply] of Object.entries(binaries)) {
    const numbers = fc.constantFrom("float32", "float32", "int32");
    const types = op === "and" || op === "or" || op === "equal" ? dtypes : numbers;
    property(op, broadcasting(2), types, types, ([left, right], typeA, typeB) => {
      let inputs = [sample(left, typeA), sample(right, typeB, 2.3)];
      if (op === "pow")
        inputs = inputs.map((x) => arrayOf(x.shape, (i) => Math.abs(x.at(i)), x.dtype));
      const dtype =
        typeof apply(1, 1) === "boolean"
          ? "bool"
          : op === "div" || op === "logAddExp"
            ? "float32"
            : widest(...inputs);
      expectDefinition(
        (a, b) => K.binary(op, a, b),
        inputs,
        (a, b) => arrayOf(jointShape(left, right), (i) => apply(a.at(i), b.at(i)), dtype),
      );
    });
  }

  test.each(Object.keys(unaries))("%s", (op) => {
    const isPartial = ["log", "log1p", "sqrt", "rsqrt"].includes(op);
    const keepsIntegers = "relu relu6 square abs neg sign floor ceil round".split(" ").includes(op);
    for (const [shape, dtype] of [
      [[2, 1, 1, 1, 1, 1, 2, 3], "float32"],
      [[], "float32"],
      [[0, 2], "float32"],
      [[5], "int32"],
    ]) {
      const source = sample(shape, dtype);
      const x = arrayOf(
        shape,
        (i) => (isPartial ? Math.abs(source.at(i)) : Math.min(3, Math.max(-3, source.at(i)))),
        dtype,
      );
      expectDefinition(
        (y) => K.unary(op, y),
        [x],
        (y) => arrayOf(shape, (i) => unaries[op](y.at(i)), keepsIntegers ? dtype : "float32"),
      );
    }
  });

  property("where", broadcasting(3), dtypes, (all, dtype) => {
    const flags = sample(all[0], "bool");
    expectDefinition(
      (a, b) => K.tf.tidy(() => K.where(tensorOf(flags), a, b)),
      [sample(all[1], dtype), sample(all[2], dtype, 2)],
      (a, b) => arrayOf(jointShape(...all), (i) => (flags.at(i) ? a : b).at(i), dtype),
    );
  });

  property("cast", shapes(), dtypes, dtypes, (shape, from, to) => {
    const convert = { float32: Number, int32: Math.trunc, bool: Boolean }[to];
    expectDefinition(
      (x) => K.cast(x, to),
      [sample(shape, from)],
      (x) => arrayOf(shape, (i) => convert(x.at(i)), to),
    );
  });

  for (const [mode, fold] of Object.entries(reductions)) {
    const cases = shapes().chain((shape) =>
      fc.tuple(fc.constant(shape), fc.subarray([...shape.keys()])),
    );
    property(`reduce ${mode}`, cases, dtypes, ([shape, axes], dtype) => {
      const inner = axes.map((axis) => shape[axis]);
      const kept = [...shape.keys()].filter((axis) => !axes.includes(axis));
      fc.pre(sizeOf(inner) > 0 || ["sum", "prod", "any", "all"].includes(mode));
      fc.pre(mode !== "prod" || sizeOf(inner) < 12);
      const merge = (i, j) =>
        shape.map((_, axis) =>
          axes.includes(axis) ? j[axes.indexOf(axis)] : i[kept.indexOf(axis)],
        );
      expectDefinition(
        (x) => K.reduce(mode, x, axes),
        [sample(shape, dtype)],
        (x) =>
          arrayOf(
            kept.map((axis) => shape[axis]),
            (i) => fold(indicesOf(inner).map((j) => x.at(merge(i, j)))),
            reducedDType(mode, dtype),
          ),
      );
    });
  }

  property("softmax and logSoftmax", shapeWithAxis, ([shape, axis]) => {
    const logOf = (x, i) => x.at(i) - logSumExp(along(x, i, axis));
    expectDefinition(
      (x) => K.logSoftmax(x, axis),
      [sample(shape)],
      (x) => arrayOf(shape, (i) => logOf(x, i)),
    );
    expectDefinition(
      (x) => K.softmax(x, axis),
      [sample(shape)],
      (x) => arrayOf(shape, (i) => Math.exp(logOf(x, i))),
    );
  });

  property("cumsum", shapeWithAxis, dtypes, ([shape, axis], dtype) => {
    expectDefinition(
      (x) => K.cumsum(x, axis),
      [sample(shape, dtype)],
      (x) => arrayOf(shape, (i) => sum(along(x, i, axis).slice(0, i[axis] + 1)), widest(x)),
    );
  });

  property(
    "topK",
    shapes(0, 6),
    fc.constantFrom(1, 7, 300),
    fc.nat(),
    dtypes,
    (outer, length, draw, dtype) => {
      fc.pre(sizeOf(outer) * length < 700);
      const [shape, k] = [[...outer, length], length - (draw % Math.min(length + 1, 80))];
      const x = sample(shape, dtype);
      const orders = arrayOf(outer, (_, row) => row);
      const sorted = orders.values.map((row) =>
        [...Array(length).keys()].sort(
          (i, j) => x.values[row * length + j] - x.values[row * length + i],
        ),
      );
      const indices = arrayOf(
        [...outer, k],
        (i) => sorted[orders.at(i.slice(0, -1))][i.at(-1)],
        "int32",
      );
      expectKernel((y) => K.tf.tidy(() => K.topK(y, k).indices), [x], indices);
      expectDefinition(
        (y) => K.tf.tidy(() => K.topK(y, k).values),
        [x],
        (y) => arrayOf(indices.shape, (i) => y.at(i.with(-1, indices.at(i))), dtype),
      );
    },
  );

  const orders = shapes().chain((shape) =>
    fc.tuple(
      fc.constant(shape),
      fc.shuffledSubarray([...shape.keys()], { minLength: shape.length }),
    ),
  );
  property("transpose", orders, dtypes, ([shape, perm], dtype) => {
    expectDefinition(
      (x) => K.transpose(x, perm),
      [sample(shape, dtype)],
      (x) =>
        arrayOf(
          perm.map((axis) => shape[axis]),
          (i) => x.at(shape.map((_, axis) => i[perm.indexOf(axis)])),
          dtype,
        ),
    );
  });

  property("broadcastTo", broadcasting(2), dtypes, ([own, other], dtype) => {
    const shape = jointShape(own, other);
    expectDefinition(
      (x) => K.broadcastTo(x, shape),
      [sample(own, dtype)],
      (x) => arrayOf(shape, x.at, dtype),
    );
  });

  property("concat", shapeWithAxis, fc.nat(2), dtypes, ([shape, axis], extra, dtype) => {
    expectDefinition(
      (a, b) => K.concat([a, b], axis),
      [sample(shape, dtype), sample(shape.with(axis, extra), dtype, 2)],
      (a, b) =>
        arrayOf(
          shape.with(axis, shape[axis] + extra),
          (i) => (i[axis] < shape[axis] ? a.at(i) : b.at(i.with(axis, i[axis] - shape[axis]))),
          dtype,
        ),
    );
  });

  property(
    "slice",
    shapeWithAxis,
    fc.nat(5),
    fc.nat(6),
    fc.constantFrom(1, 2, 4, -1, -2, -4),
    dtypes,
    ([outer, axis], start, stop, step, dtype) => {
      const [shape, end] = [outer.with(axis, 6), step > 0 ? stop : stop - 1];
      const taken = [];
      for (let at = start; step > 0 ? at < end : at > end; at += step) taken.push(at);
      expectDefinition(
        (x) => K.slice(x, axis, start, end, step),
        [sample(shape, dtype)],
        (x) =>
          arrayOf(shape.with(axis, taken.length), (i) => x.at(i.with(axis, taken[i[axis]])), dtype),
      );
    },
  );

  property(
    "pad",
    shapeWithAxis,
    fc.nat(2),
    fc.nat(2),
    dtypes,
    ([shape, axis], before, after, dtype) => {
      const pairs = shape.map((_, own) =>
        own === axis ? [before, after] : [Number(own === 0), 0],
      );
      expectDefinition(
        (x) => K.pad(x, pairs, 1),
        [sample(shape, dtype)],
        (x) =>
          arrayOf(
            shape.map((size, own) => size + sum(pairs[own])),
            (i) => {
              const source = i.map((at, own) => at - pairs[own][0]);
              return source.every((at, own) => at >= 0 && at < shape[own]) ? x.at(source) : 1;
            },
            dtype,
          ),
      );
    },
  );

  property(
    "gather",
    shapeWithAxis,
    shapes(0, 2),
    fc.nat(),
    dtypes,
    ([shape, axis], own, draw, dtype) => {
      fc.pre(shape[axis] > 0);
      const batch = draw % (axis + 1);
      const indices = arrayOf(
        [...shape.slice(0, batch), ...own],
        (_, i) => ((i * i + draw) % 7) % shape[axis],
        "int32",
      );
      expectDefinition(
        (x) => K.tf.tidy(() => K.gather(x, tensorOf(indices), axis, batch)),
        [sample(shape, dtype)],
        (x) =>
          arrayOf(
            shape.toSpliced(axis, 1, ...own),
            (i) =>
              x.at(
                i.toSpliced(
                  axis,
                  own.length,
                  indices.at([...i.slice(0, batch), ...i.slice(axis, axis + own.length)]),
                ),
              ),
            dtype,
          ),
      );
    },
  );

  property(
    "scatterAdd and oneHot",
    shapes(3, 3),
    fc.integer({ min: 1, max: 4 }),
    dtypes,
    (shape, size, dtype) => {
      const indices = arrayOf(shape.slice(0, 2), (_, i) => (i * i) % size, "int32");
      expectDefinition(
        (x) => K.tf.tidy(() => K.scatterAdd(x, tensorOf(indices), size)),
        [sample(shape, dtype)],
        (x) =>
          arrayOf(
            shape.with(1, size),
            (i) => sum(along(x, i, 1).filter((_, n) => indices.at([i[0], n]) === i[1])),
            widest(x),
          ),
      );
      expectKernel(
        (x) => K.oneHot(x, 2),
        [indices],
        arrayOf([...indices.shape, 2], (i) => indices.at(i.slice(0, 2)) === i[2]),
      );
    },
  );

  const side = fc.constantFrom(0, 1, 2, 3, 5, 9, 17);
  property(
    "matMul",
    broadcasting(2, 4),
    side,
    side,
    side,
    fc.boolean(),
    dtypes,
    ([left, right], m, k, n, transposeB, dtype) => {
      const batch = jointShape(left, right);
      fc.pre(sizeOf(batch) * m * k * n < 3000);
      const inputs = [
        sample([...left, m, k], dtype),
        sample([...right, ...(transposeB ? [n, k] : [k, n])], dtype, 2),
      ];
      expectDefinition(
        (a, b) => K.matMul(a, b, { transposeB }),
        inputs,
        (a, b) =>
          arrayOf(
            [...batch, m, n],
            (i) =>
              sum(
                Array.from(
                  { length: k },
                  (_, j) =>
                    a.at(i.with(-1, j)) *
                    b.at(transposeB ? [...i.toSpliced(-2, 1), j] : i.with(-2, j)),
                ),
              ),
            widest(a),
          ),
      );
    },
  );

  const few = fc.integer({ min: 1, max: 2 });
  const expectConv = (axes, batch, groups, channels, outputs) => {
    const options = { ...optionsOf(axes), groups };
    const inputs = [
      sample([batch, ...axes.map((a) => a.length), groups * channels]),
      sample([...options.size, channels, groups * outputs], "float32", 2),
    ];
    expectDefinition(
      (x, filter) => K.conv(x, filter, options),
      inputs,
      (x, filter) =>
        arrayOf([batch, ...countsOf(axes), groups * outputs], (i) => {
          const first = Math.floor(i.at(-1) / outputs) * channels;
          return sum(
            tapsOf(axes, i.slice(1)).flatMap(([place, position]) =>
              Array.from(
                { length: channels },
                (_, c) => x.at([i[0], ...position, first + c]) * filter.at([...place, c, i.at(-1)]),
              ),
            ),
          );
        }),
    );
  };
  property("conv", windowAxes, few, few, few, few, expectConv);
  property(
    "conv of each channel alone",
    windowAxes.filter((axes) => axes.length < 3),
    (axes) => expectConv(axes, 2, 4, 1, 1),
  );

  property("transposedConv", windowAxes, few, few, (axes, channels, outputs) => {
    const { size, strides } = optionsOf(axes);
    const spatial = axes.map((a) => Math.min(3, a.length));
    expectDefinition(
      (x, filter) => K.transposedConv(x, filter, { strides }),
      [sample([2, ...spatial, channels]), sample([...size, outputs, channels], "float32", 2)],
      (x, filter) =>
        arrayOf([2, ...spatial.map((n, i) => (n - 1) * strides[i] + size[i]), outputs], (i) =>
          sum(
            indicesOf([...spatial, channels]).map((source) => {
              const place = spatial.map((_, axis) => i[axis + 1] - source[axis] * strides[axis]);
              const isInside = place.every((at, axis) => at >= 0 && at < size[axis]);
              return isInside
                ? x.at([i[0], ...source]) * filter.at([...place, i.at(-1), source.at(-1)])
                : 0;
            }),
          ),
        ),
    );
  });

  property("pool", windowAxes, fc.constantFrom("max", "avg"), (axes, mode) => {
    fc.pre(indicesOf(countsOf(axes)).every((window) => tapsOf(axes, window).length > 0));
    expectDefinition(
      (x) => K.pool(x, { mode, ...optionsOf(axes) }),
      [sample([2, ...axes.map((a) => a.length), 2])],
      (x) =>
        arrayOf([2, ...countsOf(axes), 2], (i) =>
          reductions[mode === "max" ? "max" : "mean"](
            tapsOf(axes, i.slice(1)).map(([, position]) => x.at([i[0], ...position, i.at(-1)])),
          ),
        ),
    );
  });

  const sequence = fc.record({ length: fc.nat(4), labels: fc.array(fc.nat(1), { maxLength: 3 }) });
  property(
    "ctcLoss sums over all paths",
    fc.tuple(sequence, sequence),
    fc.boolean(),
    (batch, mergeRepeated) => {
      const collapse = (path) =>
        path.filter((label, t) => label !== 2 && !(mergeRepeated && label === path[t - 1]));
      const paths = batch.map(({ length, labels }) =>
        indicesOf(Array(length).fill(3)).filter((path) => collapse(path).join() === labels.join()),
      );
      expectDefinition(
        (x) =>
          K.ctcLoss(
            x,
            batch.map((own) => own.length),
            batch.map((own) => own.labels),
            { blank: 2, mergeRepeated },
          ),
        [sample([2, 4, 3])],
        (x) =>
          arrayOf(
            [2],
            ([b]) =>
              -logSumExp(paths[b].map((path) => sum(path.map((label, t) => x.at([b, t, label]))))),
          ),
      );
    },
  );

  property(
    "rfft, and irfft undoes it",
    shapes(0, 2),
    fc.integer({ min: 1, max: 9 }),
    (outer, length) => {
      const x = sample([...outer, length]);
      for (const [part, wave] of [
        ["real", Math.cos],
        ["imag", Math.sin],
      ]) {
        expectDefinition(
          (y) => K.tf.tidy(() => K.rfft(y)[part]),
          [x],
          (y) =>
            arrayOf([...outer, (length >> 1) + 1], (i) =>
              sum(
                along(y, i, outer.length).map(
                  (value, t) => value * wave((-2 * Math.PI * t * i.at(-1)) / length),
                ),
              ),
            ),
        );
      }
      expectKernel((y) => K.tf.tidy(() => K.irfft(K.rfft(y).real, K.rfft(y).imag, length)), [x], x);
    },
  );
});

test("editDistance", () => {
  expect(K.editDistance([1, 2, 3, 4], [2, 3, 5, 4, 6])).toBe(3);
  expect(K.editDistance([], [1, 2])).toBe(2);
  expect(K.editDistance([1, 2], [])).toBe(2);
});
