// Random batches, of other sizes and lengths than those that an export traces.
import { isDynamic } from "../../data/results/tensors";
import * as nn from "../../nn";
import { allocate, product } from "../../nn/core/host";
import { randomSource } from "../../nn/core/random";
import type { HostArray } from "../../weights/host-array";
import { inputOrder, lengthsName } from "./interface";

export interface Probe {
  /** Those of the first dynamic dim. */
  readonly lengths: readonly number[];
  /** With false, each further dim has shorter sequences than the one before. */
  readonly isAligned: boolean;
  /** Moves each float by up to this share. */
  readonly jitter?: number;
}

export interface Batch {
  readonly tensors: Record<string, nn.Tensor>;
  /** The same as the file takes them. */
  readonly feeds: Map<string, HostArray>;
}

/** A model does not say which lengths it can take, so there are several to try for each batch. */
export function probesLike(lengths: readonly number[]): Probe[] {
  const scaled = [1, 5, 25].map((factor) => lengths.map((length) => length * factor));
  const round = lengths.map((length) => 24 * Math.ceil(length / 12));
  return scaled
    .toSpliced(1, 0, round)
    .flatMap((own) => [false, true].map((isAligned) => ({ lengths: own, isAligned })));
}

/** The padding is as random as the rest. */
export function randomBatch(externData: nn.ExternData, probe: Probe): Batch {
  const [random, noise] = [randomSource(probe.lengths[0]), randomSource(1)];
  const dynamic = Object.values(externData).flatMap(({ dims }) => dims.filter(isDynamic));
  const lengthsOf = (dim: nn.Dim): number[] => {
    const rank = probe.isAligned ? 0 : dynamic.findIndex((other) => other.equals(dim));
    return probe.lengths.map((length) => Math.ceil(length / (1 + 2 * rank)));
  };
  const batch: Batch = { tensors: {}, feeds: new Map() };
  for (const [key, spec] of Object.entries(externData)) {
    const { sparseDim, dtype = sparseDim ? "int32" : "float32" } = spec;
    const dims = inputOrder(spec);
    const shape = dims.map((dim) =>
      dim.isStatic ? dim.size : isDynamic(dim) ? Math.max(...lengthsOf(dim)) : probe.lengths.length,
    );
    const count = dtype === "bool" ? 2 : sparseDim?.isStatic ? sparseDim.size : 4;
    const values = allocate(dtype, product(shape)).map(() =>
      dtype === "float32"
        ? (2 * random() - 1) * (1 + (probe.jitter ?? 0) * (2 * noise() - 1))
        : Math.floor(random() * count),
    );
    const padded = dims[0]?.equals(nn.batchDim) ? dims.filter(isDynamic) : [];
    const lengths = new Map(padded.map((dim) => [dim, lengthsOf(dim)]));
    const options = { sparseDim, dtype, shape, lengths };
    batch.tensors[key] = nn.tensor(dims.length > 0 ? values : values[0], dims, options);
    batch.feeds.set(key, { dtype, shape, values });
    padded.forEach((dim, at) => {
      const own: HostArray = {
        dtype: "int32",
        shape: [shape[0]],
        values: Int32Array.from(lengthsOf(dim)),
      };
      batch.feeds.set(lengthsName(key, dims.indexOf(dim), at === 0), own);
    });
  }
  return batch;
}
