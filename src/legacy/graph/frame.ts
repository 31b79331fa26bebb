import type { Dict, DimTag } from "../../read/values";
import type { Position, Problem } from "../../support/problems";
import type { Net, NetInput, NetLayer, NetLoss, ResolveOptions } from "../net";
import type { LayerBuilder } from "../resolve/builder";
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

export class Layer implements NetLayer {
  /** The layers that it named, by how it spelled them. */
  readonly references = new Map<string, Layer>();
  /** By their names within the layer, as `reuse_params` knows them. */
  readonly parameters = new Map<string, Variable>();
  /** For `name/sub`. */
  subLayer?: (name: string) => Layer | undefined;
  /** The parts of a recurrent layer's last state, in RETURNN's order. */
  lastState?: ReadonlyMap<string, (reader: LayerBuilder) => Node>;
  /** For a `prev:` layer, the layer that it lags behind. */
  lags?: Layer;
  toWrite: NetLayer["toWrite"];

  constructor(
    readonly path: string,
    readonly className: string,
    public node: Node,
    /** Absent if the layer is not in the net dict. */
    readonly dict?: Dict,
    readonly position?: Position,
  ) {}

  get data(): Data {
    return this.node.data;
  }

  get synthetic(): boolean {
    return !this.dict;
  }

  get dependencies(): Layer[] {
    return [...new Set(this.references.values())].map((layer) => layer.lags ?? layer);
  }

  get lagging(): Layer[] {
    const read = [...this.references.values()];
    return read.flatMap(({ lags }) => (lags && !read.includes(lags) ? [lags] : []));
  }

  get variables(): Variable[] {
    return [...this.parameters.values()];
  }
}

export interface Loss extends NetLoss {
  /** The loss at each position. Its sum leaves out padding. */
  readonly node: Node;
  /** The sum of this normalises the loss. Without it, the number of positions does. */
  readonly normalizer?: Node;
}

export interface GraphInput extends NetInput {
  readonly data: Data;
  readonly node: Node;
}

/** A resolved net with all its detail, for running it and for mapping it. */
export interface Graph extends Net {
  readonly options: ResolveOptions;
  dimOf(tag: DimTag): Dim;
  readonly root: Frame;
  readonly inputs: ReadonlyMap<string, GraphInput>;
  readonly layers: readonly Layer[];
  readonly outputs: readonly Layer[];
  /** Each output's value outside all loops. */
  readonly outputNodes: ReadonlyMap<string, Node>;
  readonly losses: readonly Loss[];
  readonly variables: ReadonlyMap<string, Variable>;
  /** Static dims that shared variables make equal. */
  readonly equalDims: readonly (readonly [Dim, Dim])[];
}
