import { Dim as OldDim } from "../legacy/graph/dim";
import type { Loss } from "../legacy/graph/graph";
import { type Node, reachable } from "../legacy/graph/node";
import type { Variable } from "../legacy/graph/variable";
import type { Beam } from "../legacy/run/beam";
import type { KeptValues } from "../legacy/run/kept-state";
import { valueOf } from "../legacy/run/kept-layers";
import type { InputValue, RunOptions } from "../legacy/run/options";
import { Run } from "../legacy/run/run";
import type { Tagged } from "../legacy/run/tagged";
import {
  attributeOfVariable,
  keyOfInput,
  keysRead,
  type ResolvedStandalone,
  resolveStandalone,
} from "../legacy/standalone";
import { BeamDim, beamOf, newestBeam } from "../nn/core/beam";
import { context, NnError } from "../nn/core/context";
import { batchDim, type Dim } from "../nn/core/dim";
import { drawNumbers } from "../nn/core/draws";
import { Module } from "../nn/core/module";
import { dimWithLengths, standIn } from "../nn/core/new-dims";
import type { Parameter } from "../nn/core/parameter";
import { primitive } from "../nn/core/primitive";
import type { LayerState } from "../nn/core/state";
import { Tensor } from "../nn/core/tensor";
import type { SearchFunc } from "../nn/search/choice";
import type { Dict } from "../read/values";
import { fromRows, lengthsFromRows, lengthsOfRows, toRows } from "./convert";
import type { DefinedLayer } from "./define-layer";
import { keptValuesOf, layerStateOf } from "./kept-state";
import { DictReader, type InputSpec, type LayerDict } from "./layer-dict";
import { parameterFor } from "./parameters";

/** What `makeLayer` must know of the net around a layer dict, above all the types of its inputs. */
export interface MakeLayerOptions {
  /** The layer's name in its old net. The names of its parameters begin with it. */
  readonly name?: string;
  /** What the dict reads, by the names that it uses. A dynamic dim here stands for the tensor's. */
  readonly inputs: Readonly<Record<string, InputSpec>>;
  /** The dims of the result, in RETURNN's order. Without them, the layer makes its own. */
  readonly outDims?: readonly Dim[];
  /** Further values for `forwardAll`, with their dims: parts of the layer, or layers beside it. */
  readonly outputs?: Readonly<Record<string, readonly Dim[]>>;
  /** Layers that cannot be parted from this one, because they share its parameters or its state. */
  readonly beside?: Readonly<Record<string, LayerDict>>;
  readonly behaviorVersion?: number;
  /** Python functions that the dict names and that return their input. */
  readonly identity?: readonly string[];
  /** Layer classes that RETURNN lacks, from `nn.defineLayer`. */
  readonly classes?: readonly DefinedLayer[];
}

type Inputs = Readonly<Record<string, Tensor | SearchFunc | undefined>>;
/** Which dim of the tensors each dynamic dim in `inputs` stands for, where that is not plain. */
type DimPairs = readonly (readonly [declared: Dim, actual: Dim])[];

/** A layer dict as a module. It runs as RETURNN would, and owns the layer's parameters. */
export class LegacyLayer extends Module {
  /** The dims of the result. */
  readonly outDims: readonly Dim[];
  readonly #inputs: MakeLayerOptions["inputs"];
  readonly #outputs: readonly (readonly [path: string, dims: readonly Dim[]])[];
  readonly #resolved: ResolvedStandalone;
  readonly #reader = new DictReader();
  readonly #parameters = new Map<Variable, Parameter>();

