import { Dict } from "../../read/values";
import { didYouMean, quote } from "../../support/problems";
import type { Data } from "../graph/data";
import type { Dim } from "../graph/dim";
import { type Frame, Layer } from "../graph/frame";
import type { Node } from "../graph/node";
import { buildLayer, eagerSources } from "./build-layer";
import type { LayerBuilder } from "./builder";
import { LayerFailure } from "./failure";
import { buildRequiredLayers } from "./required-layers";
import type { Resolver } from "./resolver";
import { parameterScopeOf, variableScopeOf } from "./variables";

export type Fail = (message: string, hint?: string) => never;

/** What gives `prev:` and `:i` their meaning. */
export interface Steps {
  readonly axis: Dim;
  previous(scope: Scope, reference: string, fail: Fail): Layer;
  stepIndex(): Layer;
}

/** The body of a rec layer, as the layers within it see it. */
export interface Loop extends Steps {
  readonly frame: Frame;
  readonly scope: Scope;
  /** Adds nodes to the body that belong to no layer of it. */
  readonly inside: LayerBuilder;
  /** The frame around the loop. */
  readonly outside: Frame;
  /** The masks of the `masked_computation` layers, by path. */
  readonly masks: Map<string, Node>;
  /** A value from the step before. The caller sets `of`, the node that gives it. */
  carry(path: string, data: Data, initial: () => Node): Node<{ of?: Node }>;
  maskOver(path: string): Node | undefined;
  frameOf(sequence: Node, name: string, origin?: Layer, along?: Dim): Layer;
}

export function attempt<T>(build: () => T): T | undefined {
  try {
    return build();
  } catch (error) {
    if (error instanceof LayerFailure) return undefined;
    throw error;
  }
}

const extraPrefix = /^(extra(?:\.[\w.()]+)?):(.*)$/s;

export interface ScopeTraits {
  readonly dict: Dict;
  readonly frame: Frame;
  /** What its layers' paths begin with. */
  readonly prefix: string;
  readonly variableScope: string;
  /** What `base:` leads to. */
  readonly parent?: Scope;
  /** Set if its layers are computed one step at a time. */
  readonly loop?: Loop;
  readonly steps?: Steps;
  /** True if its choices search even while the net scores. */
  readonly searches: boolean;
  /** True for a subnetwork in a loop, of which RETURNN builds only what is read. */
  readonly buildsOnDemand?: boolean;
  /** For the scope of a single layer: what all names mean. */
  readonly delegate?: (reference: string, fail: Fail) => Layer;
  readonly trainable: boolean;
  /** Whose `L2` RETURNN collects here. `own` leaves out the layers of subnetworks. */
  readonly countsL2: "all" | "own" | "none";
  /** What `data:key` means here. The key is undefined for plain `data`. */
  readonly data: (key: string | undefined, fail: Fail) => Layer;
}

/** One dict of layers, and what names mean within it. Layers are built when first asked for. */
export class Scope implements ScopeTraits {
  declare readonly dict: Dict;
  declare readonly frame: Frame;
  declare readonly prefix: string;
  declare readonly variableScope: string;
  declare readonly parent?: Scope;
  declare readonly loop?: Loop;
  declare readonly steps?: Steps;
  declare readonly searches: boolean;
  declare readonly buildsOnDemand?: boolean;
  declare readonly delegate?: ScopeTraits["delegate"];
  declare readonly trainable: boolean;
  declare readonly countsL2: ScopeTraits["countsL2"];
  declare readonly data: ScopeTraits["data"];
  /** Null for a layer that failed. */
  private readonly layers = new Map<string, Layer | null>();
  private readonly building = new Set<string>();
  private readonly described = new Set<string>();
  private readonly subnetworks = new Map<string, Scope>();
  private readonly extras = new Map<string, Scope>();

  constructor(
    readonly resolver: Resolver,
    traits: ScopeTraits,
  ) {
    Object.assign(this, traits);
  }

