// Random steps of a model. Each takes [batch, axis, features] to the same, along an axis of its choice.
import fc from "fast-check";
import * as nn from "../../../src/nn";

export const features = nn.FeatureDim("features", 4);
export const classes = nn.FeatureDim("classes", 5);
const [rows, columns] = [nn.SpatialDim("rows", 2), nn.FeatureDim("columns", 2)];
const height = nn.SpatialDim("height", 4);

const int = (min, max) => fc.integer({ min, max });
const [flag, oneOf] = [fc.boolean(), fc.constantFrom];
const maybe = (value) => fc.option(value, { nil: undefined });

/** `make` gets the options and `own`, which gives the model a module. It returns the step. */
const step = (name, options, make) =>
  fc.record(options).map((chosen) => ({
    make: (own) => make(chosen, own),
    [fc.toStringMethod]: () => `${name} ${JSON.stringify(chosen)}`,
  }));
const plain = (name, options, apply) =>
  step(name, options, (chosen) => (x, axis) => apply(x, axis, chosen));

const whole = (x) => nn.cast(nn.floor(x.mul(5)), "int32");
const floats = (x) => nn.cast(x, "float32");
const firstOf = (x) => nn.gather(x, { axis: features, indices: 0 });
const labelsOf = (x) => nn.setSparseDim(whole(firstOf(x)).mod(classes.size), classes);

const unary =
  `relu relu6 elu selu gelu swish softplus softsign sigmoid logSigmoid tanh exp expm1 square abs
  sign sin cos erf floor ceil round leakyRelu safeExp isFinite isNaN isInf`.split(/\s+/);
const positive = "log log1p sqrt rsqrt reciprocal safeLog".split(" ");
const binary = "add sub mul div floorDiv mod eq ne lt le gt ge and or".split(" ");
const pairs = "maximum minimum squaredDifference logAddExp".split(" ");
const reductions = "sum mean max min prod logSumExp any all argMax argMin".split(" ");

const sliding = {
  size: int(1, 4),
  strides: int(1, 3),
  dilation: int(1, 2),
  padding: oneOf("same", "sameStatic", "valid", 1, 3),
  maskPadding: flag,
};

const cell = {
  type: oneOf("LSTM", "LSTM", "GRU", "ZoneoutLSTM"),
  peepholes: flag,
  bias: flag,
  cellClip: oneOf(undefined, undefined, undefined, 0.3),
  cellZoneout: oneOf(undefined, 0.2),
  direction: oneOf(1, -1),
};

/** Steps whose results jump where their input moves by a rounding error. They come first. */
export const exactSteps = {
  elementwise: [
    plain("unary", { name: oneOf(...unary), isWhole: flag }, (x, axis, { name, isWhole }) => [
      floats(nn[name](isWhole ? whole(x) : x.mul(3))),
      axis,
    ]),
    plain(
      "positive",
      { name: oneOf(...positive), scale: oneOf(1, 1e-6) },
      (x, axis, { name, scale }) => [nn[name](nn.abs(x).add(0.1).mul(scale)), axis],
    ),
    plain(
      "binary",
      { name: oneOf(...binary), isWhole: flag, other: oneOf(undefined, -3, 2, 0.7) },
      (x, axis, { name, isWhole, other }) => {
        const odd = whole(firstOf(x)).mul(2).add(1);
        return [floats((isWhole ? whole(x) : x)[name](other ?? odd)), axis];
      },
    ),
    plain("pair", { name: oneOf(...pairs) }, (x, axis, { name }) => [
      nn[name](x, firstOf(x)),
      axis,
    ]),
    plain("where", { isBool: flag }, (x, axis, { isBool }) => [
      floats(nn.where(firstOf(x).gt(0), isBool ? x.lt(0) : x.pow(2), isBool ? true : nn.tan(x))),
      axis,
    ]),
  ],
  reductions: [
    plain(
      "reduce",
      { mode: oneOf(...reductions), isWhole: flag, over: int(0, 2), maskPadding: flag },
      (x, axis, { mode, isWhole, over, maskPadding }) => {
        const dims = [[axis], [features], mode.startsWith("arg") ? [axis] : [features, axis]][over];
        const source = isWhole ? whole(x.mul(0.2)) : x;
        return [x.add(floats(nn.reduce(source, { mode, axis: dims, maskPadding }))), axis];
      },
    ),
    plain("topK", { k: int(1, 3) }, (x, axis, { k }) => {
      const [values, indices, dim] = nn.topK(x, { axis, k });
      return [values.add(indices), dim];
    }),
    plain("searchSorted", { side: oneOf("left", "right") }, (x, axis, { side }) => {
      const sorted = nn.cumsum(nn.abs(whole(firstOf(x))), { axis });
      const values = whole(nn.lastFrame(x, { axis })).mul(3);
      return [x.add(nn.searchSorted(sorted, { values, axis, side })), axis];
    }),
  ],
  alignments: [
    plain(
      "paths",
      {
        name: oneOf("ctcLoss", "forcedAlign", "bestPathScore", "softAlign"),
        mergeRepeated: flag,
        blank: oneOf(0, 3),
        step: int(1, 4),
        isTied: flag,
      },
      (x, axis, { name, step, isTied, ...options }) => {
        const [targets] = nn.slice(whole(firstOf(x)).mod(2).add(1), { axis, start: 1, step });
        const scores = isTied ? nn.floor(x).sub(1) : nn.logSoftmax(x);
        const y = nn[name](scores, nn.setSparseDim(targets, features), {
          ...options,
          from: "logProbs",
        });
        return [x.add(nn.clip(floats(y), { min: -200, max: 200 })), axis];
      },
    ),
    plain("editDistance", { step: int(1, 3) }, (x, axis, { step }) => {
      const [targets] = nn.slice(labelsOf(x.neg()), { axis, start: 1, step });
      return [x.add(nn.editDistance(labelsOf(x), targets)), axis];
    }),
  ],
  selections: [
    plain("keepFrames", {}, (x, axis) => nn.keepFrames(x, { axis, mask: firstOf(x).gt(-0.5) })),
    plain("repeat", { times: maybe(int(1, 3)) }, (x, axis, { times }) =>
      nn.repeat(x, { axis, repetitions: times ?? nn.abs(whole(firstOf(x))).mod(3) }),
    ),
    plain("labels", {}, (x, axis) => {
      const table = nn.oneHot(labelsOf(x)).mul(x);
      const picked = nn.gather(table, { indices: labelsOf(x.neg()) });
      return [picked.add(nn.reduce(table, { mode: "max", axis: classes })), axis];
    }),
    step("cell on labels", cell, ({ type, direction, ...options }, own) => {
      const module = own(new nn[type](classes, features, options));
      return (x, axis) => [module.forward(labelsOf(x), { axis, direction })[0], axis];
    }),
  ],
};

