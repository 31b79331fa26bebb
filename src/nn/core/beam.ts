import type { tf } from "../../backend";
import { fromHostInts } from "../sources/creation";
import { gatherFromBeam } from "../sequence/gather";
import { NnError } from "./context";
import { batchDim, Dim } from "./dim";
import type { HostInts } from "./host";
import type { Tensor } from "./tensor";

/** The hypotheses after one choice. All arrays are [batch, beam]. */
export class BeamDim extends Dim {
  readonly depth: number;
  /** True if its last hypothesis is the target. */
  cheats = false;
  /** The scores as a flat tensor that has a gradient, while gradients are recorded. */
  tracked?: tf.Tensor;
  /** The latest answer of `sourcesIn`, from which a descendant's follows in one step. */
  #traced = new Map<BeamDim, Int32Array>();

  constructor(
    /** Only a trace leaves it open. */
    size: number | undefined,
    readonly parent: BeamDim | undefined,
    /** The hypothesis of the parent beam that each one continues. */
    readonly sources: Int32Array,
    public scores: Float32Array,
  ) {
    super("beam", "beam", size);
    this.depth = (parent?.depth ?? 0) + 1;
  }

  /** The hypothesis of an earlier beam that each one descends from. */
  sourcesIn(ancestor: BeamDim): Int32Array {
    const { size } = this;
    let sources: Int32Array = this.sources.map((_, index) => index % size);
    for (const beam of this.#lineage()) {
      if (beam === ancestor) break;
      const shortcut = beam.#traced.get(ancestor);
      if (!shortcut && !beam.parent) {
        throw new NnError("tensors from two unrelated searches meet; call nn.decide on one first");
      }
      sources = follow(shortcut ?? beam.sources, beam.size, sources, size);
      if (shortcut) break;
    }
    this.#traced.set(ancestor, sources);
    return sources;
  }

  ints(values: Int32Array): HostInts {
    return { dims: [batchDim, this], shape: [values.length / this.size, this.size], values };
  }

  *#lineage(): Generator<BeamDim> {
    yield this;
    for (let beam = this.parent; beam; beam = beam.parent) yield beam;
  }
}

/** Looks `pointers` [batch, width] up in `table` [batch, tableWidth]. */
export function follow(
  table: Int32Array,
  tableWidth: number,
  pointers: Int32Array,
  width: number,
): Int32Array {
  return pointers.map((pointer, index) => table[Math.floor(index / width) * tableWidth + pointer]);
}

export function beamOf(x: Tensor): BeamDim | undefined {
  return x.beamDim instanceof BeamDim ? x.beamDim : undefined;
}

export function newestBeam(beams: readonly (BeamDim | undefined)[]): BeamDim | undefined {
  let newest: BeamDim | undefined;
  for (const beam of beams) if (beam && beam.depth > (newest?.depth ?? 0)) newest = beam;
  return newest;
}

/** `x` reordered to follow the hypotheses of `beam`. A tensor with no beam stays as it is. */
export function toBeam(x: Tensor, beam: BeamDim | undefined): Tensor {
  const own = beamOf(x);
  if (!own || !beam || own === beam) return x;
  return gatherFromBeam(x, fromHostInts(beam.ints(beam.sourcesIn(own))));
}

export function toNewestBeam(tensors: readonly Tensor[]): readonly Tensor[] {
  if (tensors.length < 2 || !tensors.some((x) => x.beamDim)) return tensors;
  const beam = newestBeam(tensors.map(beamOf));
  return tensors.map((x) => toBeam(x, beam));
}

/** Host values that may depend on an earlier beam, reordered like `toBeam`. */
export function intsToBeam(ints: HostInts, beam: BeamDim | undefined): HostInts {
  const own = ints.dims[1];
  if (!beam || !(own instanceof BeamDim) || own === beam) return ints;
  return beam.ints(follow(ints.values, own.size, beam.sourcesIn(own), beam.size));
}
