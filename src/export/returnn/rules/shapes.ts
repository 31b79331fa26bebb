// Moving values about, and reducing them.
import * as nn from "../../../nn";
import { isDynamic } from "../../trace";
import { Refusal } from "../../trace/refusal";
import { Code, type Layer } from "../layers";
import { unless } from "../parameters";
import type { Writer } from "../writer";
import { scalar } from "./math";
import { oneOrMany, rule, type Rule } from "./rule";
import { lengthLayer } from "./sources";

type Dim = nn.Dim;

interface Masking {
  axis: Dim;
  maskPadding: boolean;
}

/** RETURNN computes with no labels. */
function asNumbers(writer: Writer, x: nn.Tensor): Layer {
  return writer.layerOf(nn.setSparseDim(x, undefined));
}

function softmaxRule(isLog: boolean): Rule {
  return rule<Masking>(({ writer, from, options: { axis, maskPadding } }) => {
    const options = {
      from: from[0],
      axis,
      log_space: unless(isLog, false),
      use_time_mask: maskPadding || axis.isStatic ? undefined : false,
    };
    const label = isLog ? "log_softmax" : "softmax";
    return writer.add("softmax_over_spatial", options, { label, feature: from[0].feature });
  });
}

/** RETURNN reduces by no product. Factors of 0 get no gradient here. */
function productOf(x: nn.Tensor, along: { axis: Dim[]; maskPadding: boolean }): nn.Tensor {
  if (x.dtype !== "float32") throw new Refusal("nn.reduce of whole numbers with the mode prod");
  const total = (y: nn.Tensor): nn.Tensor => nn.reduce(y, { mode: "sum", ...along });
  const count = (flags: nn.Tensor): nn.Tensor => total(nn.cast(flags, "int32"));
  const size = nn.exp(total(nn.log(nn.where(x.eq(0), 1, nn.abs(x)))));
  const signed = nn.where(count(x.lt(0)).mod(2).eq(1), size.neg(), size);
  return nn.where(count(x.eq(0)).gt(0), 0, signed);
}