  /** @internal Use `nn.makeLayer`. */
  constructor(dict: LayerDict, options: MakeLayerOptions) {
    super();
    const { name = "layer", inputs, outputs = {}, identity = [], classes = [] } = options;
    const reader = this.#reader;
    this.#inputs = inputs;
    this.#resolved = resolveStandalone({
      layers: reader.value({ ...options.beside, [name]: dict }) as Dict,
      inputs: new Map(Object.entries(inputs).map(([key, spec]) => [key, reader.data(spec)])),
      outputs: [name, ...Object.keys(outputs)],
      dims: reader.tags,
      behaviorVersion: options.behaviorVersion ?? 0,
      options: {
        bindings: new Map(identity.map((function_) => [function_, "identity"])),
        layerClasses: classes.map(({ layerClass }) => layerClass),
      },
    });
    const nodes = this.#resolved.outputs;
    this.outDims = options.outDims ?? nodes[0].data.dims.map((dim) => reader.newDim(dim));
    this.#outputs = [[name, this.outDims], ...Object.entries(outputs)];
    this.#outputs.forEach(([path, dims], index) => checkDims(path, dims, nodes[index]));
    for (const variable of this.#resolved.graph.variables.values()) {
      const attribute = attributeOfVariable(variable);
      if (attribute in this)
        throw new NnError(`the parameter name ${attribute} is taken; give the layer another name`);
      this.#parameters.set(variable, parameterFor(variable));
      Object.assign(this, { [attribute]: this.#parameters.get(variable) });
    }
  }

  /** @internal How many layers its dict has, with those within them. */
  get layerCount(): number {
    const { graph } = this.#resolved;
    const exits = this.#outputs.length;
    const isOwn = (path: string): boolean => !Object.hasOwn(this.#inputs, path);
    return graph.layers.filter(({ path, synthetic }) => !synthetic && isOwn(path)).length - exits;
  }

  /** The feature dim of the result. */
  get outDim(): Dim {
    const { dims, feature } = this.#resolved.outputs[0].data;
    if (!feature) throw new NnError("the layer's result has no feature dim");
    return this.outDims[dims.indexOf(feature)];
  }

  /** A search function in place of the targets makes a decoder search, with the settings in its dict. */
  forward(inputs: Inputs = {}, dims: DimPairs = []): Tensor {
    return this.forwardAll(inputs, dims)[0];
  }

  /** The result, and then the values of `outputs`. Losses in the dict are marked if their targets are given. */
  forwardAll(inputs: Inputs = {}, dims: DimPairs = []): Tensor[] {
    return this.#forward(inputs, dims);
  }

  /** The state that `keep_over_epoch` leaves for the next batch, and then the results of `forwardAll`. */
  forwardWithState(
    state: LayerState,
    inputs: Inputs = {},
    dims: DimPairs = [],
  ): [LayerState, ...Tensor[]] {
    const kept = keptValuesOf(state);
    const results = this.#forward(inputs, dims, kept);
    return [layerStateOf(kept), ...results];
  }

  #forward(inputs: Inputs, dims: DimPairs, kept?: KeptValues): Tensor[] {
    const { graph, outputs } = this.#resolved;
    const names = Object.keys(this.#inputs).filter((name) => inputs[name] instanceof Tensor);
    const isSearch = Object.values(inputs).some((input) => typeof input === "function");
    const given = new Set(names.map(keyOfInput));
    const lacking = (nodes: readonly Node[]): string | undefined =>
      [...keysRead(nodes, isSearch ? "searching" : "scoring")].find((key) => !given.has(key));
    const missing = lacking(outputs);
    if (missing) throw new NnError(`the layer needs a tensor for its input ${missing}`);

    const losses = isSearch ? [] : graph.losses.filter((loss) => !lacking(nodesOf(loss)));
    const tensors = names.map((name) => inputs[name] as Tensor);
    const results = primitive(
      "makeLayer",
      tensors,
      { paths: this.#outputs.map(([path]) => path) },
      (...values) =>
        this.#run(
          new Map(names.map((name, index) => [name, values[index]])),
          dims,
          { search: isSearch, kept },
          losses,
        ),
    );
    const lossValues = results.splice(outputs.length);
    for (const { name, scale, normalizer, trainsNormalized: useNormalizedLoss } of losses) {
      const [loss, customInvNormFactor] = lossValues.splice(0, normalizer ? 2 : 1);
      loss.markAsLoss(name, { scale, customInvNormFactor, useNormalizedLoss });
    }
    return results;
  }

  #run(
    tensors: Map<string, Tensor>,
    pairs: DimPairs,
    { search, kept }: Pick<RunOptions, "search" | "kept">,
    losses: readonly Loss[],
  ): Tensor[] {
    const { graph, outputs } = this.#resolved;
    const beam = newestBeam([...tensors.values()].map(beamOf));
    const actual = this.#matchDims(tensors, pairs);
    const inputs = new Map<string, InputValue>();
    for (const [name, x] of tensors) {
      const dims = this.#inputs[name].dims.map((dim) => actual.get(dim) ?? dim);
      const lengths = dims.filter(isDynamic).map((dim) => lengthsOfRows(x, dim, beam));
      inputs.set(keyOfInput(name), { tensor: toRows(x, dims, beam), lengths });
    }

    const wanted = [...outputs, ...losses.flatMap(nodesOf)];
    const weights = (variable: Variable): Tensor["raw"] =>
      (this.#parameters.get(variable) as Parameter).raw;
    const live = reachable(
      wanted,
      search ? "searching" : context.isTraining ? "training" : "scoring",
    );
    const rows = (batchDim.extent?.size ?? 1) * (beam?.size ?? 1);
    const run = new Run(
      { weights, inputs, search, kept, ...(context.isTraining && !search && this.#training()) },
      rows,
      live,
      new Set(),
    );
    for (const [key, { tensor, lengths }] of inputs) {
      const { dims = [], dynamicDims = [] } = graph.inputs.get(key)?.data ?? {};
      dynamicDims.forEach((dim, index) =>
        run.setLengths(dim, lengths[index], tensor.shape[dims.indexOf(dim)]),
      );
    }
    try {
      run.evaluate(graph.root);
      const beams = new Map<Beam | undefined, BeamDim | undefined>([[undefined, beam]]);
      return wanted.map((node, index) => {
        const value = valueOf(node, run) as Tagged;
        if (!beams.has(run.beam)) beams.set(run.beam, beamDimOf(run.beam as Beam));
        const own = beams.get(run.beam);
        const declared =
          this.#outputs[index]?.[1] ?? value.dims.map((dim) => this.#reader.newDim(dim));
        const dims = declared.map((dim, axis) => {
          if (isDynamic(dim) && !actual.has(dim)) {
            const lengths = lengthsFromRows(run.lengths(value.dims[axis]), own);
            actual.set(
              dim,
              standIn(dim, dimWithLengths(dim.name, lengths, value.tensor.shape[axis])),
            );
          }
          return actual.get(dim) ?? dim;
        });
        const { sparseDim } = node.data;
        return fromRows(value.tensor, dims, own, sparseDim && this.#reader.newDim(sparseDim));
      });
    } finally {
      run.dispose();
    }
  }

  #training(): Pick<RunOptions, "training" | "onUpdate"> {
    const parameters: ReadonlyMap<unknown, Parameter> = this.#parameters;
    return {
      training: (draw) => drawNumbers({ ...draw, weight: parameters.get(draw.weight) }),
      onUpdate: (variable, values) => parameters.get(variable)?.assign(values),
    };
  }

  /** For each dynamic dim in `inputs`, the dim that the tensors have in its place. */
  #matchDims(tensors: Map<string, Tensor>, pairs: DimPairs): Map<Dim, Dim> {
    const actual = new Map(pairs);
    for (const [name, x] of tensors) {
      const declared = this.#inputs[name].dims.filter(isDynamic);
      for (const dim of declared) if (!actual.has(dim) && x.has(dim)) actual.set(dim, dim);
      const open = declared.filter((dim) => !actual.has(dim));
      const spare = x.dims.filter(
        (dim) => isDynamic(dim) && !declared.some((one) => actual.get(one)?.equals(dim)),
      );
      if (open.length !== spare.length || open.length > 1) {
        throw new NnError(
          `the input ${name} is ${x}, and does not plainly fit [${this.#inputs[name].dims.join(", ")}]`,
        );
      }
      if (open.length === 1) actual.set(open[0], spare[0]);
    }
    return actual;
  }
}

function isDynamic(dim: Dim): boolean {
  return !dim.isStatic && dim !== batchDim;
}

function nodesOf({ node, normalizer }: Loss): Node[] {
  return normalizer ? [node, normalizer] : [node];
}

/** A beam of one hypothesis is what `decide` leaves, and nn has no dim for that. */
function beamDimOf({ size, scores, parent }: Beam): BeamDim | undefined {
  if (size === 1 && parent && parent.size > 1) return undefined;
  return new BeamDim(size, undefined, new Int32Array(scores.length), Float32Array.from(scores));
}

function checkDims(path: string, dims: readonly Dim[], { data }: Node): void {
  const fits = (old: OldDim, dim: Dim): boolean =>
    old === OldDim.batch ? dim === batchDim : old.size === (dim.isStatic ? dim.size : null);
  if (dims.length === data.dims.length && data.dims.every((old, axis) => fits(old, dims[axis])))
    return;
  throw new NnError(`the layer ${path} gives ${data}, which does not fit [${dims.join(", ")}]`);
}

/** Makes a module of a layer dict, so that a net can be migrated piece by piece. */
export function makeLayer(dict: LayerDict, options: MakeLayerOptions): LegacyLayer {
  return new LegacyLayer(dict, options);
}
