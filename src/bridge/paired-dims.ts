import { Dim as OldDim } from "../legacy/graph/dim";
import type { ValueAxis } from "../legacy/run/options";
import { batchDim, Dim, singleStepDim } from "../nn/core/dim";

/** Which dim of nn stands for which of the old graph. One that has no partner yet gets a new one. */
export class PairedDims {
  private readonly pairs: [Dim, OldDim][] = [
    [batchDim, OldDim.batch],
    [singleStepDim, OldDim.singleStep],
  ];

  toNew(old: OldDim, kind = old.kind): Dim {
    if (old.isBatch) return batchDim;
    const known = this.pairs.find(([, other]) => other === old)?.[0];
    const dim = known ?? new Dim(kind, old.name, old.size ?? undefined);
    if (!known) this.pairs.push([dim, old]);
    return dim;
  }

  /** Like `toNew`, and gives the dim the size and lengths that the old one has in a run. */
  measured(old: OldDim, { kind, size, lengths }: ValueAxis, newKind?: OldDim["kind"]): Dim {
    const dim = this.toNew(old, newKind ?? (kind === "dynamic" ? "spatial" : old.kind));
    if (kind === "static") return dim;
    const values = lengths && Int32Array.from(lengths);
    return dim.bind({
      size,
      lengths: values && { dims: [batchDim], shape: [values.length], values },
    });
  }

  toOld(dim: Dim, source?: "tag"): OldDim {
    const { matchPriority } = dim;
    const known = this.pairs.find(
      ([other]) => other.equals(dim) && other.matchPriority === matchPriority,
    )?.[1];
    if (known) return known;
    const copyOf = matchPriority ? this.toOld(dim.copy({ matchPriority: 0 }), source) : undefined;
    const kind = dim.kind === "feature" ? "feature" : "spatial";
    const size = dim.isStatic ? dim.size : null;
    const old = new OldDim(kind, dim.name, size, { source, copyOf, matchPriority });
    this.pairs.push([dim, old]);
    return old;
  }
}