  /** The layer that a reference such as `data:key`, `base:x`, `prev:x` or `sub/x` means. */
  find(reference: string, fail: Fail): Layer {
    if (this.delegate) return this.delegate(reference, fail);
    if (extraPrefix.test(reference)) return this.findExtra(reference, fail);
    if (this.dict.has(reference)) return this.build(reference, fail);
    const [, prefix, rest] = /^(base|prev|data):(.*)$/s.exec(reference) ?? [];
    if (reference === "data" || prefix === "data") return this.data(rest, fail);
    if (prefix === "base") {
      if (this.parent) return this.parent.find(rest, fail);
      return fail(`${quote(reference)} is outside any subnetwork`, 'Remove "base:".');
    }
    if (prefix === "prev" || reference === ":i") {
      const { steps } = this;
      if (steps) return prefix ? steps.previous(this, rest, fail) : steps.stepIndex();
      return fail(`${quote(reference)} is outside any loop`, "Only a rec layer's unit has steps.");
    }
    const [outer, ...inner] = reference.split("/");
    if (inner.length > 0 && this.dict.has(outer)) return this.findWithin(outer, inner, fail);
    return fail(`there is no layer ${quote(reference)}`, this.suggest(reference));
  }

  /** Builds the layers that RETURNN builds whether or not anything reads them. */
  buildRequired(): void {
    buildRequiredLayers(this);
    // A subnetwork is completed even if only parts of it were read.
    for (const [name, { dict }] of this.loop ? [] : this.subnetworks) {
      if (dict.has("output")) this.tryToBuild(name);
    }
  }

  tryToBuild(name: string): Layer | undefined {
    if (this.building.has(name)) return undefined;
    return attempt(() =>
      this.find(name, () => {
        throw new LayerFailure();
      }),
    );
  }

  /** The dict that a reference means, for a reader that needs no value of it. It counts as used. */
  unbuilt(reference: string): { scope: Scope; name: string; dict: Dict } | undefined {
    if (reference.startsWith("base:")) return this.parent?.unbuilt(reference.slice("base:".length));
    const [name, ...inner] = reference.split("/");
    const dict = this.dict.get(name);
    if (!(dict instanceof Dict)) return undefined;
    this.described.add(name);
    if (inner.length === 0) return { scope: this, name, dict };
    const within = dict.get("subnetwork");
    if (!(within instanceof Dict)) return undefined;
    const scope = this.subnetworks.get(name) ?? this.child(name, dict, { dict: within });
    return scope.unbuilt(inner.join("/"));
  }

  hasFailed(name: string): boolean {
    return this.layers.get(name) === null;
  }

  /** The layer `name`, or one within it, if it has been built. */
  built(name: string): Layer | undefined {
    const [outer, ...inner] = name.split("/");
    if (this.layers.has(name) || inner.length === 0) return this.layers.get(name) ?? undefined;
    const rest = inner.join("/");
    return this.subnetworks.get(outer)?.built(rest) ?? this.layers.get(outer)?.subLayer?.(rest);
  }

  get unusedPaths(): string[] {
    const own = [...this.dict.keys()].filter(
      (name) =>
        !name.startsWith("#") &&
        ![this.layers, this.described, this.subnetworks, this.extras].some((used) =>
          used.has(name),
        ),
    );
    const nested = [...this.subnetworks.values()].flatMap((scope) => scope.unusedPaths);
    return [...own.map((name) => this.prefix + name), ...nested];
  }

  /** The scope within the `subnetwork` layer `name`. Its input is built only if it is read. */
  subnetwork(name: string, layer: Dict): Scope | undefined {
    const dict = layer.get("subnetwork");
    if (layer.get("class") !== "subnetwork" || !(dict instanceof Dict)) return undefined;
    const known = this.subnetworks.get(name);
    if (known) return known;
    let input: Layer | undefined;
    const scope = this.child(name, layer, {
      dict,
      buildsOnDemand: this.steps !== undefined && !layer.get("encapsulate"),
      data: (key, fail) => {
        const sources = [layer.get("from") ?? "data"].flat();
        const index = layer.get("concat_sources") === false ? Number(key ?? 0) : NaN;
        const source = sources[index] ?? sources.find((one) => key !== "data" && one === key);
        if (typeof source === "string") return this.find(source, fail);
        if (key !== undefined && key !== "data") return this.data(key, fail);
        input ??= this.inputOf(name, layer);
        return input;
      },
    });
    this.subnetworks.set(name, scope);
    return scope;
  }

