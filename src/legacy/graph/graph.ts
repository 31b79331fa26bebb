import type { DimTag, NetConfig } from "../../read/values";
import type { Problem } from "../../support/problems";
import type { Data } from "./data";
import type { Dim } from "./dim";
import type { Frame, Layer } from "./frame";
import type { Node } from "./node";
import type { Variable } from "./variable";

/** What a net dict means. */
export interface Graph {
  readonly config: NetConfig;
  readonly behaviorVersion: number;
  /** The extern data that the net reads, by key. */
  readonly inputs: ReadonlyMap<string, GraphInput>;
  /** Keys under which an input is registered again, with that input's key. */
  readonly aliases: ReadonlyMap<string, string>;
  /** Every layer in use, those in loops and subnetworks too, each after those that it reads. */
  readonly layers: readonly Layer[];
  /** Paths of layers that nothing uses. */
  readonly unused: readonly string[];
  readonly variables: ReadonlyMap<string, Variable>;
  /** The layers that are `output`, `is_output_layer` or carry a loss. */
  readonly outputs: readonly Layer[];
  readonly losses: readonly Loss[];
  /** Set if the net has a `choice`: the loop that decodes, and the key that the search stands in for. */
  readonly search?: { readonly layer: string; readonly target: string; readonly beamSize: number };
  readonly notices: readonly Problem[];
  readonly root: Frame;
  /** Each output's value outside all loops. */
  readonly outputNodes: ReadonlyMap<string, Node>;
  /** The further outputs that only a search gives. */
  readonly searchOutputs: ReadonlyMap<string, Node>;
  /** Static dims that shared variables make equal. */
  readonly equalDims: readonly (readonly [Dim, Dim])[];
  dimOf(tag: DimTag): Dim;
}

export interface GraphInput {
  readonly key: string;
  readonly data: Data;
  /** True if it is only a target of losses or of a `choice`, so that decoding works without it. */
  readonly targetOnly: boolean;
  /** True if the net computes it where it is not given. */
  readonly overrides: boolean;
  /** Its lengths must be those of this layer's time axis, which a run without this input gives. */
  readonly alignedWith?: string;
  readonly node: Node;
}

export interface Loss {
  /** The path of the layer that carries it. */
  readonly name: string;
  readonly className: string;
  readonly scale: number;
  /** True if training minimises the normalised loss, not the sum. */
  readonly trainsNormalized: boolean;
  /** The loss at each position. Its sum leaves out padding. */
  readonly node: Node;
  /** The sum of this normalises the loss. Without it, the number of positions does. */
  readonly normalizer?: Node;
}
