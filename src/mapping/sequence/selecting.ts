// Operations that select frames, or move them into the batch.
import { Dim } from "../../legacy/graph/dim";
import { chunk, pack, unchunk, unpack } from "../../legacy/layers/sequence/batches";
import { roll } from "../../legacy/layers/sequence/rolling";
import {
  booleanMask,
  keepFrames,
  searchSorted,
  topIndices,
  topK,
} from "../../legacy/layers/sequence/selecting";
import { nn, property, variable } from "../../program/build";
import { furtherResults } from "../further-results";
import { translation, unless } from "../translation";
import { withOutDim } from "./new-dim";

export const selectingTranslations = [
  translation(topK, (to, { x, axis, outDim, count }, node) => {
    const [values, indices] = [to.result(), variable("tensor", node.layer, "indices")];
    const isKnown = to.dims.isKnown(outDim);
    const options = {
      axis: to.unlessOnlyFeature(x, axis),
      k: count ? to.value(count) : property(to.dim(outDim), "size"),
      outDim: isKnown ? to.dim(outDim) : undefined,
    };
    const made = isKnown ? [] : [variable("dim", node.layer, "top")];
    to.add([values, indices, ...made], nn("topK", to.value(x), options));
    if (!isKnown) to.dims.bind(outDim, made[0]);
    furtherResults.set(node, [indices]);
    return values;
  }),

  translation(roll, (to, { x, axis, shift }) =>
    nn("roll", to.value(x), { axis: to.dim(axis), shift }),
  ),

  translation(topIndices, (_, { of }) => furtherResults.get(of)?.[0]),

  translation(searchSorted, (to, { sorted, values, axis, side }) =>
    nn("searchSorted", to.value(sorted), {
      values: to.value(values),
      axis: to.dim(axis),
      side: unless(side, "left"),
    }),
  ),

  translation(
    booleanMask,
    (to, { x, mask, dims, outDim }) => {
      const options = { mask: to.value(mask), dims: dims.map((dim) => to.dim(dim)) };
      return withOutDim(to, "booleanMask", to.value(x), options, outDim);
    },
    { pinned: true },
  ),

  translation(
    keepFrames,
    (to, { x, mask, axis, outDim }) =>
      withOutDim(
        to,
        "keepFrames",
        to.value(x),
        { mask: to.value(mask), axis: to.dim(axis) },
        outDim,
      ),
    { pinned: true },
  ),

  translation(pack, (to, { x, dims, packedDim }) =>
    withOutDim(to, "pack", to.value(x), { dims: dims.map((dim) => to.dim(dim)) }, packedDim),
  ),

  translation(unpack, (to, { x, dims, packedDim }) =>
    nn("unpack", to.value(x), { axis: to.dim(packedDim), dims: dims.map((dim) => to.dim(dim)) }),
  ),

  translation(chunk, (to, { x, batch, axis, size, step, chunkTime, chunksDim }) => {
    const options = {
      axis: to.dim(axis),
      size,
      step,
      batch: batch === Dim.batch ? undefined : to.dim(batch),
    };
    return to.withDims(nn("chunk", to.value(x), options), [chunkTime, chunksDim]);
  }),

  translation(unchunk, (to, { x, batch, axis, step, chunkTime, chunksDim }) =>
    nn("unchunk", to.value(x), {
      axis: to.dim(chunkTime),
      chunksDim: to.dim(chunksDim),
      step,
      outDim: to.dim(axis),
      batch: batch === Dim.batch ? undefined : to.dim(batch),
    }),
  ),
];