  /** A scope for the layers within the layer `name`. */
  child(name: string, layer: Dict, traits: Partial<ScopeTraits> & { dict: Dict }): Scope {
    return new Scope(this.resolver, {
      frame: this.frame,
      prefix: `${this.prefix}${name}/`,
      variableScope: variableScopeOf(this.variableScope, name, layer.get("name_scope")),
      parent: this,
      loop: this.loop,
      steps: this.steps,
      searches: this.searches,
      trainable: this.trainable && layer.get("trainable") !== false,
      countsL2:
        this.countsL2 !== "own" ? this.countsL2 : layer.get("class") === "rec" ? "all" : "none",
      data: this.data,
      ...traits,
    });
  }

  /** A scope for the one layer `name`, in which names mean what they do here. */
  unit(name: string, layer: Dict, traits: Partial<ScopeTraits>): Scope {
    const { frame, prefix, variableScope, parent, loop, steps, searches, trainable, countsL2 } =
      this;
    const delegate = traits.delegate ?? ((reference, fail) => this.find(reference, fail));
    const dict = new Dict([[name, layer]]);
    return new Scope(this.resolver, {
      ...{ dict, frame, prefix, variableScope, parent, loop, steps, searches, trainable, countsL2 },
      data: (key, fail) => delegate(key === undefined ? "data" : `data:${key}`, fail),
      ...traits,
      delegate,
    });
  }

  /** A layer that is not in the net dict, for a value that layers can name. */
  synthetic(name: string, className: string, node: Node): Layer {
    return new Layer(this.prefix + name, className, node);
  }

  /** For `reuse_params`: a layer that cannot be built yet, as it reads the asker. */
  pendingOwner(reference: string): { parameterScope: string; trainable: boolean } | undefined {
    if (reference.startsWith("base:")) return this.parent?.pendingOwner(reference.slice(5));
    const dict = this.dict.get(reference);
    if (!(dict instanceof Dict) || dict.get("reuse_params")) return undefined;
    const read = new Set([reference]);
    for (const name of read) {
      if (this.building.has(name)) {
        const parameterScope = parameterScopeOf(this.variableScope, reference, dict);
        return { parameterScope, trainable: this.trainable && dict.get("trainable") !== false };
      }
      const sources = this.layers.has(name) ? [] : eagerSources(this, this.dict.get(name));
      for (const source of sources) read.add(source.split("/")[0]);
    }
    return undefined;
  }

  /** `extra:name` is a second `name`, with the same variables; `extra.search:name` searches. */
  private findExtra(reference: string, fail: Fail): Layer {
    const [, prefix, rest] = extraPrefix.exec(reference) ?? [];
    const [name, ...inner] = rest.split("/");
    const key = `${prefix}:${name}`;
    const dict = this.dict.get(key) ?? this.dict.get(name);
    if (!(dict instanceof Dict)) return fail(`there is no layer ${quote(key)}`, this.suggest(key));
    dict.position ??= this.dict.positionOf(key);
    const delegate = (other: string, failOther: Fail): Layer => {
      const hasOwn = this.dict.has(`${prefix}:${other.split("/")[0]}`);
      return this.find(hasOwn ? `${prefix}:${other}` : other, failOther);
    };
    const searches = prefix.includes(".search");
    const traits = { prefix: `${this.prefix}${prefix}:`, searches, delegate };
    const scope = this.extras.get(key) ?? this.unit(name, dict, traits);
    this.extras.set(key, scope);
    return inner.length > 0 ? scope.findWithin(name, inner, fail) : scope.build(name, fail);
  }

