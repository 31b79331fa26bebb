import type { Tensor } from "@tensorflow/tfjs-core";
import type { Draws } from "../../backend/draws";
import type { Data } from "../graph/data";
import type { Node } from "../graph/node";
import type { Variable } from "../graph/variable";
import type { Run } from "./run";
import type { KeptValues } from "./kept-state";

export interface InputValue {
  /** Laid out like the input's dims, and zero past the lengths. */
  readonly tensor: Tensor;
  /** For each dynamic dim of the input, in order, one length per sequence. */
  readonly lengths: readonly (readonly number[])[];
}

export interface RunOptions {
  /** A variable's value in its checkpoint layout. The run never disposes it. */
  readonly weights: (variable: Variable) => Tensor;
  readonly inputs: ReadonlyMap<string, InputValue>;
  /** Decodes instead of scoring the targets. No losses are computed then. */
  readonly search?: boolean;
  /** For a batch of a stream: the state of `keep_over_epoch`. Without it, that starts afresh. */
  readonly kept?: KeptValues;
  /** Keeps every layer's value, not only the outputs'. */
  readonly keepLayers?: boolean;
  /** Runs a function from `--bind NAME=./file.ts`. Its result is laid out as the call says. */
  readonly callBound?: (call: BoundCall) => Tensor;
  /** Told of each node once it has its value: in a loop, in every step. */
  readonly onNode?: (node: Node, run: Run) => void;
  /** Told of each variable that RETURNN would have changed. Old batch norm does so outside training too. */
  readonly onUpdate?: (variable: Variable, values: Float32Array) => void;
  /** Runs in training mode, with these random numbers. */
  readonly training?: Draws;
  /** The random numbers for what draws outside training too, which fails without them. */
  readonly forwardDraws?: Draws;
}

export interface BoundCall {
  readonly name: string;
  readonly file: string;
  readonly layer: string;
  readonly args: readonly (number | (LayerValue & { readonly data: Data }))[];
  readonly result: { readonly axes: readonly ValueAxis[]; readonly data: Data };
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
