import type { Dict } from "../../../read/values";
import { Data } from "../../graph/data";
import type { Dim } from "../../graph/dim";
import { Frame, type Layer } from "../../graph/frame";
import { Node } from "../../graph/node";
import { LayerBuilder } from "../../resolve/builder";
import { LayerFailure } from "../../resolve/failure";
import { attempt, type Fail, type Loop, type Scope } from "../../resolve/scope";
import { renamed } from "../axes/views";
import { applySelect } from "../math/elementwise";
import { initialOutput, initialState, type NamedLayer, writtenInitial } from "./initial-output";
import {
  type Assumption,
  assumptions,
  dictOf,
  guessType,
  statePartsOf,
  withNamedAxes,
} from "./lag-types";
import { previous, type PreviousFacts, stepIndex, unstack } from "./steps";

export interface LoopSetting {
  readonly rec: LayerBuilder;
  readonly dict: Dict;
  readonly axis: Dim;
  /** A sequence along the axis, if its lengths are always known before the loop runs. */
  readonly over?: Node;
  readonly source?: Node;
}

interface Lag extends NamedLayer {
  readonly layer: Layer;
  readonly node: Node<PreviousFacts>;
  /** For a cell, the parts of its state that were asked for. */
  readonly parts: Map<string, Node<PreviousFacts>>;
}

const mostTrials = 24;

/** The layers within a `rec` layer. */
export class LoopBody implements Loop {
  readonly frame: Frame;
  readonly scope: Scope;
  readonly axis: Dim;
  /** Adds nodes to the body that belong to no layer of it. */
  readonly inside: LayerBuilder;
  /** The frames of extern data that the body reads. They bound the number of steps. */
  readonly dataFrames: Node<{ x: Node; axis: Dim }>[] = [];
  /** The masks of the `masked_computation` layers, by path. */
  readonly masks = new Map<string, Node>();
  private readonly lags = new Map<string, Lag>();
  private readonly initials = new Map<PreviousFacts, () => Node>();
  private readonly frames = new Map<Node, Layer>();
  private step?: Layer;
  private isComplete = false;

  /**
   * A layer's type can depend on its own through `prev:`. So the body is built with guesses for
   * those types, and again with what came out, until the two agree.
   */
  static resolve(setting: LoopSetting): LoopBody {
    const failed: LoopBody[] = [];
    let known = new Map<string, Data>();
    for (let trial = 0; trial < mostTrials; trial++) {
      const body = new LoopBody(setting, known, assumptions[failed.length]);
      if (body.learnTypes()) continue;
      if (body.isComplete && body.frame.problems.length === 0) return body.accepted();
      failed.push(body);
      if (body.lags.size === 0 || failed.length === assumptions.length) {
        const rank = (one: LoopBody): number => one.frame.layers.length;
        return failed.reduce((best, one) => (rank(one) > rank(best) ? one : best)).accepted();
      }
      // What was learnt from a wrong guess is kept only if it left others open.
      if (body.isComplete) known = new Map();
    }
    const hint = 'Give the layers that are read with "prev:" an "n_out" or an "out_type".';
    return setting.rec.fail("the shapes in its loop change with every step", hint, "unit");
  }

  private constructor(
    private readonly setting: LoopSetting,
    private readonly known: Map<string, Data>,
    private readonly assumption: Assumption,
  ) {
    const { rec, dict, source } = setting;
    const outer = rec.scope;
    this.axis = setting.axis;
    this.frame = new Frame(outer.frame);
    this.scope = outer.child(rec.name, rec.dict, {
      dict,
      frame: this.frame,
      loop: this,
      steps: this,
      variableScope: unitVariableScope(rec),
      data: (key, fail) => {
        if (source && (key === undefined || key === "source"))
          return this.frameOf(source, "source");
        const layer = outer.data(key, fail);
        if (!layer.data.time) return layer;
        const frame = this.frameOf(layer.node, key ?? "data", layer);
        if (frame.node.is(unstack)) this.dataFrames.push(frame.node);
        return frame;
      },
    });
    this.inside = new LayerBuilder(this.scope, rec.name, rec.dict, rec.options, [], rec.path);
  }

  /** The frame around the loop. */
  get outside(): Frame {
    return this.setting.rec.scope.frame;
  }

  previous(scope: Scope, reference: string, fail: Fail): Layer {
    const path = scope.prefix + reference;
    const known = this.lags.get(path);
    if (known) return known.layer;
    const named = { scope, reference, fail };
    const data = this.known.get(path) ?? this.guess(named);
    const node = this.carry(path, data, () => initialOutput(this.outside, named, data));
    const layer = scope.synthetic(`prev:${reference}`, "prev", node);
    const lag: Lag = { ...named, layer, node, parts: new Map() };
    const parts = statePartsOf(scope, reference);
    const partOf = (part: string): Node => {
      const start = (): Node => initialState(this.outside, named, parts, part, data);
      const carried = lag.parts.get(part) ?? this.carry(path, data, start);
      lag.parts.set(part, carried);
      return carried;
    };
    if (parts.length) layer.lastState = new Map(parts.map((part) => [part, () => partOf(part)]));
    this.lags.set(path, lag);
    return layer;
  }

