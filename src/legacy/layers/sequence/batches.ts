// Layers that move frames into the batch, and back out of it.
import { DimTag } from "../../../read/values";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import { type Node, reachable } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { behindViews } from "../../run/core-operations";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import { Tagged } from "../../run/tagged";
import { applyMerge, applySplit } from "../axes/reshape";
import { viewed } from "../axes/views";
import { fitted, positionsAlong, scattered } from "./frames";

export interface PackFacts {
  readonly x: Node;
  /** The batch and a dynamic dim, the one that runs fastest last. */
  readonly dims: readonly Dim[];
  readonly packedDim: Dim;
}

/** Where the frames that are no padding lie, once `dims` are merged. */
function framePositions(run: Run, dims: readonly Dim[]): number[] {
  const time = dims.find((dim) => dim.isDynamic) as Dim;
  return [...run.mask(time).to(dims).dataSync()].flatMap((isFrame, at) => (isFrame ? [at] : []));
}

export const pack = operation<PackFacts>("pack", { x: "always" }, (run, { x, dims, packedDim }) => {
  const positions = framePositions(run, dims);
  run.setBatchSize(packedDim, positions.length);
  return run.get(x).merged(dims, packedDim).gather(packedDim, positionsAlong(packedDim, positions));
});

export const unpack = operation<PackFacts>(
  "unpack",
  { x: "always" },
  (run, { x, dims, packedDim }, { data }) => {
    const sizes = dims.map((dim) => run.size(dim));
    const positions = positionsAlong(packedDim, framePositions(run, dims));
    const frames = scattered(run.get(x), positions, [packedDim], packedDim, sizes[0] * sizes[1]);
    return frames.split(packedDim, dims, sizes).cast(data.dtype);
  },
);

export interface ChunkFacts {
  readonly x: Node;
  /** The batch and time axes of whole sequences. */
  readonly batch: Dim;
  readonly axis: Dim;
  readonly size: number;
  readonly step: number;
  /** Counts a sequence's chunks. The chunks' batch is `batch` times this. */
  readonly chunksDim: Dim;
  readonly chunkTime: Dim;
}

function chunkBatch({ batch, chunksDim }: ChunkFacts): Dim {
  return Dim.product([batch, chunksDim]);
}

function chunkPositions(run: Run, { chunksDim, chunkTime, step }: ChunkFacts): Tagged {
  return run.positions(chunksDim).mul(step).add(run.positions(chunkTime));
}

export const chunk = operation<ChunkFacts>("chunk", { x: "always" }, (run, facts) => {
  const { batch, axis, size, step, chunksDim, chunkTime } = facts;
  const count = Math.ceil(Math.max(0, run.size(axis) - size) / step) + 1;
  const rows = new Array<number>(run.size(batch)).fill(run.size(axis));
  run.setLengths(chunksDim, [count], count);
  const lengths = (axis.isDynamic ? run.lengths(axis) : rows).flatMap((length) =>
    Array.from({ length: count }, (_, at) => Math.max(0, Math.min(size, length - at * step))),
  );
  run.setLengths(chunkTime, lengths, size);
  const frames = fitted(run.masked(run.get(facts.x), [axis], 0), axis, (count - 1) * step + size);
  return frames
    .gather(axis, chunkPositions(run, facts))
    .merged([batch, chunksDim], chunkBatch(facts));
});

/** Where chunks overlap, it takes their mean. */
export const unchunk = operation<ChunkFacts>("unchunk", { x: "always" }, (run, facts) => {
  const { batch, axis, size, step, chunksDim, chunkTime } = facts;
  const [merged, parts] = [chunkBatch(facts), [batch, chunksDim]];
  const sizes = parts.map((dim) => run.size(dim));
  const total = (value: Tagged): Tagged => {
    const chunks = run.masked(value, [chunkTime], 0).split(merged, parts, sizes);
    const reach = (sizes[1] - 1) * step + size;
    const sums = scattered(chunks, chunkPositions(run, facts), [chunksDim, chunkTime], axis, reach);
    return fitted(sums, axis, run.size(axis));
  };
  const counts = total(run.expand(Tagged.scalar(1), [merged, chunkTime]));
  return total(run.get(facts.x)).binary("div", counts.binary("maximum", 1));
});

function batchOf(layer: LayerBuilder, x: Node, key = "from"): Dim {
  return x.data.batch ?? layer.fail(`${x.data} has no batch axis`, undefined, key);
}

