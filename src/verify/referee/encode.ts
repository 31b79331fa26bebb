// All that RETURNN needs to build a net, as JSON for python/decode.py.
import type { NetDim } from "../../legacy/graph/dim";
import type { GraphInput } from "../../legacy/graph/graph";
import type { ResolveOptions } from "../../legacy/resolve/resolve-options";
import { toPlain } from "../../read/plain";
import { Dict, DimTag, type NetConfig, type Value } from "../../read/values";

export interface NetOptions extends Pick<ResolveOptions, "data" | "bindings" | "trainedOn"> {
  /** Used for the keys that the config says nothing about. */
  readonly inputs?: ReadonlyMap<string, GraphInput>;
  /** The loop whose beam is the result of a search. By default `output`, or the first with a beam. */
  readonly searchLayer?: string;
  /** An index out of range reads zeros and writes nothing, as on a GPU. */
  readonly gpuIndices?: boolean;
  /** No layer is moved out of a loop. */
  readonly plainLoops?: boolean;
}

function externEntry(
  shape: (number | null)[],
  dtype: string,
  classes: number | null | undefined,
  isTarget: boolean,
): Dict {
  const sparse: [string, Value][] = classes
    ? [
        ["sparse", true],
        ["dim", classes],
      ]
    : [];
  return new Dict([
    ["shape", shape],
    ["dtype", dtype],
    ["available_for_inference", !isTarget],
    ...sparse,
  ]);
}

/** Inputs that the net reads frame by frame need one tag, or RETURNN takes their outer product. */
function tagsOfSharedTimes(inputs: readonly GraphInput[]): Map<NetDim, DimTag> {
  const times = inputs.flatMap(({ data }) => (data.time?.size === null ? data.time : []));
  const shared = times.filter((time, index) => times.indexOf(time) < index);
  return new Map(shared.map((time) => [time, new DimTag(time.name, "spatial", null)]));
}

export function encodeNet(
  config: NetConfig,
  { data, bindings, inputs, searchLayer, trainedOn, gpuIndices, plainLoops }: NetOptions,
): object {
  const given = [...(data ?? [])].map(([key, { size, sparse }]): [string, Value] => [
    key,
    sparse
      ? externEntry([null], "int32", size, key !== "data")
      : externEntry([null, size], "float32", null, key !== "data"),
  ]);
  const sharedTimes = tagsOfSharedTimes([...(inputs?.values() ?? [])]);
  const assumed = [...(inputs ?? [])].map(([key, { data: own }]): [string, Value] => {
    const shape = own.dims.filter((dim) => dim.kind !== "batch").map((dim) => dim.size);
    const entry = externEntry(shape, own.dtype, own.sparseDim?.size, key !== "data");
    const tag = own.time && sharedTimes.get(own.time);
    return [key, tag ? new Dict([...entry, ["same_dim_tags_as", new Dict([["t", tag]])]]) : entry];
  });
  const parts = new Dict([
    ["network", config.network],
    ["settings", config.settings],
    ["globals", new Dict(config.globals)],
    ["given", new Dict(given)],
    ["assumed", new Dict(assumed)],
  ]);
  const identities = [...(bindings ?? [])].flatMap(([name, target]) =>
    target === "identity" ? name : [],
  );
  return {
    ...toPlain(parts),
    identities,
    search_layer: searchLayer,
    trained_on: trainedOn,
    gpu_indices: gpuIndices,
    plain_loops: plainLoops,
  };
}
