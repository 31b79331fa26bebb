import type { Tensor } from "@tensorflow/tfjs-core";
import type { DimTag, NetConfig } from "../read/values";
import type { Position, Problem } from "../support/problems";
import type { Data } from "./graph/data";
import type { Dim } from "./graph/dim";
import type { Node } from "./graph/node";
import type { LayerClass } from "./resolve/layer-class";
import type { Run } from "./run/run";

/** What the rest of the tool sees of a resolved net. */
export interface Net {
  readonly config: NetConfig;
  readonly behaviorVersion: number;
  /** The extern data that the net reads, by key. */
  readonly inputs: ReadonlyMap<string, NetInput>;
  /** Keys under which an input is registered again, with that input's key. */
  readonly aliases: ReadonlyMap<string, string>;
  /** Every layer in use, those in loops and subnetworks too, each after those that it reads. */
  readonly layers: readonly NetLayer[];
  /** Paths of layers that nothing uses. */
  readonly unused: readonly string[];
  readonly variables: ReadonlyMap<string, NetVariable>;
  /** The layers that are `output`, `is_output_layer` or carry a loss. */
  readonly outputs: readonly NetLayer[];
  readonly losses: readonly NetLoss[];
  /** Set if the net has a `choice`: the loop that decodes, and the key that the search stands in for. */
  readonly search?: { readonly layer: string; readonly target: string; readonly beamSize: number };
  readonly notices: readonly Problem[];
}

export type DType = "float32" | "int32" | "bool";

export interface NetDim {
  readonly kind: "batch" | "spatial" | "feature";
  readonly name: string;
  /** Null for the batch dim and dynamic dims. */
  readonly size: number | null;
  /** True if the net dict did not give the size. */
  readonly assumed: boolean;
}

export interface NetData {
  /** In RETURNN's order. Equal dims are one object: inputs that share one have equal lengths. */
  readonly dims: readonly NetDim[];
  readonly dtype: DType;
  readonly sparseDim?: NetDim;
}

export interface NetInput {
  readonly key: string;
  readonly data: NetData;
  /** True if it is only a target of losses or of a `choice`, so that decoding works without it. */
  readonly targetOnly: boolean;
  /** True if the net computes it where it is not given. */
  readonly overrides: boolean;
  /** Its lengths must be those of this layer's time axis, which a run without this input gives. */
  readonly alignedWith?: string;
}

export interface NetLayer {
  /** `encoder`, `output/att`: the name in recordings, and in the model's outputs. */
  readonly path: string;
  readonly className: string;
  readonly position?: Position;
  /** In a loop, of one step. */
  readonly data: NetData;
  /** The layers that it reads, `prev:` ones included. */
  readonly dependencies: readonly NetLayer[];
  /** Those of its dependencies that it reads only from the step before. */
  readonly lagging: readonly NetLayer[];
  readonly variables: readonly NetVariable[];
  /** Made by the tool and absent from the net dict: extern data, `prev:x`, `data:source`. */
  readonly synthetic: boolean;
  /** Set if it calls a function that has no translation and is not bound. */
  readonly toWrite?: { readonly name: string; readonly reason: string };
}

export interface NetVariable {
  /** Its name in a checkpoint written on TensorFlow 2, and in recordings. */
  readonly name: string;
  readonly shape: readonly number[];
  /** Which values make sense in it: a `variance` is positive, a `scale` is near 1. */
  readonly role: "weight" | "embedding" | "bias" | "scale" | "mean" | "variance";
  /** For a weight, how many inputs are summed into one output. */
  readonly fanIn?: number;
  readonly trainable: boolean;
  /** The layer's `L2`, if RETURNN applies it to this variable. */
  readonly l2: number;
}

export interface NetLoss {
  /** The path of the layer that carries it. */
  readonly name: string;
  readonly className: string;
  readonly scale: number;
  /** True if training minimises the normalised loss, not the sum. */
  readonly trainsNormalized: boolean;
}

export interface ResolveOptions {
  /** From `--data KEY=40` and `--data KEY=sparse:1030`. */
  readonly data?: ReadonlyMap<string, { readonly size: number; readonly sparse: boolean }>;
  /** From `--bind NAME=identity` and `--bind NAME=./file.ts`. */
  readonly bindings?: ReadonlyMap<string, string>;
  /** Layer classes that the user defined. */
  readonly layerClasses?: readonly LayerClass[];
  /** For layers out of their net: the types of their inputs, and the dims behind their tags. */
  readonly types?: ReadonlyMap<string, Data>;
  readonly dims?: ReadonlyMap<DimTag, Dim>;
  /** From `--wrap GLOB`. */
  readonly wrap?: readonly string[];
}

export interface InputValue {
  /** Laid out like the input's dims, and zero past the lengths. */
  readonly tensor: Tensor;
  /** For each dynamic dim of the input, in order, one length per sequence. */
  readonly lengths: readonly (readonly number[])[];
}

export interface RunOptions {
  /** A variable's value in its checkpoint layout. The run never disposes it. */
  readonly weights: (variable: NetVariable) => Tensor;
  readonly inputs: ReadonlyMap<string, InputValue>;
  /** Decodes instead of scoring the targets. No losses are computed then. */
  readonly search?: boolean;
  /** Keeps every layer's value, not only the outputs'. */
  readonly keepLayers?: boolean;
  /** Runs a function from `--bind NAME=./file.ts`. Its result is laid out as the call says. */
  readonly callBound?: (call: BoundCall) => Tensor;
  /** Told of each node once it has its value: in a loop, in every step. */
  readonly onNode?: (node: Node, run: Run) => void;
  /** Told of each variable that RETURNN would have changed: old batch norm does, on every call. */
  readonly onUpdate?: (variable: NetVariable, values: Float32Array) => void;
  /** For training: gives a random mask of this shape, scaled to a mean of one. */
  readonly dropoutMask?: (shape: number[], rate: number) => Tensor;
  /** Told of each dropout that training would apply, with the dims that its mask varies over. */
  readonly onDropout?: (dropout: { layer: string; rate: number; axes: ValueAxis[] }) => void;
}

export interface BoundCall {
  readonly name: string;
  readonly file: string;
  readonly layer: string;
  readonly args: readonly (number | (LayerValue & { readonly data: NetData }))[];
  readonly result: { readonly axes: readonly ValueAxis[]; readonly data: NetData };
}

export interface ValueAxis {
  readonly kind: "batch" | "dynamic" | "static";
  readonly name: string;
  readonly size: number;
  readonly lengths?: readonly number[];
}

/** A layer's value. That of a layer in a loop is stacked over the steps, time first. */
export interface LayerValue {
  readonly tensor: Tensor;
  readonly axes: readonly ValueAxis[];
}

export interface Hypothesis {
  readonly labels: readonly number[];
  readonly score: number;
}

export interface RunResult {
  /** By path. Empty after a search. */
  readonly layers: ReadonlyMap<string, LayerValue>;
  /** `sum` is a scalar, before the loss's scale; `sum / normalizer` is RETURNN's normalised loss. */
  readonly losses: ReadonlyMap<string, { readonly sum: Tensor; readonly normalizer: number }>;
  /** After a search: for each sequence, its beam. */
  readonly beams?: readonly (readonly Hypothesis[])[];
}
