import type { Dict } from "../../read/values";
import type { Position, Problem } from "../../support/problems";
import type { Data } from "./data";
import type { Dim } from "./dim";
import type { Node } from "./node";
import type { Variable } from "./variable";

/** What one layer says about the variables that it owns. */
export interface Claim {
  readonly layer: Layer;
  readonly l2: number;
  readonly penalised: readonly Variable[];
  readonly trained: ReadonlyMap<Variable, boolean>;
}

/** Nodes that run together: the whole net once, a loop's body per step, or one branch. */
export class Frame {
  /** Each after those that it reads. */
  readonly nodes: Node[] = [];
  // What follows is held here until the frame is accepted, so that a trial leaves no trace.
  readonly layers: Layer[] = [];
  readonly variables = new Map<string, Variable>();
  readonly claims: Claim[] = [];
  readonly equalDims: (readonly [Dim, Dim])[] = [];
  readonly unused: string[] = [];
  readonly problems: Problem[] = [];
  readonly notices: Problem[] = [];

  constructor(readonly parent?: Frame) {}

  findVariable(name: string): Variable | undefined {
    return this.variables.get(name) ?? this.parent?.findVariable(name);
  }

  /** Hands what was found in this frame to the one around it. */
  accept(): void {
    const { parent } = this;
    if (!parent) return;
    for (const [name, variable] of this.variables) parent.variables.set(name, variable);
    for (const key of ["layers", "claims", "equalDims", "unused", "problems", "notices"] as const) {
      for (const item of this[key]) (parent[key] as unknown[]).push(item);
    }
  }
}

export class Layer {
  /** The layers that it named, by how it spelled them. */
  readonly references = new Map<string, Layer>();
  /** By their names within the layer's variable scope. */
  readonly parameters = new Map<string, Variable>();
  /** What the names of its own variables begin with. */
  parameterScope?: string;
  /** Its value before its `batch_norm` option. */
  beforeNorm?: Node;
  /** Those of its references that RETURNN follows only in a search. */
  searchSources: readonly string[] = [];
  /** True if, in scoring, RETURNN builds it with the net or layer around it, read or not. */
  isRequired = false;
  /** True if it is there only for outputs with `only_on_search`. */
  servesOnlySearch = false;
  /** For `name/sub`. */
  subLayer?: (name: string) => Layer | undefined;
  /** For a `prev:` layer, the layer that it lags behind. */
  lags?: Layer;
  /** Set if it calls a function that has no translation and is not bound. */
  toWrite?: { readonly name: string; readonly reason: string };

  constructor(
    /** `encoder`, `output/att`: the name in recordings, and in the model's outputs. */
    readonly path: string,
    readonly className: string,
    public node: Node,
    /** Absent if the layer is not in the net dict. */
    readonly dict?: Dict,
    readonly position?: Position,
  ) {}

  /** In a loop, of one step. */
  get data(): Data {
    return this.node.data;
  }

  /** Made by the tool and absent from the net dict: extern data, `prev:x`, `data:source`. */
  get synthetic(): boolean {
    return !this.dict;
  }

  /** The layers that it reads, `prev:` ones included. */
  get dependencies(): Layer[] {
    return [...new Set(this.references.values())].map((layer) => layer.lags ?? layer);
  }

  /** Those of its dependencies that it reads only from the step before. */
  get lagging(): Layer[] {
    const read = [...this.references.values()];
    return read.flatMap(({ lags }) => (lags && !read.includes(lags) ? [lags] : []));
  }

  get variables(): Variable[] {
    return [...this.parameters.values()].map(({ stored }) => stored);
  }
}
