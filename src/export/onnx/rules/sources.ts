// Values that come from no tensor, and what only training does.
import * as nn from "../../../nn";
import { waveRates } from "../../../nn/attention/positional";
import { Refusal } from "../../trace/refusal";
import { paddedAlong } from "../frames";
import {
  asValue,
  type Builder,
  castTo,
  choose,
  combine,
  filled,
  lengthsOf,
  mapped,
  positions,
  sizeValue,
  unsqueezed,
  type Value,
} from "../values";
import { valuesOf } from "../writer";
import { type Family, rule, unchanged } from "./rule";

/** For a result that is the same everywhere. The writer adds the dims. */
const tracedValue = rule(({ writer, outputs: [y] }) =>
  asValue(writer, Number(valuesOf(y)[0]), y.dtype),
);

const sinusoids = rule<{ dim: nn.Dim; endpoint: boolean }>(({ writer, from: [x], options }) => {
  const { graph } = writer;
  const { dim, endpoint } = options;
  const steps = unsqueezed(graph, castTo(writer, x, "float32").port, [x.dims.length]);
  const angles = graph.op("Mul", [steps, graph.array(waveRates(dim.size, endpoint), "float32")]);
  const halves = ["Sin", "Cos"].map((op) => graph.op(op, [angles]));
  const waves = { port: graph.op("Concat", halves, { axis: -1 }), dims: [...x.dims, dim] };
  return { port: paddedAlong(writer, waves, dim, [0, dim.size % 2], 0), dims: waves.dims };
});

function drawn(builder: Builder, kind: "Uniform" | "Normal", dims: readonly nn.Dim[]): Value {
  return mapped(builder, `Random${kind}Like`, filled(builder, 0, dims, "float32"));
}

function scaled(builder: Builder, x: Value, offset: number, factor: number): Value {
  return combine(builder, "Add", [combine(builder, "Mul", [x, factor]), offset]);
}

/** After so many draws, one number in 1e10 is still outside. It becomes zero. */
const truncatedDraws = 8;

const dropout = rule<{ rate: number; axis: nn.Dim[]; onForward: boolean }>(
  ({ writer, from: [x], options: { rate, axis, onForward } }) => {
    if (!onForward) return x;
    if (writer.graph.scope.depth > 0)
      throw new Refusal("nn.dropout with onForward, within a loop or a branch,");
    const isKept = combine(
      writer,
      "GreaterOrEqual",
      [drawn(writer, "Uniform", axis), rate],
      "bool",
    );
    const factors = choose(writer, isKept, 1 / (1 - rate), 0);
    return combine(writer, "Mul", [castTo(writer, x, "float32"), factors]);
  },
);

type OfDim = { dim: nn.Dim };
type OfDims = { dims: nn.Dim[] };

export const sources: Family = {
  primitives: {
    constant: rule<{ value: number | boolean }>(({ writer, options, outputs }) =>
      asValue(writer, options.value, outputs[0].dtype),
    ),
    rangeOverDim: rule<OfDim>(({ writer, options }) => positions(writer, options.dim)),
    length: rule<OfDim>(({ writer, options }) => lengthsOf(writer, options.dim)),
    dimValue: rule<OfDim>(({ writer, options }) => sizeValue(writer, options.dim)),
    sinusoids,

    randomUniform: rule<OfDims & { min: number; max: number }>(({ writer, options }) =>
      scaled(
        writer,
        drawn(writer, "Uniform", options.dims),
        options.min,
        options.max - options.min,
      ),
    ),
    randomNormal: rule<OfDims & { mean: number; stddev: number }>(({ writer, options }) =>
      scaled(writer, drawn(writer, "Normal", options.dims), options.mean, options.stddev),
    ),
    randomTruncatedNormal: rule<OfDims>(({ writer, options }) =>
      Array.from({ length: truncatedDraws }, () => drawn(writer, "Normal", options.dims)).reduce(
        (otherwise, x) =>
          choose(
            writer,
            combine(writer, "Less", [mapped(writer, "Abs", x), 2], "bool"),
            x,
            otherwise,
          ),
        asValue(writer, 0, "float32"),
      ),
    ),
    dropout,

    specAugment: unchanged,
    stopGradient: unchanged,
    scaleGradient: unchanged,
    randomMasks: tracedValue,
    trainFlag: tracedValue,
    globalStep: tracedValue,
    markAsLoss: rule(() => []),
  },
  calls: {
    dim(writer, { dim, lengths }) {
      if (lengths instanceof nn.Dim) writer.extents.lend(dim, lengths);
      else writer.extents.defineByLengths(dim, writer.valueOf(lengths));
    },
  },
};
