import { Dict, type Value } from "../../read/values";
import { quote } from "../../support/problems";
import { Data } from "../graph/data";
import { Dim } from "../graph/dim";
import { Frame, type Layer } from "../graph/frame";
import { Node } from "../graph/node";
import { conformed } from "../layers/matching";
import { constant, variableValue } from "../layers/sources";
import { previous, type PreviousFacts, stepIndex, unstack } from "../layers/steps";
import { expanded, renamed } from "../layers/views";
import { LayerBuilder } from "./builder";
import { LayerFailure } from "./failure";
import { show } from "./read-options";
import type { Fail, Scope } from "./scope";

/** The types of the layers that `prev:` names, as far as they are known. By path. */
export type KnownTypes = Map<string, Data>;

interface Lag {
  readonly scope: Scope;
  readonly reference: string;
  readonly fail: Fail;
  readonly layer: Layer;
  readonly facts: PreviousFacts;
}

const mostTrials = 12;

/** The layers within a `rec` layer. */
export class LoopBody {
  readonly frame: Frame;
  readonly scope: Scope;
  /** Adds nodes to the body that belong to no layer of it. */
  readonly inside: LayerBuilder;
  private readonly lags = new Map<string, Lag>();
  private readonly frames = new Map<Node, Layer>();
  private step?: Layer;

  /**
   * A layer's type can depend on its own through `prev:`. So the body is built with guesses for
   * those types, and again with what came out, until the two agree.
   */
  static resolve(rec: LayerBuilder, dict: Dict, axis: Dim, source: Node | undefined): LoopBody {
    const known: KnownTypes = new Map();
    let guessesFeature = true;
    let firstFailed: LoopBody | undefined;
    for (let trial = 0; trial < mostTrials; trial++) {
      const body: LoopBody = new LoopBody(rec, dict, axis, source, known, guessesFeature);
      const { changed, complete } = body.build();
      if (changed) continue;
      if (complete) return body.accepted();
      if (firstFailed) return firstFailed.accepted();
      [firstFailed, guessesFeature] = [body, false];
    }
    const hint = 'Give the layers that are read with "prev:" an "n_out" or an "out_type".';
    return rec.fail("the shapes in its loop change with every step", hint, "unit");
  }

  private constructor(
    private readonly rec: LayerBuilder,
    dict: Dict,
    readonly axis: Dim,
    source: Node | undefined,
    private readonly known: KnownTypes,
    private readonly guessesFeature: boolean,
  ) {
    const outer = rec.scope;
    this.frame = new Frame(outer.frame);
    this.scope = outer.child(rec.name, rec.dict, {
      dict,
      frame: this.frame,
      loop: this,
      variableScope: rec.variableScope + (rec.options.name_scope === undefined ? "rec/" : ""),
      data: (key, fail) => {
        if (source && (key === undefined || key === "source"))
          return this.frameOf(source, "source");
        const layer = outer.data(key, fail);
        if (layer.node.frame === this.frame) return layer;
        return layer.data.time ? this.frameOf(layer.node, key ?? "data", layer) : layer;
      },
    });
    this.inside = new LayerBuilder(this.scope, rec.name, rec.dict, rec.options, [], rec.path);
  }

  /** What `prev:reference` means in `scope`. */
  previous(scope: Scope, reference: string, fail: Fail): Layer {
    const path = scope.prefix + reference;
    const known = this.lags.get(path);
    if (known) return known.layer;
    const facts: PreviousFacts = {};
    const data = this.known.get(path) ?? this.guess(path, scope.dict.get(reference));
    const node = new Node(previous, facts, data, this.frame, path);
    this.frame.nodes.push(node);
    const layer = scope.synthetic(`prev:${reference}`, "prev", node);
    this.lags.set(path, { scope, reference, fail, layer, facts });
    return layer;
  }

  stepIndex(): Layer {
    const data = new Data({ dims: [], dtype: "int32" });
    this.step ??= this.scope.synthetic(":i", ":i", this.inside.add(stepIndex, {}, data));
    return this.step;
  }

  /** The current frame of a sequence from outside the loop. */
  frameOf(sequence: Node, name: string, origin?: Layer): Layer {
    const known = this.frames.get(sequence);
    if (known) return known;
    const { rec, axis } = this;
    const time = sequence.data.has(axis) ? axis : (sequence.data.time as Dim);
    if (time !== axis) rec.scope.resolver.externData.learnSameTime(axis, time);
    const x = renamed(rec, sequence, [[time, axis]]);
    const node = this.inside.add(unstack, { x, axis }, x.data.without(axis));
    const layer = this.scope.synthetic(`data:${name}`, "source", node);
    for (const source of origin ? [origin] : rec.references.values()) {
      layer.references.set(source.path, source);
    }
    this.frames.set(sequence, layer);
    return layer;
  }

