import { Data } from "../legacy/graph/data";
import type { Dim as OldDim } from "../legacy/graph/dim";
import { batchDim, Dim, singleStepDim } from "../nn/core/dim";
import type { DataSpec } from "../nn/sources/input";
import { fromPlain } from "../read/plain";
import { Dict, DimTag, PairDict, type Value } from "../read/values";
import { PairedDims } from "./paired-dims";

/** A layer as a net dict has it, with nn's dims in place of dim tags. */
export type LayerDict = { readonly class: string; readonly [option: string]: unknown };

export interface InputSpec extends DataSpec {
  /** What the dict's `"T"` and `"F"` mean, where that is not the first dynamic and the last static dim. */
  readonly time?: Dim | null;
  readonly feature?: Dim | null;
}

/** Turns nn's dims and plain objects into the old graph's. */
export class DictReader {
  /** The dim that each tag in the dicts stands for. */
  readonly tags = new Map<DimTag, OldDim>();
  private readonly dims = new PairedDims();

  /** Read the dicts first: RETURNN treats the dims that they name more strictly than the others. */
  value(plain: unknown): Value {
    if (plain instanceof Dim) return this.tagOf(plain);
    if (Array.isArray(plain)) return plain.map((item) => this.value(item));
    if (plain instanceof Map) {
      return new PairDict([...plain].map(([key, item]) => [this.value(key), this.value(item)]));
    }
    if (typeof plain !== "object" || plain === null) return (plain ?? null) as Value;
    if ("$dict" in plain) return this.value(new Map(plain.$dict as [unknown, unknown][]));
    if ("$array" in plain || "$python" in plain) return fromPlain(plain);
    return new Dict(Object.entries(plain).map(([key, item]) => [key, this.value(item)]));
  }

  data({ dims, sparseDim, dtype, time, feature }: InputSpec): Data {
    return new Data({
      dims: dims.map((dim) => this.dims.toOld(dim)),
      sparseDim: sparseDim && this.dims.toOld(sparseDim),
      dtype,
      time: time && this.dims.toOld(time),
      feature: feature && this.dims.toOld(feature),
    });
  }

  /** The nn dim for one of the old graph. One that a layer made is made here too. */
  newDim(old: OldDim): Dim {
    return this.dims.toNew(old);
  }

  private tagOf(dim: Dim): DimTag {
    if (dim === batchDim || dim === singleStepDim)
      return dim === batchDim ? DimTag.batch : DimTag.singleStep;
    const old = this.dims.toOld(dim, "tag");
    const known = [...this.tags].find(([, other]) => other === old)?.[0];
    const tag = known ?? new DimTag(old.name, old.kind, old.size);
    this.tags.set(tag, old);
    return tag;
  }
}
