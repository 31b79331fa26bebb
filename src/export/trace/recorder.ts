import * as nn from "../../nn";
import { BeamDim } from "../../nn/core/beam";
import { allocate, product } from "../../nn/core/host";
import { intercepting } from "../../nn/core/intercept";
import type { Call, Place, UnplacedCall } from "./calls";

export interface RecorderSettings {
  readonly externData: nn.ExternData;
  /** The search that stands for each target. */
  readonly searches: Readonly<Record<string, nn.SearchFunc>>;
  readonly moduleNames: ReadonlyMap<nn.Module, string>;
  /** Leaves out what `nn.onlyInSearch` computes. */
  readonly withoutSearchOnly?: boolean;
  /** How many rounds of a loop come before the one that counts. */
  readonly earlierSteps: number;
  /**
   * For a target that has operations on tensors, and no layers that hide a history or a beam: both
   * are dims here. It computes no training, and a `parallel` loop runs once.
   */
  readonly plain?: boolean;
}

type RegionKind = "root" | "loop" | "branch";

/** Keeps the calls of nn in order, and gives each result a tensor of its own. */
export class Recorder {
  /** The functions of nn that are running, outermost first. */
  readonly functions: string[] = [];
  modulePath = "";
  /** For the model and each loop and branch that is running: the dims that its tensors have. */
  readonly #regions: { kind: RegionKind; dims: Set<nn.Dim> }[] = [
    { kind: "root", dims: new Set() },
  ];
  readonly #made = new WeakSet<nn.Tensor>();
  #sink: (call: Call) => void = () => undefined;

  /** In a plain trace, the one dim of all beams. Its size differs between traces, as that of a batch does. */
  readonly beam: BeamDim | undefined;

  constructor(readonly settings: RecorderSettings) {
    if (!settings.plain) return;
    const beam = new BeamDim(undefined, undefined, new Int32Array(), new Float32Array());
    this.beam = beam.bind({ size: settings.earlierSteps });
  }

  /** The dims of what a search chooses. */
  get hypotheses(): nn.Dim[] {
    return this.beam ? [nn.batchDim, this.beam] : [nn.batchDim];
  }

  get regionKind(): RegionKind {
    return this.#regions[this.#regions.length - 1].kind;
  }

  add(call: UnplacedCall): void {
    const place: Place = { modulePath: this.modulePath, origin: new Error() };
    this.#sink({ ...call, ...place });
  }

  /** Hands each call that `compute` makes to `sink`, once it has ended. */
  streaming<T>(sink: (call: Call) => void, compute: () => T): T {
    const outer = this.#sink;
    this.#sink = sink;
    try {
      return compute();
    } finally {
      this.#sink = outer;
    }
  }

  body<T>(compute: () => T): [result: T, body: Call[]] {
    const calls: Call[] = [];
    return [this.streaming((call) => calls.push(call), compute), calls];
  }

  region<T>(kind: RegionKind, compute: () => T): [result: T, body: Call[]] {
    this.#regions.push({ kind, dims: new Set() });
    try {
      return this.body(compute);
    } finally {
      this.#regions.pop();
    }
  }

  /** Runs nn's own code, which leaves no calls. */
  untraced<T>(compute: () => T): T {
    return intercepting(undefined, compute);
  }

  /** An operation may return its input, so a result is a copy. */
  copy(x: nn.Tensor): nn.Tensor {
    const values = this.untraced(() => x.hostValues().slice());
    const copy = new nn.Tensor(values, x.dims, x.dtype, x.sparseDim, x.extents);
    copy.name = x.name;
    this.#made.add(copy);
    const { dims } = this.#regions[this.#regions.length - 1];
    for (const dim of x.dims) if (!dim.isStatic) dims.add(dim);
    return copy;
  }

  /** False for a parameter, and for a tensor of JavaScript values. */
  hasMade(x: nn.Tensor): boolean {
    return this.#made.has(x);
  }

  /** A result whose values do not matter. */
  blank({ dims, sparseDim, dtype = sparseDim ? "int32" : "float32" }: nn.DataSpec): nn.Tensor {
    const values = allocate(dtype, product(dims.map((dim) => dim.size)));
    return this.copy(new nn.Tensor(values, dims, dtype, sparseDim));
  }

  /** Whether a tensor in sight has this dynamic dim. */
  hasMet(dim: nn.Dim): boolean {
    return this.#regions.some(({ dims }) => [...dims].some((own) => own.equals(dim)));
  }
}
