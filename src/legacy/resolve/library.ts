import type { Dict, PythonObject, Value } from "../../read/values";
import type { Problem } from "../../support/problems";
import type { Dim } from "../graph/dim";
import type { Layer } from "../graph/frame";
import type { Graph } from "../graph/graph";
import type { Node } from "../graph/node";
import type { Variable } from "../graph/variable";
import type { LayerBuilder } from "./builder";
import type { Cell } from "./cell-class";
import type { LayerClass } from "./layer-class";
import type { LossClass } from "./losses";
import type { Resolver } from "./resolver";
import type { VariableRequest } from "./reuse";

/** All that the resolver knows of the layers: what names mean, and the steps that all classes share. */
export interface Library {
  readonly layerClasses: ReadonlyMap<string, LayerClass>;
  readonly lossClasses: ReadonlyMap<string, LossClass>;
  readonly cells: ReadonlyMap<string, Cell>;
  /** The layer's sources concatenated, after its dropout. */
  input(layer: LayerBuilder): Node;
  scalar(layer: LayerBuilder, value: number): Node;
  batchNormalize(layer: LayerBuilder, x: Node, options: Value): Node;
  /** Fails if the node cannot take the kind of values that it reads. */
  checkInputs(layer: LayerBuilder, node: Node): void;
  customActivation(
    layer: LayerBuilder,
    x: Node,
    text: string,
    key: string,
    keywords?: Dict,
  ): Node | undefined;
  /** The loss, or zero in training. */
  outsideTraining(layer: LayerBuilder, loss: Node): Node;
  /** The variable that `node` only lays out anew, with its axes in the order of `dims`. */
  variableBehind(node: Node, dims: readonly Dim[]): Variable | undefined;
  /** What the `custom` function of `reuse_params` returns. `owner` is its `reuse_layer`. */
  customVariable(
    layer: LayerBuilder,
    getter: PythonObject,
    request: VariableRequest,
    owner: string | undefined,
  ): Variable;
  /** `x` with the hypotheses of a finished search as an axis, if it is on a beam of that size. */
  withBeamAxis(layer: LayerBuilder, x: Node, size: number): Node | undefined;
  planSearch(
    outputs: readonly Layer[],
    nodes: ReadonlyMap<string, Node>,
    named: readonly Node[],
  ): { search?: Graph["search"]; obstacle?: Problem };
  /** Settles what training does where that depends on more than one layer. */
  planTraining(resolver: Resolver, roots: readonly Node[]): void;
}