export const smoothSteps = {
  frames: [
    plain("shift", { amount: int(-3, 3), maskPadding: flag }, (x, axis, options) => [
      nn.shift(x, { axis, ...options }),
      axis,
    ]),
    plain("roll", { shift: int(-30, 30) }, (x, axis, options) => [
      nn.roll(x, { axis, ...options }),
      axis,
    ]),
    plain("reverse", {}, (x, axis) => [nn.reverse(x, { axis }), axis]),
    plain("cumsum", { reverse: flag, maskPadding: flag }, (x, axis, options) => [
      nn.cumsum(x, { axis, ...options }),
      axis,
    ]),
    plain(
      "pad",
      {
        left: int(0, 3),
        right: int(0, 3),
        value: oneOf(0, 2),
        mode: oneOf("constant", "replicate", "reflect"),
        maskPadding: flag,
      },
      (x, axis, options) => nn.pad(x, { axis, ...options }),
    ),
    plain(
      "slice",
      { start: maybe(int(0, 2)), end: oneOf(undefined, -1, 5, 40), step: int(1, 3) },
      (x, axis, options) => nn.slice(x, { axis, ...options }),
    ),
    plain("sliceNd", { size: maybe(int(1, 9)) }, (x, axis, { size }) =>
      nn.sliceNd(x, { axis, start: nn.length(axis).mod(3), size }),
    ),
    plain("concat", {}, (x, axis) => nn.concat([x, axis], [x.neg(), axis])),
    plain("withLengths", {}, (x, axis) =>
      nn.withLengths(x, { axis, lengths: nn.length(axis).add(1).floorDiv(2) }),
    ),
    plain(
      "resize",
      { factor: oneOf(2, 0.5, 1.5), kind: oneOf("nearest", "linear") },
      (x, axis, options) => nn.resize(x, { axis, ...options }),
    ),
    plain(
      "window",
      { size: int(1, 4), stride: int(1, 2), padding: oneOf("same", "valid") },
      (x, axis, options) => {
        const [windows, windowDim, outDim] = nn.window(x, { axis, ...options });
        return nn.fold(windows, { ...options, axis: outDim, windowDim });
      },
    ),
    plain("pairs of frames", { swaps: flag }, (x, axis, { swaps }) => {
      const outer = nn.SpatialDim("pairs");
      const split = nn.splitDims(x, { axis, dims: [outer, rows], padValue: 3 });
      return swaps
        ? [nn.reduce(split, { mode: "max", axis: rows }), outer]
        : nn.mergeDims(split, { dims: [outer, rows] });
    }),
    plain("chunk", { size: int(3, 6), step: int(2, 3) }, (x, outDim, { size, step }) => {
      const [chunks, axis, chunksDim] = nn.chunk(x, { axis: outDim, size, step });
      return [nn.unchunk(nn.cumsum(chunks, { axis }), { axis, chunksDim, step, outDim }), outDim];
    }),
    plain("pack", {}, (x, axis) => {
      const dims = [nn.batchDim, axis];
      const [packed, dim] = nn.pack(x, { dims });
      return [nn.unpack(nn.cumsum(packed, { axis: dim }), { axis: dim, dims }), axis];
    }),
  ],
  convolutions: [
    step(
      "conv",
      { ...sliding, groups: oneOf(1, 2, 4), bias: flag, padToPower: oneOf(undefined, 2) },
      ({ size, ...options }, own) => {
        const conv = own(new nn.Conv(features, features, { filterSize: size, ...options }));
        return (x, axis) => conv.forward(x, { axis });
      },
    ),
    step(
      "conv and pool in 2D",
      { ...sliding, mode: oneOf("max", "avg") },
      ({ size, mode, ...options }, own) => {
        const conv = own(new nn.Conv(features, features, { ...options, filterSize: [size, 2] }));
        return (x, axis) => {
          const image = x.mul(nn.sin(floats(nn.rangeOverDim(height))));
          const [y, time, rest] = conv.forward(image, { axis: [axis, height] });
          const pooling = { mode, size: [2, 2], padding: "same", maskPadding: options.maskPadding };
          const [z, outDim, left] = nn.pool(y, { ...pooling, axis: [time, rest] });
          return [nn.reduce(z, { mode: "sum", axis: left }), outDim];
        };
      },
    ),
    plain(
      "pool",
      {
        ...sliding,
        padding: oneOf("same", "sameStatic", "valid"),
        mode: oneOf("max", "avg"),
        dilation: oneOf(1, 1, 2),
      },
      (x, axis, options) => nn.pool(x, { axis, ...options }),
    ),
    step(
      "transposed conv",
      {
        filterSize: int(1, 4),
        strides: int(1, 3),
        padding: oneOf("same", "valid"),
        outputPadding: maybe(int(0, 1)),
        removePadding: int(0, 1),
      },
      (options, own) => {
        const conv = own(new nn.TransposedConv(features, features, options));
        return (x, axis) => conv.forward(x, { axis });
      },
    ),
  ],
  cells: [
    step(
      "cell",
      { ...cell, isContinued: flag },
      ({ type, direction, isContinued, ...options }, own) => {
        const module = own(new nn[type](features, features, options));
        return (x, axis) => {
          const [y, state] = module.forward(x, { axis, direction });
          return [
            isContinued ? module.forward(y, { axis, state })[0] : y.add(state.c ?? state.h),
            axis,
          ];
        };
      },
    ),
    step("both directions", cell, ({ type, direction, ...options }, own) => {
      const [one, other] = [0, 1].map(() => own(new nn[type](features, features, options)));
      return (x, axis) => {
        const [y, state] = one.forward(x, { axis, direction });
        const early = y.mul(state.h);
        return [early.sub(other.forward(x, { axis, direction: -direction })[0]), axis];
      };
    }),
  ],
  modules: [
    step(
      "norm",
      {
        type: oneOf("LayerNorm", "BatchNorm"),
        scale: flag,
        bias: flag,
        forceSample: flag,
        isSplit: flag,
      },
      ({ type, isSplit, ...options }, own) => {
        const dims = [rows, columns];
        const norm = own(new nn[type](isSplit ? dims : features, { ...options, epsilon: 0.01 }));
        const split = (x) => norm.forward(nn.splitDims(x, { axis: features, dims }));
        return (x, axis) => [
          isSplit ? nn.mergeDims(split(x), { dims, outDim: features })[0] : norm.forward(x),
          axis,
        ];
      },
    ),
    plain("normalize", { isTime: flag }, (x, axis, { isTime }) => [
      nn.normalize(x, { axis: isTime ? axis : features, epsilon: 0.01 }),
      axis,
    ]),
    plain(
      "softmax",
      { name: oneOf("softmax", "logSoftmax"), isTime: flag, maskPadding: flag },
      (x, axis, { name, isTime, maskPadding }) => [
        nn.maximum(nn[name](x, { axis: isTime ? axis : features, maskPadding }), -50),
        axis,
      ],
    ),
    plain("dot over time", { maskPadding: flag }, (x, axis, { maskPadding }) => {
      const halves = nn.stack(nn.split(x, { outDims: [columns, columns] }), { outDim: rows });
      const gram = nn.dot(x, halves, { reduce: axis, maskPadding });
      return [nn.dot(halves, gram, { reduce: [columns, rows] }), axis];
    }),
    step("linear", { transposed: flag }, (options, own) => {
      const linear = own(new nn.Linear(features, features, options));
      return (x, axis) => [
        linear.forward(x).add(nn.positionalEncoding(features, { axis })[0]),
        axis,
      ];
    }),
    step(
      "attention",
      {
        type: oneOf("SelfAttention", "CausalSelfAttention", "RelPosSelfAttention"),
        numHeads: int(1, 2),
        maskValue: oneOf(undefined, -3),
        isShifted: flag,
      },
      ({ type, isShifted, ...options }, own) => {
        const attention = own(new nn[type](features, options));
        const keyShift = isShifted
          ? own(new nn.RelativePositionalEncoding(attention.headKeyDim, { clipping: 3 }))
          : undefined;
        return (x, axis) => [[attention.forward(x, { axis, keyShift })].flat()[0], axis];
      },
    ),
  ],
};
