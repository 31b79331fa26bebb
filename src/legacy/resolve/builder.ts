import { Dict, type DimTag, type Value } from "../../read/values";
import { quote } from "../../support/problems";
import type { Data } from "../graph/data";
import { Dim } from "../graph/dim";
import type { Layer } from "../graph/frame";
import { Node, type Operation } from "../graph/node";
import type { Variable } from "../graph/variable";
import { view } from "../run/core-operations";
import { findAxes } from "./axes";
import { LayerFailure } from "./failure";
import type { CommonOptions } from "./layer-class";
import type { OptionValues, Schema } from "./options";
import { readOptions, show } from "./read-options";
import { givenVariable } from "./reuse";
import type { Scope } from "./scope";
import {
  declareVariable,
  parameterScopeOf,
  variableScopeOf,
  type VariableTraits,
} from "./variables";

declare module "../graph/frame" {
  interface Layer {
    /** The parts of a recurrent layer's last state, in RETURNN's order. */
    lastState?: ReadonlyMap<string, (reader: LayerBuilder) => Node>;
  }
}

/** What a layer class builds a layer with. */
export class LayerBuilder {
  readonly references = new Map<string, Layer>();
  readonly parameters = new Map<string, Variable>();
  /** For each of its variables, whether it would have that trained. */
  readonly trained = new Map<Variable, boolean>();
  subLayer: Layer["subLayer"];
  lastState: Layer["lastState"];
  toWrite: Layer["toWrite"];
  searchSources: Layer["searchSources"] = [];

  constructor(
    readonly scope: Scope,
    readonly name: string,
    readonly dict: Dict,
    readonly options: CommonOptions,
    /** The entries of `from`, or the class's default. */
    readonly sourceNames: readonly string[],
    readonly path = scope.prefix + name,
  ) {}

  get behaviorVersion(): number {
    return this.scope.resolver.behaviorVersion;
  }

  get variableScope(): string {
    return variableScopeOf(this.scope.variableScope, this.name, this.options.name_scope);
  }

  /** What the names of its own variables begin with. `reuse_params` knows them by the rest. */
  get parameterScope(): string {
    return parameterScopeOf(this.scope.variableScope, this.name, this.dict);
  }

  get trainable(): boolean {
    return this.scope.trainable && this.options.trainable;
  }

  /** Reports the layer as wrong, at the line of the option `key`. */
  fail(message: string, hint?: string, key?: string): never {
    const position = key === undefined ? this.dict.position : this.dict.positionOf(key);
    this.scope.frame.problems.push({ position, layer: this.path, message, hint });
    throw new LayerFailure();
  }

  notice(message: string, hint?: string): void {
    this.scope.frame.notices.push({
      position: this.dict.position,
      layer: this.path,
      message,
      hint,
    });
  }

  add<Facts>(operation: Operation<Facts>, facts: Facts, data: Data): Node<Facts> {
    const repeated = data.dims.find((dim, index) => data.dims.indexOf(dim) < index);
    if (repeated) this.fail(`its output ${data} would have the dim ${repeated} twice`);
    const node = new Node(operation, facts, data, this.scope.frame, this.path);
    this.scope.resolver.library.checkInputs(this, node);
    this.scope.frame.nodes.push(node);
    return node;
  }

  /** The layer that the option `key` names. */
  layer(reference: string, key = "from"): Layer {
    const layer = this.scope.find(reference, (message, hint) => this.fail(message, hint, key));
    this.references.set(reference, layer);
    return layer;
  }

  read(reference: string, key = "from"): Node {
    return this.layer(reference, key).node;
  }

  /** The layers in `from`. With `count`, there must be that many. */
  sources(count?: number): Node[] {
    const { length } = this.sourceNames;
    if (count !== undefined && length !== count) {
      this.fail(`it takes ${count} source(s), but has ${length}`, 'Correct its "from".', "from");
    }
    const nodes = this.sourceNames.map((name) => {
      try {
        return this.read(name);
      } catch (error) {
        // Go on, so that every wrong name is reported.
        if (error instanceof LayerFailure) return undefined;
        throw error;
      }
    });
    if (nodes.includes(undefined)) throw new LayerFailure();
    return nodes as Node[];
  }

  /** The sources concatenated, after the layer's dropout. `batchAxis` moves the batch there. */
  input(batchAxis?: number): Node {
    const x = this.scope.resolver.library.input(this);
    return batchAxis === undefined
      ? x
      : this.add(view, { x }, x.data.moving(x.data.batch, batchAxis));
  }

  /** Reads a dict of options within the layer's, such as `unit_opts`. */
  nestedOptions<S extends Schema>(
    schema: S,
    dict: Dict | undefined,
    owner: string,
  ): OptionValues<S> {
    const { values, problems, usable } = readOptions(schema, dict ?? new Dict(), owner);
    for (const { position = this.dict.position, ...problem } of problems) {
      this.scope.frame.problems.push({ ...problem, position, layer: this.path });
    }
    if (!usable) throw new LayerFailure();
    return values;
  }