const flattenBatch = layerClass({
  name: "flatten_batch",
  becomes: "`nn.pack`",
  options: { ...inputOptions, axis: option.axes.or("T"), batch_major: option.flag.or(true) },
  build(layer, options) {
    const x = layer.input(0);
    const [batch, axis] = [batchOf(layer, x), layer.axis(x, options.axis)];
    if (axis === batch) layer.refuse("axis", "Name the axis that goes into the batch.");
    const dims = options.batch_major ? [batch, axis] : [axis, batch];
    if (!axis.isDynamic) {
      const merged = applyMerge(layer, x, dims);
      return viewed(layer, merged, merged.data.batchMajor);
    }
    const rest = x.data.without(axis);
    if (rest.dynamicDims.length > 0) {
      layer.fail(`its input ${x.data} has a second dynamic axis`, "Use merge_dims.", "from");
    }
    const packedDim = axis.derived(
      `packed ${dims.map((dim) => dim.id)}`,
      () => new Dim("batch", `packed ${axis.name}`, null, { owner: layer.path, role: "packed" }),
    );
    return layer.add(pack, { x, dims, packedDim }, rest.replacing(batch, packedDim));
  },
});

const unflattenBatch = layerClass({
  name: "unflatten_batch",
  becomes: "`nn.unpack`",
  options: inputOptions,
  build(layer) {
    const x = layer.input(0);
    const packedDim = batchOf(layer, x);
    const parts = packedDim.traits.derivation?.operands;
    if (parts) return applySplit(layer, x, packedDim, parts);
    const packing = [...reachable([x])].find(
      (node): node is Node<PackFacts> => node.is(pack) && node.facts.packedDim === packedDim,
    );
    if (!packing)
      return layer.fail("its input does not come from flatten_batch", undefined, "from");
    const { dims } = packing.facts;
    const data = x.data.with({ dims: [...dims, ...x.data.dims.slice(1)], time: undefined });
    return layer.add(unpack, { x, dims, packedDim }, data);
  },
});

const splitBatchTime = layerClass({
  name: "split_batch_time",
  becomes: "`nn.splitDims`",
  options: { ...inputOptions, base: option.layer.or("data") },
  build(layer, options) {
    const x = layer.input(0);
    const base = layer.read(options.base, "base");
    const time = layer.axis(base, "T", "base");
    const [merged, batch] = [batchOf(layer, x), batchOf(layer, base, "base")];
    if (merged === batch)
      layer.fail(`no frames were merged into the batch of ${x.data}`, undefined, "from");
    const split = applySplit(layer, x, merged, [batch, time]);
    return viewed(layer, split, split.data.with({ time: x.data.time ?? time }));
  },
});

const timeChunking = layerClass({
  name: "time_chunking",
  becomes: "`nn.chunk`",
  options: {
    ...inputOptions,
    chunk_size: option.size,
    chunk_step: option.size,
    axis: option.axes.or("T"),
  },
  build(layer, { chunk_size: size, chunk_step: step, ...options }) {
    const x = layer.input();
    const [batch, axis] = [batchOf(layer, x), layer.axis(x, options.axis)];
    const rest = x.data.without(batch, axis);
    if (rest.dynamicDims.length > 0) {
      layer.fail(`its input ${x.data} has a second dynamic axis`, undefined, "from");
    }
    const { out_dim } = layer.options;
    const chunkTime =
      out_dim instanceof DimTag && out_dim.size === null
        ? layer.dim(out_dim)
        : layer.newDim("spatial", null, "time", "chunking");
    if (out_dim && out_dim.size !== null)
      layer.refuse("out_dim", "Chunks differ in length: give a dynamic dim.");
    const chunksDim = layer.newDim("spatial", null, "chunks");
    const facts = { x, batch, axis, size, step, chunksDim, chunkTime };
    const dims = [chunkTime, chunkBatch(facts), ...rest.dims];
    return layer.add(chunk, facts, new Data({ ...rest, dims, time: chunkTime }));
  },
});

const timeUnchunking = layerClass({
  name: "time_unchunking",
  becomes: "`nn.unchunk`",
  options: { ...inputOptions, chunking_layer: option.layer },
  build(layer, options) {
    const x = layer.input();
    const chunks = behindViews(layer.read(options.chunking_layer, "chunking_layer"));
    if (!chunks.is(chunk)) return layer.refuse("chunking_layer", "It takes a time_chunking layer.");
    const { batch, axis, chunkTime } = chunks.facts;
    const chunked = [chunkTime, chunkBatch(chunks.facts)];
    if (!chunked.every((dim) => x.data.has(dim))) {
      layer.fail(`its input ${x.data} does not have the axes of the chunks`, undefined, "from");
    }
    const data = x.data.with({
      dims: [axis, batch, ...x.data.without(...chunked).dims],
      time: axis,
    });
    return layer.add(unchunk, { ...chunks.facts, x }, data);
  },
});

export const batchLayers = [
  flattenBatch,
  unflattenBatch,
  splitBatchTime,
  timeChunking,
  timeUnchunking,
];
