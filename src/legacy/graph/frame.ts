import type { Dict } from "../../read/values";
import type { Position, Problem } from "../../support/problems";
import type { Data } from "./data";
import type { Dim } from "./dim";
import type { Node } from "./node";
import type { Variable } from "./variable";

/** Nodes that run together: the whole net once, a loop's body per step, or one branch. */
export class Frame {
  /** Each after those that it reads. */
  readonly nodes: Node[] = [];
  // What follows is held here until the frame is accepted, so that a trial leaves no trace.
  readonly layers: Layer[] = [];
  readonly variables = new Map<string, Variable>();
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
    for (const key of ["layers", "equalDims", "unused", "problems", "notices"] as const) {
      for (const item of this[key]) (parent[key] as unknown[]).push(item);
    }
  }
}

export class Layer {
  /** The layers that it named, by how it spelled them. */
  readonly references = new Map<string, Layer>();
  /** By their names within the layer, as `reuse_params` knows them. */
  readonly parameters = new Map<string, Variable>();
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
    return [...this.parameters.values()];
  }
}