  /** The first `target`, or the default one. In a loop, its current frame. */
  target(name = this.options.target?.[0] ?? this.scope.resolver.externData.defaultTarget): Node {
    if (name.startsWith("layer:")) return this.read(name.slice("layer:".length), "target");
    const isLayer = /^(data|base):/.test(name) || (this.scope.dict.has(name) && name !== this.name);
    return this.read(isLayer ? name : `data:${name}`, "target");
  }

  dim(tag: DimTag): Dim {
    return this.scope.resolver.externData.dimOf(tag);
  }

  /** A dim that this layer makes. `role` names it; `description` is what `stag:` finds it by. */
  newDim(kind: Dim["kind"], size: number | null, role?: string, description = role ?? kind): Dim {
    const make = (): Dim =>
      new Dim(kind, `${this.name}:${description}`, size, { owner: this.path, role });
    return this.scope.resolver.stableDim(
      JSON.stringify([this.path, kind, size, description]),
      make,
    );
  }

  /** The output's feature dim, if `out_dim`, `n_out` or `out_type` gives it. */
  declaredOutDim(): Dim | undefined {
    const { out_dim, n_out, out_type } = this.options;
    if (out_dim) return this.dim(out_dim);
    const size = n_out ?? (out_type instanceof Dict ? out_type.get("dim") : undefined);
    return typeof size === "number" ? this.newDim("feature", size) : undefined;
  }

  outDim(): Dim {
    return this.declaredOutDim() ?? this.fail("its size is not given", 'Add "n_out" to it.');
  }

  axes(x: Node, spelling: Value | undefined, key = "axis"): Dim[] {
    return findAxes(x.data, spelling, {
      dim: (tag) => this.dim(tag),
      fail: (message, hint) => this.fail(message, hint, key),
    });
  }

  axis(x: Node, spelling: Value, key = "axis"): Dim {
    const dims = this.axes(x, spelling, key);
    if (dims.length === 1) return dims[0];
    const message = `${show(spelling)} means ${dims.length} axes of ${x.data}`;
    return this.fail(message, "Name exactly one.", key);
  }

  /** The dense, static feature dim of `x`, or the layer's `in_dim`. */
  feature(x: Node): Dim {
    const { in_dim } = this.options;
    const dim = in_dim ? this.axis(x, in_dim, "in_dim") : x.data.feature;
    if (dim && dim.size !== null) return dim;
    const hint = x.data.sparseDim
      ? "Embed the labels with a linear layer first."
      : x.data.dtype === "int32"
        ? "If these are labels, give their number, as in --data KEY=sparse:1030."
        : undefined;
    return this.fail(`its input ${x.data} has no feature axis of a fixed size`, hint, "from");
  }

  /** The time axis of `x`; in a loop, `Dim.singleStep` if it has none. */
  timeOrStep(x: Node): Dim {
    const axis = x.data.time ?? (this.scope.loop && Dim.singleStep);
    return axis ?? this.fail(`its input ${x.data} has no time axis`, undefined, "from");
  }

  sizeOf(dim: Dim): number {
    return dim.size ?? this.fail(`the dim ${dim} must have a fixed size here`);
  }

  /** Two dims should be equal and are not: if one was only assumed, that is put right. */
  learnSizes(first: Dim, second: Dim): void {
    const { externData } = this.scope.resolver;
    externData.learnSize(first, second.size);
    externData.learnSize(second, first.size);
  }

  /** `name` is relative to the layer, as in a checkpoint. */
  variable(name: string, shape: readonly (Dim | number)[], traits: VariableTraits = {}): Variable {
    const variable = declareVariable(this, name, shape, traits);
    const { variableScope } = this;
    const fullName = (traits.scope ?? variableScope) + name;
    const inLayer = fullName.startsWith(variableScope)
      ? fullName.slice(variableScope.length)
      : name;
    this.parameters.set(inLayer, variable);
    this.trained.set(variable, (traits.trainable ?? true) && this.trainable);
    return variable;
  }

  /** The variable behind the layer that the option `key` names, which must have this shape. */
  variableOf(reference: string, key: string, shape: readonly (Dim | number)[]): Variable {
    const node = this.read(reference, key);
    const sizes = shape.map((extent) => (extent instanceof Dim ? extent.size : extent));
    const variable = givenVariable(this, node, key, node.data.dims, shape);
    if (String(variable.shape) === String(sizes)) return variable;
    return this.refuse(key, `It takes a layer of the shape [${sizes}].`);
  }

  /** Refuses a value of an option that is otherwise supported. */
  refuse(key: string, reason: string): never {
    const value = show(this.dict.get(key) ?? null);
    return this.fail(`${quote(key)} = ${value} is not supported`, reason, key);
  }
}