export const shapeRules: Record<string, Rule> = {
  softmax: softmaxRule(false),
  logSoftmax: softmaxRule(true),

  maskPadding: rule<{ axis: Dim[]; value: nn.Operand }>(({ writer, inputs: [x], options }) => {
    const { axis, value } = options;
    return axis.filter(isDynamic).reduce((y, dim) => {
      const lacksRows = dim.extent?.lengths?.dims.some((row) => !y.has(row));
      if (value instanceof nn.Tensor || lacksRows) return nn.where(nn.sequenceMask(dim), y, value);
      const from = writer.layerOf(y);
      const settings = { from, axis: dim, mask_value: scalar(value, y.dtype) };
      const traits = { label: "masked", feature: from.feature };
      return writer.bind(y, writer.add("seq_len_mask", settings, traits));
    }, x);
  }),

  reduce: rule<{ mode: string; axis: Dim[]; maskPadding: boolean }>((call) => {
    const { writer, inputs, options, outputs } = call;
    const { mode, axis, maskPadding } = options;
    if (axis.length === 0) return inputs[0];
    if (mode === "prod") return productOf(inputs[0], { axis, maskPadding });
    const padded = maskPadding ? axis.filter(isDynamic) : [];
    const rows = padded.flatMap((dim) => dim.extent?.lengths?.dims ?? []);
    const lacking = [...new Set(rows)].filter((row) => !inputs[0].has(row));
    let x = nn.expandDim(inputs[0], { dim: lacking });
    if (mode === "mean" && padded.length > 1) {
      const count = nn.reduce(nn.ones([...new Set([...rows, ...axis])]), { mode: "sum", axis });
      return nn.reduce(x, { mode: "sum", axis }).div(nn.maximum(count, 1));
    }
    if (!mode.startsWith("arg")) x = nn.cast(x, outputs[0].dtype);
    const masks = maskPadding || !axis.some(isDynamic) ? undefined : false;
    const settings = { mode: mode.toLowerCase(), axis: oneOrMany(axis), use_time_mask: masks };
    return writer.add("reduce", { from: asNumbers(writer, x), ...settings }, { label: mode });
  }),

  dot: rule<{ reduce: Dim[]; maskPadding: boolean }>(({ writer, inputs, options, outputs }) => {
    const { reduce, maskPadding } = options;
    if (reduce.length === 0) return inputs[0].mul(inputs[1]);
    const from = inputs.map((x) => writer.layerOf(nn.cast(x, outputs[0].dtype)));
    const masks = maskPadding || !reduce.some(isDynamic) ? undefined : false;
    return writer.add("dot", { from, reduce: oneOrMany(reduce), use_mask: masks });
  }),

  topK: rule<{ axis: Dim; k: number; outDim: Dim }>(({ writer, from, options }) => {
    const { axis, k, outDim } = options;
    if (isDynamic(outDim)) throw new Refusal("nn.topK with a tensor as k");
    const layer = writer.add("top_k", { from: from[0], axis, k, k_dim: outDim });
    return [layer, writer.add("part", { of: layer, part: "indices" })];
  }),

  cumsum: rule<Masking & { reverse: boolean }>(({ writer, inputs: [x], options, outputs }) => {
    const { axis, reverse, maskPadding } = options;
    const source = nn.cast(
      reverse && maskPadding ? nn.maskPadding(x, { axis }) : x,
      outputs[0].dtype,
    );
    const from = asNumbers(writer, source);
    return writer.add("cumsum", { from, axis, reverse: unless(reverse, false) });
  }),

  gather: rule<{ axis: Dim }>(({ writer, inputs: [, indices], from, options: { axis } }) => {
    const isOfAxis = indices.sparseDim?.equals(axis) ?? true;
    const position = isOfAxis ? from[1] : asNumbers(writer, indices);
    return writer.add("gather", { from: from[0], axis, position });
  }),

  frame: rule<{ axis: Dim; index: number }>(({ writer, from, options: { axis, index } }) =>
    writer.add("gather", { from: from[0], axis, position: index }, { label: "frame" }),
  ),

  oneHot: rule<{ dim: Dim }>(({ inputs: [labels], options: { dim } }) =>
    nn.cast(nn.rangeOverDim(dim).eq(labels), "float32"),
  ),

  scatter: rule<{ axis: Dim[]; outDim: Dim; maskPadding: boolean }>((call) => {
    const [x, indices] = call.inputs;
    const { axis, outDim, maskPadding } = call.options;
    const lands = nn.rangeOverDim(outDim).eq(indices);
    const spread = (y: nn.Tensor): nn.Tensor =>
      nn.cast(nn.expandDim(y, { dim: axis.filter((dim) => !y.has(dim)) }), "float32");
    const sums = nn.dot(spread(lands), spread(x), { reduce: axis, maskPadding });
    return nn.cast(sums, call.outputs[0].dtype);
  }),

  concat: rule<{ axes: Dim[]; outDim: Dim }>(({ writer, inputs, from, options, outputs: [y] }) => {
    const { axes, outDim } = options;
    const broadcasts = inputs.some((x) => x.dims.length < y.dims.length);
    const isOfFeatures = !broadcasts && from.every(({ feature }, at) => feature?.equals(axes[at]));
    if (isOfFeatures) {
      return writer.add("copy", { from, out_dim: outDim }, { label: "concat", feature: outDim });
    }
    return writer.add("concat", {
      from: inputs.map((x, at) => [writer.layerOf(nn.cast(x, y.dtype)), axes[at]]),
      allow_broadcast: unless(broadcasts, false),
      out_dim: outDim,
    });
  }),

  stack: rule<{ outDim: Dim }>(({ writer, inputs, options, outputs: [y] }) => {
    const from = inputs.map((x) => {
      const lacking = y.dims.filter((dim) => !dim.equals(options.outDim) && !x.has(dim));
      return writer.layerOf(nn.expandDim(nn.cast(x, y.dtype), { dim: lacking }));
    });
    return writer.add("stack", { from, out_spatial_dim: options.outDim });
  }),

  // The parts of a split layer get lost when RETURNN moves it out of a loop.
  split: rule<{ axis: Dim; outDims: Dim[] }>(({ writer, from, options: { axis, outDims } }) => {
    if (!axis.isStatic) throw new Refusal(`nn.split of the dynamic dim ${axis}`);
    let end = 0;
    return outDims.map((dim) => {
      const range = { slice_start: end, slice_end: (end += dim.size) };
      return writer.add(
        "slice",
        { from: from[0], axis, ...range, out_dim: dim },
        { label: "part" },
      );
    });
  }),

  splitDims: rule<{ axis: Dim; dims: Dim[]; padValue: number }>((call) => {
    const { writer, inputs, from, options } = call;
    const { axis, dims, padValue: value } = options;
    const dynamic = dims.filter((dim) => !dim.isStatic);
    const chunk = dims.reduce((size, dim) => (dim.isStatic ? size * dim.size : size), 1);
    if (dynamic.length !== 1 || !isDynamic(axis)) {
      return writer.add("split_dims", { from: from[0], axis, dims });
    }
    // RETURNN's split_dims does not pad once it knows the lengths of the result.
    writer.lengthsOf.set(dynamic[0], () => lengthLayer(writer, axis.ceilDiv(chunk)));
    const padding = { axis, right: chunk - 1, value, maskPadding: false };
    const [padded, paddedDim] = nn.pad(inputs[0], padding);
    const indices = dims
      .slice(1)
      .reduce(
        (sum, dim) => sum.mul(nn.dimValue(dim)).add(nn.rangeOverDim(dim)),
        nn.rangeOverDim(dims[0]),
      );
    return nn.gather(padded, { axis: paddedDim, indices });
  }),

  mergeDims: rule<{ dims: Dim[]; outDim: Dim }>(({ writer, inputs, from, options }) => {
    const { dims, outDim } = options;
    if (dims.length === 1) return nn.replaceDim(inputs[0], { from: dims[0], to: outDim });
    return writer.add("merge_dims", { from: from[0], axes: dims, out_dim: outDim });
  }),

  replaceDim: rule<{ from: Dim; to: Dim }>(({ writer, inputs, from, options }) => {
    if (options.from.equals(options.to)) return inputs[0];
    // The new dim keeps its own lengths only if RETURNN has met it before.
    const definer = options.to.isStatic ? undefined : writer.definerOf(options.to);
    const source = definer ? writer.add("copy", { from: from[0], extra_deps: [definer] }) : from[0];
    const settings = { from: source, set_dim_tags: [[options.from, options.to]] };
    return writer.add("reinterpret_data", settings, { label: "renamed" });
  }),

  withLengths: rule<{ axis: Dim; outDim: Dim }>(({ writer, inputs: [x], options }) => {
    const { axis, outDim } = options;
    if (x.dims.some((dim) => dim.kind === "batch" && !dim.equals(nn.batchDim)))
      throw new Refusal("a batch that is merged with another dim, and has lengths of its own,");
    writer.cutDims.add(outDim);
    return nn.gather(x, { axis, indices: nn.setSparseDim(nn.rangeOverDim(outDim), undefined) });
  }),

  squeeze: rule<{ axis: Dim[] }>(({ writer, from, options }) =>
    writer.add("squeeze", { from: from[0], axis: oneOrMany(options.axis) }),
  ),

  expandDim: rule<{ dim: Dim[] }>(({ writer, inputs: [x], from, options }) => {
    const [dynamic, fixed] = [false, true].map((flag) =>
      options.dim.filter((dim) => dim.isStatic === flag),
    );
    const source =
      dynamic.length === 0
        ? from[0]
        : writer.layerOf(nn.where(nn.constant(true, dynamic), x, x.dtype === "bool" ? false : 0));
    return fixed.reduce((layer, dim) => {
      const axis = dim.kind === "feature" && !x.sparseDim ? "F" : "spatial";
      return writer.add("expand_dims", { from: layer, axis, dim });
    }, source);
  }),

  slice: rule<{ axis: Dim; start?: number; end?: number; step?: number; outDim: Dim }>((call) => {
    const { axis, start, end, step, outDim } = call.options;
    const range = { slice_start: start, slice_end: end, slice_step: step };
    return call.writer.add("slice", { from: call.from[0], axis, ...range, out_dim: outDim });
  }),

  pad: rule<{ axis: Dim; left: number; right: number; value: number; outDim: Dim }>((call) => {
    const { axis, left, right, value, outDim } = call.options;
    if (left + right === 0) return nn.replaceDim(call.inputs[0], { from: axis, to: outDim });
    return call.writer.add("pad", {
      from: call.from[0],
      axes: axis,
      padding: new Code(`(${left}, ${right})`),
      value: value === 0 ? undefined : scalar(value, call.inputs[0].dtype),
      out_dims: outDim,
      handle_dynamic_dims: axis.isStatic ? undefined : false,
    });
  }),

  searchSorted: rule<{ axis: Dim; side: string }>(({ writer, from, options: { axis, side } }) =>
    writer.add("search_sorted", {
      from: [],
      sorted_sequence: from[0],
      values: from[1],
      axis,
      side,
    }),
  ),
};
