// First guesses at the type of a layer that `prev:` reads before it is built.
import { Dict, DimTag, type Value } from "../../../read/values";
import { Data } from "../../graph/data";
import { Dim } from "../../graph/dim";
import { readDType } from "../../resolve/extern-data";
import type { Scope } from "../../resolve/scope";

/** What is assumed of a layer that says nothing of its type, in the order of trying. */
export const assumptions = ["least", "features", "weights", "labels"] as const;
export type Assumption = (typeof assumptions)[number];

/** Of copies, which may form a cycle. */
const longestChain = 8;
/** Classes whose `axis` is one that their source has. */
const axisReaders = ["gather", "slice", "slice_nd", "reduce", "split", "split_dims", "shift_axis"];
const elementwiseClasses = ["combine", "eval", "switch", "copy", "print"];

/** The dict that says most about the output of the layer `reference`. */
export function dictOf(dict: Dict, reference: string): Dict | undefined {
  const [name, ...inner] = dict.has(reference) ? [reference] : reference.split("/");
  const written = dict.get(name);
  if (!(written instanceof Dict)) return undefined;
  const unit = written.get("class") === "masked_computation" ? written.get("unit") : written;
  const layer = unit instanceof Dict ? unit : written;
  const subnetwork = layer.get("subnetwork");
  if (inner.length === 0) return layer;
  return subnetwork instanceof Dict ? dictOf(subnetwork, inner.join("/")) : undefined;
}

export function guessType(
  scope: Scope,
  reference: string,
  assumption: Assumption,
  initial: Data | undefined,
  depth = 0,
): Data {
  const path = scope.prefix + reference;
  const dict = dictOf(scope.dict, reference);
  const option = (key: string): Value | undefined => dict?.get(key) ?? undefined;
  const [declared, outDim, className] = ["out_type", "out_dim", "class"].map(option);
  const declares = (key: string): Value | undefined =>
    declared instanceof Dict ? declared.get(key) : undefined;
  const size = option("n_out") ?? declares("dim");
  const dtype = readDType(declares("dtype") ?? null);
  const withFeature = (dim: Dim): Data => new Data({ dims: [Dim.batch, dim], dtype });
  const { resolver } = scope;

  const unknown = new Dim("feature", `${path}:unknown`, 1, { owner: path, source: "guess" });
  const shape = declares("shape");
  const spreads = Array.isArray(shape) && shape[0] === null;
  const time = assumption === "weights" ? attendedTime(scope) : undefined;

  if (initial && assumption === "least") return initial;
  const [copied, ...more] = className === "copy" ? [option("from")].flat() : [];
  const original = typeof copied === "string" && more.length === 0 && dictOf(scope.dict, copied);
  if (original && !size && depth < longestChain) {
    return guessType(scope, copied, assumption, undefined, depth + 1);
  }
  if (outDim instanceof DimTag) return withFeature(resolver.externData.dimOf(outDim));
  const isLabel = className === "choice" && option("input_type") !== "regression";
  if (typeof size === "number" && !declares("sparse") && !isLabel) {
    const make = (): Dim => new Dim("feature", `${path}:feature`, size, { owner: path });
    const data = withFeature(resolver.stableDim(`guess ${path}`, make));
    return spreads && time ? data.inserting(time, 1) : data;
  }
  if (className === "compare" || typeof option("initial_output") === "boolean") {
    return new Data({ dims: [Dim.batch], dtype: "bool" });
  }
  if (isLabel || declares("sparse")) return new Data({ dims: [Dim.batch], sparseDim: unknown });
  if (Array.isArray(shape) && shape.length === 0) {
    return new Data({ dims: declares("batch_dim_axis") === null ? [] : [Dim.batch], dtype });
  }
  if (assumption === "labels") return new Data({ dims: [Dim.batch], sparseDim: unknown });
  if (
    time &&
    (className === "softmax_over_spatial" || elementwiseClasses.includes(String(className)))
  ) {
    return withFeature(unknown).inserting(time, 2).with({ time });
  }
  if (assumption !== "least" || !elementwiseClasses.includes(String(className))) {
    return withFeature(unknown);
  }
  // Its other sources widen this to what it is. Without any, it is a number for each sequence.
  const readsOthers = [option("from")].flat().some((source) => source !== `prev:${reference}`);
  return new Data(readsOthers ? { dims: [], dtype: "int32" } : { dims: [Dim.batch], dtype });
}

/** `guess` with the axes that the readers of `prev:reference` name by their dim tags. */
export function withNamedAxes(scope: Scope, reference: string, guess: Data): Data {
  const tags = [...scope.dict.values()].flatMap((reader) => {
    const reads = reader instanceof Dict && String(reader.get("from")) === `prev:${reference}`;
    const isReading = reads && axisReaders.includes(String(reader.get("class")));
    return isReading ? [reader.get("axis"), reader.get("axes")].flat() : [];
  });
  const dims = tags.flatMap((tag) =>
    tag instanceof DimTag && tag.size !== null ? scope.resolver.externData.dimOf(tag) : [],
  );
  return [...new Set(dims)]
    .filter((dim) => dim !== Dim.singleStep && !guess.has(dim))
    .reduce((data, dim) => data.inserting(dim), guess);
}

/** The parts of the state of a cell that is not built yet. */
export function statePartsOf(scope: Scope, reference: string): readonly string[] {
  const unit = dictOf(scope.dict, reference)?.get("unit");
  if (typeof unit !== "string") return [];
  const name = unit.toLowerCase().replace(/^lstmblock(fused)?$/, "standardlstm");
  return scope.resolver.library.cells.get(name)?.parts ?? [];
}

/** The time axis that most of what the unit reads with `base:` has. Attention weights have it too. */
function attendedTime({ dict, parent }: Scope): Dim | undefined {
  const names = [...dict.values()].flatMap((layer) =>
    layer instanceof Dict ? [...layer.values()].flat() : [],
  );
  const times = names.flatMap((name) => {
    const isOutside = typeof name === "string" && name.startsWith("base:");
    return (isOutside ? parent?.built(name.slice("base:".length))?.data.time : undefined) ?? [];
  });
  const count = (dim: Dim): number => times.filter((other) => other === dim).length;
  return times.toSorted((left, right) => count(right) - count(left))[0];
}
