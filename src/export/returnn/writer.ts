// The layers of one net dict, and which tensor of a trace each stands for.
import * as nn from "../../nn";
import { product } from "../../nn/core/host";
import type { TraceSettings } from "../trace";
import type { Call, Place } from "../trace/calls";
import type { Recorder } from "../trace/recorder";
import { Refusal } from "../trace/refusal";
import { Code, type Layer, Net, type Options, spell, type Traits } from "./layers";
import { variableLayer } from "./parameters";
import { pythonNumber } from "./python";

export interface WriterSettings extends TraceSettings {
  /** Modules that are exported piece by piece. Writing may add to them, and is then void. */
  readonly unfolded: Set<object>;
  readonly parameterNames: ReadonlyMap<nn.Parameter, string>;
}

const largestLiteral = 100_000;

export class Writer {
  readonly root = new Net("root");
  net = this.root;
  /** The functions of nn that are being written, outermost first. */
  readonly functions: string[] = [];
  /** Each loss by its name in the model. */
  readonly losses = new Map<string, Layer>();
  /** The inputs that a choice takes as its targets. */
  readonly choiceTargets = new Set<string>();
  /** Dims that got their lengths outside any layer, with a way to compute these. */
  readonly lengthsOf = new Map<nn.Dim, () => Layer>();
  /** Dims that RETURNN ends with their longest sequence, where nn has further frames. */
  readonly cutDims = new Set<nn.Dim>();
  readonly #layers = new WeakMap<nn.Tensor, Layer>();
  readonly #known = new Map<string, Layer>();
  readonly #ids = new Map<object, number>();
  readonly #definers: [nn.Dim, Layer][] = [];
  #count = 0;

  /** Of the call that is being written. */
  place: Place = { modulePath: "", origin: new Error() };

  constructor(
    readonly settings: WriterSettings,
    readonly recorder: Recorder,
    readonly write: (calls: readonly Call[]) => void,
  ) {}

  within<T>(net: Net, compute: () => T): T {
    const outer = this.net;
    this.net = net;
    try {
      return compute();
    } finally {
      this.net = outer;
    }
  }

  /** A new layer, even if an equal one exists. */
  create(kind: string, options: Options, traits: Partial<Traits> = {}): Layer {
    const { modulePath: path, origin } = this.place;
    const label = [path, traits.label ?? kind].filter(Boolean).join(".") || kind;
    const place = { net: this.net, origin, modulePath: path };
    return { isLayer: true, id: this.#count++, kind, options, ...place, ...traits, label };
  }

  /** For layers with no state and nothing random: equal ones are one. */
  add(kind: string, options: Options, traits?: Partial<Traits>): Layer {
    const key = spell([this.net, kind, options], (part) => {
      if (!this.#ids.has(part)) this.#ids.set(part, this.#ids.size);
      return `#${this.#ids.get(part)}`;
    });
    const layer = this.#known.get(key) ?? this.create(kind, options, traits);
    this.#known.set(key, layer);
    return layer;
  }

  /** A copy of `x` that stands for `layer`. */
  bind(x: nn.Tensor, layer: Layer): nn.Tensor {
    return this.assign(this.recorder.copy(x), layer);
  }

  /** Lets the result of a call stand for a layer, or for that of another tensor. */
  assign(x: nn.Tensor, value: Layer | nn.Tensor): nn.Tensor {
    const layer = value instanceof nn.Tensor ? this.layerOf(value) : value;
    this.#layers.set(x, layer);
    layer.dims ??= x.dims;
    const fixed = x.dims.filter((dim) => dim.isStatic);
    if (fixed.length === 1 && fixed[0].kind === "feature" && !x.sparseDim)
      layer.feature ??= fixed[0];
    if (layer.kind !== "hidden") for (const dim of x.dims) this.define(dim, layer);
    return x;
  }

  define(dim: nn.Dim, layer: Layer): void {
    if (!dim.isStatic && !this.definerOf(dim)) this.#definers.push([dim, layer]);
  }

  /** The layer of `x`, even if it is out of sight. */
  peek(x: nn.Tensor): Layer | undefined {
    return this.#layers.get(x);
  }

  /** Zeros that stand for `layer`. */
  blank(spec: nn.DataSpec, layer: Layer): nn.Tensor {
    return this.assign(this.recorder.blank(spec), layer);
  }

  layerOf(x: nn.Tensor): Layer {
    const layer = this.#layers.get(x) ?? this.within(this.root, () => this.#sourceOf(x));
    if (!this.net.sees(layer.net)) {
      const hint = "Return it from the loop's body or the branch.";
      throw new Refusal(`${x}, which is used outside the loop or branch that made it,`, hint);
    }
    this.#layers.set(x, layer);
    return layer;
  }

  /** The first layer in sight that has `dim`. */
  definerOf(dim: nn.Dim): Layer | undefined {
    return this.#definers.find(([own, { net }]) => own.equals(dim) && this.net.sees(net))?.[1];
  }

  /** The layers that RETURNN must have built to know the lengths of `dims`. */
  sizeSources(dims: readonly nn.Dim[]): Layer[] {
    const sources = dims.flatMap((dim): Layer[] => {
      if (dim.isStatic) return [];
      const definer = this.definerOf(dim);
      if (definer) return [definer];
      if (dim.derivation) return this.sizeSources(dim.derivation.parts);
      const lengths = this.lengthsOf.get(dim)?.();
      if (!lengths) throw new Refusal(`the dim ${dim}, whose lengths no input or layer gives,`);
      const range = this.add("range_from_length", { from: lengths, out_spatial_dim: dim });
      this.#definers.push([dim, range]);
      return [range];
    });
    return [...new Set(sources)];
  }

  /** `layer`, or a copy of it if it lies outside the current net or is unfit. */
  ownLayer(layer: Layer, isUnfit: (layer: Layer) => boolean): Layer {
    if (layer.net === this.net && !isUnfit(layer)) return layer;
    return this.create("copy", { from: layer }, { feature: layer.feature });
  }

  #sourceOf(x: nn.Tensor): Layer {
    if (x instanceof nn.Parameter) {
      const name = this.settings.parameterNames.get(x);
      if (name !== undefined) return variableLayer(this, x, name);
      throw new Refusal(`${x}, which no module owns,`, "Make it an attribute of a module.");
    }
    if (!x.dims.every((dim) => dim.isStatic) || product(x.shape) > largestLiteral) {
      const hint = "Make it an input in externData, or a Parameter with trainable: false.";
      throw new Refusal(`${x}, which was made from JavaScript values,`, hint);
    }
    const values = Array.from(this.recorder.untraced(() => x.hostValues()));
    const list = values.map((value) => pythonNumber(value, x.dtype === "float32")).join(", ");
    const array = `numpy.array([${list}], "${x.dtype}").reshape([${x.shape.join(", ")}])`;
    const value = new Code(array, "import numpy");
    return this.add("constant", { value, shape: x.dims, dtype: x.dtype, sparse_dim: x.sparseDim });
  }
}
