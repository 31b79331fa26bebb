// Layers that read the same numbers under other axes.
import { DimTag } from "../../../read/values";
import type { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { applyBinary } from "../math/elementwise";
import { applyGather } from "../sequence/gathering";
import { integerOrLayer, isKnown } from "../sequence/lengths";
import { maskPadding, rangeFromLengths, rangeOver } from "../sequence/ranges";
import { entriesOf } from "./ordering";
import { applyMerge, applySplit } from "./reshape";
import { viewed } from "./views";

const combineDims = layerClass({
  name: "combine_dims",
  becomes: "`nn.mergeDims`",
  options: { ...inputOptions, axes: option.axes },
  build(layer, { axes }) {
    const x = layer.input();
    return applyMerge(layer, x, layer.axes(x, axes, "axes"), layer.options.out_dim);
  },
});

const reshape = layerClass({
  name: "reshape",
  becomes: "`nn.mergeDims` and `nn.splitDims`",
  options: {
    in_dims: option.axes,
    out_dims: option.any.list,
    extra_deps: option.layer.list.or([]),
  },
  build(layer, options) {
    const [x] = layer.sources(1);
    for (const reference of options.extra_deps) layer.read(reference, "extra_deps");
    const inDims = layer.axes(x, options.in_dims, "in_dims");
    if (inDims.length === 0) layer.refuse("in_dims", "Name at least one axis.");
    const outDims = options.out_dims.map((spelling) =>
      spelling instanceof DimTag ? layer.dim(spelling) : layer.axis(x, spelling, "out_dims"),
    );
    const rest = x.data.without(...inDims).dims;
    const merged = applyMerge(layer, x, inDims);
    const [axis] = merged.data.without(...rest).dims;
    const place = x.data.dims.findIndex((dim) => inDims.includes(dim));
    const dims = rest.toSpliced(place, 0, ...outDims);
    const split = applySplit(layer, merged, axis, outDims);
    return viewed(layer, split, x.data.with({ dims, time: undefined, feature: undefined }));
  },
});

const unflattenNd = layerClass({
  name: "unflatten_nd",
  becomes: "`nn.gather`",
  options: {
    ...inputOptions,
    sizes: option.layer,
    num_axes: option.size,
    in_dim: option.axes.or("T"),
    out_dims: option.dim.list.optional,
    declare_same_sizes_as: option.any.optional,
  },
  build(layer, options) {
    const x = layer.input(0);
    const axis = layer.axis(x, options.in_dim, "in_dim");
    const sizes = integerOrLayer(layer, options.sizes, "sizes") as Node;
    const [listDim, ...others] = sizes.data.dims.filter((dim) => !dim.isBatch);
    if (!listDim || others.length > 0 || (listDim.size ?? options.num_axes) !== options.num_axes) {
      layer.refuse("sizes", `It must give ${options.num_axes} sizes for each sequence.`);
    }
    const key = "declare_same_sizes_as";
    const alike = new Map(
      entriesOf(layer, options[key], key).map(([at, name]) => [Number(at), name]),
    );

    const outDims: Dim[] = [];
    let indices: Node | undefined;
    for (let index = 0; index < options.num_axes; index++) {
      const tag = options.out_dims?.[index];
      const dim = alike.has(index)
        ? layer.axis(layer.read(String(alike.get(index)), key), "T", key)
        : tag
          ? layer.dim(tag)
          : layer.newDim("spatial", null, `axis${index}`, `unflatten-nd:${index}`);
      const size = applyGather(layer, sizes, listDim, index);
      const own = isKnown(layer, dim)
        ? rangeOver(layer, dim)
        : rangeFromLengths(layer, size, dim, "sizes");
      indices = indices
        ? applyBinary(layer, "add", applyBinary(layer, "mul", indices, size), own)
        : own;
      outDims.push(dim);
    }
    const [batch] = x.data.dims;
    const inside = outDims.reduce((positions, dim) => {
      const data = positions.data.has(batch) ? positions.data : positions.data.inserting(batch);
      return dim.isDynamic
        ? layer.add(maskPadding, { x: positions, axis: dim, value: 0 }, data)
        : positions;
    }, indices as Node);
    const dims = [batch, ...outDims, ...x.data.without(batch, axis).dims];
    return viewed(layer, applyGather(layer, x, axis, inside), x.data.with({ dims }));
  },
});

export const regroupingLayers = [combineDims, reshape, unflattenNd];
