import { interceptable } from "./intercept";
import { context, NnError } from "./context";
import { Dim, type DimKind, type Extent, SpatialDim } from "./dim";
import { type HostInts, maxOf } from "./host";

const staticDims = new WeakMap<Dim, Map<string, Dim>>();
/** The extents that one dim took from another, with the steps of the loops in which it did. */
const lent = new WeakMap<Extent, readonly number[]>();

/** A static dim that is the same Dim whenever the same operation makes it from `owner`. */
export function staticDimFrom(owner: Dim, kind: DimKind, purpose: string, size: number): Dim {
  const known = staticDims.get(owner) ?? new Map<string, Dim>();
  const key = `${purpose} ${size}`;
  const dim = known.get(key) ?? new Dim(kind, `${owner.name}:${purpose}`, size);
  staticDims.set(owner, known.set(key, dim));
  return dim;
}

export function dimWithLengths(name: string, lengths: HostInts, size = maxOf(lengths.values)): Dim {
  return interceptable("dimWithLengths", [lengths], () => SpatialDim(name).bind({ size, lengths }));
}

/**
 * Lets the caller's `dim` stand for `source`. A dim with lengths of its own in this batch keeps
 * them; any other takes those of `source`.
 */
export function standIn(dim: Dim | undefined, source: Dim, keepLent = false): Dim {
  if (!dim || dim.equals(source)) return dim ?? source;
  return interceptable("standIn", [dim, source], () => lend(dim, source, keepLent));
}

function lend(dim: Dim, source: Dim, keepLent: boolean): Dim {
  const extent = source.requireExtent();
  const own = dim.extent;
  const fits = own?.size === extent.size;
  const isOwn = own !== undefined && !lent.has(own);
  if (isOwn && dim.isCurrent && !fits) {
    throw new NnError(`${dim} has size ${own.size}, but ${source} has size ${extent.size}`);
  }
  // Outside a module every operation is a call of its own, so nothing counts as current.
  const isValid = dim.isCurrent || (isOwn && context.modules.length === 0);
  if (fits && isValid && (isOwn || (keepLent && isOfThisStep(own)))) return dim;
  const copy = { ...extent };
  lent.set(copy, [...context.loopSteps]);
  return dim.bind(copy);
}

function isOfThisStep(extent: Extent): boolean {
  return lent.get(extent)?.every((step, level) => step === context.loopSteps[level]) ?? false;
}