  private inputOf(name: string, layer: Dict): Layer {
    const copy = new Dict([["class", "copy"]]);
    copy.position = layer.positionOf("from");
    for (const key of ["from", "dropout", "dropout_noise_shape"]) {
      if (layer.has(key)) copy.set(key, layer.get(key) ?? null);
    }
    const { node, references } = buildLayer(this, name, copy);
    const input = this.synthetic(`${name}/data`, "source", node);
    for (const [reference, source] of references) input.references.set(reference, source);
    this.frame.layers.push(input);
    return input;
  }

  private findWithin(outer: string, inner: string[], fail: Fail): Layer {
    const dict = this.dict.get(outer);
    const subnetwork = dict instanceof Dict ? this.subnetwork(outer, dict) : undefined;
    const name = inner.join("/");
    const layer = subnetwork?.find(name, fail) ?? this.build(outer, fail).subLayer?.(name);
    const hint = 'A layer within a loop can be read from outside if it has "is_output_layer".';
    return layer ?? fail(`the layer ${quote(outer)} has no part ${quote(name)}`, hint);
  }

  private build(name: string, fail: Fail): Layer {
    if (this.building.has(name)) {
      const chain = [...this.building];
      const cycle = [...chain.slice(chain.indexOf(name)), name].map(quote);
      const shown = cycle.length > 8 ? [...cycle.slice(0, 4), "…", ...cycle.slice(-3)] : cycle;
      const hint = this.loop
        ? `Read the step before: ${quote(`prev:${name}`)}.`
        : 'Make one of them read another layer, or put them in a rec layer and use "prev:".';
      return fail(`there is a cycle: ${shown.join(" reads ")}`, hint);
    }
    if (!this.layers.has(name)) this.buildWithSources(name);
    const layer = this.layers.get(name);
    if (!layer) throw new LayerFailure();
    return layer;
  }

  /** Goes down the `from` entries with a stack of its own, as chains can be thousands long. */
  private buildWithSources(root: string): void {
    const stack: { name: string; sources: string[] }[] = [];
    const enter = (name: string): void => {
      this.building.add(name);
      stack.push({ name, sources: eagerSources(this, this.dict.get(name)).reverse() });
    };
    enter(root);
    for (let top = stack.at(-1); top; top = stack.at(-1)) {
      const source = top.sources.pop();
      if (source === undefined) {
        this.layers.set(top.name, this.buildOne(top.name));
        this.building.delete(top.name);
        stack.pop();
      } else if (this.isPlain(source) && !this.layers.has(source) && !this.building.has(source)) {
        enter(source);
      }
    }
  }

  private isPlain(name: string): boolean {
    return this.dict.has(name) && !this.delegate && !extraPrefix.test(name);
  }

  private buildOne(name: string): Layer | null {
    const dict = this.dict.get(name);
    const position = this.dict.positionOf(name);
    if (!(dict instanceof Dict)) {
      const [message, hint] = ["it is not a dict", 'Write it like {"class": "linear", …}.'];
      this.frame.problems.push({ position, layer: this.prefix + name, message, hint });
      return null;
    }
    dict.position ??= position;
    try {
      const layer = buildLayer(this, name, dict);
      this.frame.layers.push(layer);
      return layer;
    } catch (error) {
      if (error instanceof LayerFailure) return null;
      throw error;
    }
  }

  private suggest(reference: string): string {
    if (this.parent?.dict.has(reference)) return `Did you mean ${quote(`base:${reference}`)}?`;
    const inputs = this.resolver.externData.keys.map((key) => `data:${key}`);
    if (inputs.includes(`data:${reference}`)) return `Did you mean ${quote(`data:${reference}`)}?`;
    const names = [...this.dict.keys(), "data"];
    return (
      didYouMean(reference, names) ??
      `The layers here include ${names.slice(0, 8).map(quote).join(", ")}.`
    );
  }
}