  /** A value of the step before. The caller says of what, by setting `facts.of`. */
  carry(path: string, data: Data, initial: () => Node): Node<PreviousFacts> {
    const node = new Node<PreviousFacts>(previous, {}, data, this.frame, path);
    this.frame.nodes.push(node);
    this.initials.set(node.facts, initial);
    return node;
  }

  stepIndex(): Layer {
    const data = new Data({ dims: [], dtype: "int32" });
    this.step ??= this.scope.synthetic(":i", ":i", this.inside.add(stepIndex, {}, data));
    return this.step;
  }

  /** The mask of the innermost `masked_computation` that the layer is, or is part of. */
  maskOver(path: string): Node | undefined {
    return [...this.masks].findLast(([owner]) => `${path}/`.startsWith(`${owner}/`))?.[1];
  }

  /** The current frame of a sequence from outside the loop. */
  frameOf(sequence: Node, name: string, origin?: Layer, along?: Dim): Layer {
    const known = along ? undefined : this.frames.get(sequence);
    if (known) return known;
    const { rec, axis, over, source } = this.setting;
    const time = along ?? (sequence.data.has(axis) ? axis : (sequence.data.time as Dim));
    const { resolver } = rec.scope;
    if (time !== axis && sequence === source) resolver.requireSameLengths(source, time, axis);
    else if (time !== axis && over) resolver.requireSameLengths(over, axis, time);
    else if (time !== axis) resolver.externData.learnSameTime(axis, time);
    const x = over ? renamed(rec, sequence, [[time, axis]]) : sequence;
    const own = over ? axis : time;
    const node = this.inside.add(unstack, { x, axis: own }, x.data.without(own));
    const layer = this.scope.synthetic(`data:${name}`, "source", node);
    for (const source of origin ? [origin] : rec.references.values()) {
      layer.references.set(source.path, source);
    }
    if (!along) this.frames.set(sequence, layer);
    return layer;
  }

  /** Builds the body, and tells whether a type came out other than assumed. */
  private learnTypes(): boolean {
    this.scope.buildRequired();
    if (this.scope.dict.has("end")) this.scope.tryToBuild("end");
    let changed = false;
    this.isComplete = true;
    for (const [path, lag] of this.lags) {
      const found = attempt(() => lag.scope.find(lag.reference, lag.fail));
      this.isComplete &&= found !== undefined;
      if (!found) continue;
      lag.layer.lags = found;
      const guessed = found.data.dims.filter((dim) => dim.traits.source === "guess");
      this.known.set(path, found.data.without(...guessed));
      changed ||= !found.data.equals(lag.layer.data);
    }
    return changed;
  }

  private accepted(): LoopBody {
    const isSound = this.isComplete && this.frame.problems.length === 0;
    const isClosed = isSound && attempt(() => this.closeCycles());
    for (const path of this.scope.unusedPaths) this.frame.unused.push(path);
    this.frame.accept();
    if (!isClosed || this.frame.problems.length > 0) throw new LayerFailure();
    return this;
  }

  private closeCycles(): true {
    for (const { scope, reference, fail, layer, node, parts } of this.lags.values()) {
      const found = layer.lags as Layer;
      const builder = this.builderFor(scope.prefix + reference);
      // Within a masked computation, the step before is the last one that was computed.
      const mask = this.maskOver(scope.prefix);
      const close = (carried: Node<PreviousFacts>, of: Node): void => {
        carried.facts.of = mask ? applySelect(builder, mask, of, carried) : of;
      };
      close(node, found.node);
      if (found.className === "dot" && found.data.time) {
        builder.notice(
          "where RETURNN computes this for all steps at once, its prev: shifts along the wrong time axis",
          "The model gives the step before, as RETURNN does in a search.",
        );
      }
      scope.resolver.lagTypes.set(scope.variableScope + reference, found.data);
      for (const [part, carried] of parts) {
        const read = found.lastState?.get(part) ?? fail(`${found.path} has no hidden state`);
        close(carried, read(builder));
      }
    }
    // Layers that are built again before the loop must find their variables.
    for (const [name, variable] of this.frame.variables) this.outside.variables.set(name, variable);
    for (const [facts, initial] of this.initials) facts.initial = initial();
    return true;
  }

  private builderFor(path: string): LayerBuilder {
    const { name, dict, options } = this.setting.rec;
    return new LayerBuilder(this.scope, name, dict, options, [], path);
  }

  private guess(named: NamedLayer): Data {
    const { scope, reference, fail } = named;
    const written = writtenInitial(named);
    const isLayer = typeof written === "string" && written.startsWith("base:");
    const initial = isLayer ? attempt(() => scope.find(written, fail))?.data : undefined;
    // Layers that share variables fit no guess but the right one, so that is taken where it is known.
    const twin = scope.resolver.lagTypes.get(scope.variableScope + reference);
    if (twin && this.assumption === "least") return twin;
    const dict = dictOf(scope.dict, reference);
    const [target] = dict?.get("class") === "choice" ? [dict.get("target")].flat() : [];
    const isInput = typeof target === "string" && scope.resolver.externData.keys.includes(target);
    if (isInput) return scope.find(`data:${target}`, fail).data;
    return withNamedAxes(scope, reference, guessType(scope, reference, this.assumption, initial));
  }
}

/** Where the variables of the layers within a `rec` layer go. */
export function unitVariableScope(rec: LayerBuilder): string {
  return rec.variableScope + (rec.options.name_scope === undefined ? "rec/" : "");
}