  private build(): { changed: boolean; complete: boolean } {
    this.scope.buildRequired();
    if (this.scope.dict.has("end")) this.scope.tryToBuild("end");
    let [changed, complete] = [false, true];
    for (const [path, lag] of this.lags) {
      const found = attempt(() => lag.scope.find(lag.reference, lag.fail));
      complete &&= found !== undefined;
      if (!found) continue;
      lag.layer.lags = found;
      lag.facts.of = found.node;
      const guessed = found.data.dims.filter((dim) => dim.traits.source === "guess");
      this.known.set(path, found.data.without(...guessed));
      changed ||= !found.data.equals(lag.layer.data);
    }
    return { changed, complete };
  }

  private accepted(): LoopBody {
    for (const lag of this.lags.values()) {
      const { lags } = lag.layer;
      if (lags) lag.facts.initial = attempt(() => this.initialOutput(lag, lags));
    }
    for (const path of this.scope.unusedPaths) this.frame.unused.push(path);
    const failed = this.frame.problems.length > 0 || [...this.lags.values()].some(isOpen);
    this.frame.accept();
    if (failed) throw new LayerFailure();
    return this;
  }

  private guess(path: string, dict: Value | undefined): Data {
    const option = (key: string): Value | undefined =>
      dict instanceof Dict ? dict.get(key) : null;
    const [declared, outDim] = [option("out_type"), option("out_dim")];
    const size = option("n_out") ?? (declared instanceof Dict ? declared.get("dim") : undefined);
    const withFeature = (dim: Dim): Data => new Data({ dims: [Dim.batch, dim] });
    const { resolver } = this.scope;
    if (outDim && typeof outDim === "object" && "matchPriority" in outDim) {
      return withFeature(resolver.externData.dimOf(outDim));
    }
    const isSparse = declared instanceof Dict && declared.get("sparse");
    if (typeof size === "number" && !isSparse) {
      const make = (): Dim => new Dim("feature", `${path}:feature`, size, { owner: path });
      return withFeature(resolver.stableDim(`guess ${path}`, make));
    }
    if (option("class") === "compare") return new Data({ dims: [Dim.batch], dtype: "bool" });
    const unknown = new Dim("feature", `${path}:unknown`, 1, { owner: path, source: "guess" });
    if (option("class") === "choice" && option("input_type") !== "regression") {
      return new Data({ dims: [Dim.batch], sparseDim: unknown });
    }
    return this.guessesFeature
      ? withFeature(unknown)
      : new Data({ dims: [Dim.batch], dtype: "int32" });
  }

  /** What `prev:` gives in the first step. It is computed before the loop. */
  private initialOutput({ scope, fail }: Lag, layer: Layer): Node {
    const { rec } = this;
    const { data } = layer;
    const builder = new LayerBuilder(rec.scope, rec.name, rec.dict, rec.options, [], layer.path);
    const inner = layer.className === "subnetwork" ? layer.references.get("output") : undefined;
    const value = layer.dict?.get("initial_output") ?? inner?.dict?.get("initial_output") ?? 0;
    const number = value === "zeros" ? 0 : value === "ones" ? 1 : value;
    if (typeof number === "number" || typeof number === "boolean") {
      const typed = data.dtype === "bool" ? Boolean(number) : Number(number);
      return builder.add(constant, { value: typed }, data);
    }
    if (value === "var") {
      const dims = data.dims.filter((dim) => dim !== Dim.batch);
      const size = dims.reduce((product, dim) => product * builder.sizeOf(dim), 1);
      const name = `init_${layer.path.split("/").at(-1)}_var`;
      const variable = rec.variable(name, [size], { scope: this.scope.variableScope, dims });
      return expanded(builder, builder.add(variableValue, { variable }, new Data({ dims })), data);
    }
    const isLayer = typeof value === "string" && !/^(keep_over_epoch|apply\(0\))/.test(value);
    const start = isLayer ? scope.find(value, fail).node : undefined;
    if (start && start.frame !== this.frame) {
      return expanded(builder, conformed(builder, start, data), data);
    }
    const hint = 'It can be a number, "zeros", "ones", "var", or a layer outside the loop.';
    return fail(`the initial_output ${show(value)} of ${quote(layer.path)} is not supported`, hint);
  }
}

function isOpen({ facts }: Lag): boolean {
  return !facts.of || !facts.initial;
}

function attempt<T>(build: () => T): T | undefined {
  try {
    return build();
  } catch (error) {
    if (error instanceof LayerFailure) return undefined;
    throw error;
  }
}
