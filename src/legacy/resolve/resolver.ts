import type { NetConfig } from "../../read/values";
import { didYouMean, InputError, quote } from "../../support/problems";
import type { Data } from "../graph/data";
import type { Dim } from "../graph/dim";
import { Frame, Layer } from "../graph/frame";
import type { Loss } from "../graph/graph";
import { type Mode, Node } from "../graph/node";
import { externData } from "../run/core-operations";
import { ExternData, type InputKnowledge } from "./extern-data";
import { LayerFailure } from "./failure";
import type { Library } from "./library";
import { show } from "./read-options";
import type { ResolveOptions } from "./resolve-options";
import { type Fail, Scope } from "./scope";

/** Those after 30 change only the PyTorch and JAX engines, the frontend and subprocesses. */
export const newestBehaviorVersion = 38;

/** What all scopes of one net share while it is resolved. */
export class Resolver {
  readonly behaviorVersion: number;
  readonly externData: ExternData;
  readonly root: Scope;
  /** The extern data that was read, by key. */
  readonly inputs = new Map<string, Layer>();
  /** Inputs whose lengths must be those of a node's time axis, which the net itself makes. */
  readonly alignments = new Map<string, Node>();
  readonly pendingLosses = new Map<Layer, () => Loss | undefined>();
  /** For each frame but the root, how one of its values looks from the frame around it. */
  readonly exits = new Map<Frame, (node: Node) => Node>();
  /** The types of the layers that `prev:` has read, by their variable scope. */
  readonly lagTypes = new Map<string, Data>();
  /** True once a choice was built that a search would make. */
  hasChoice = false;
  /** `searching` while the outputs with `only_on_search` are built, which comes last. */
  mode: Mode = "scoring";
  readonly searchOutputs: { readonly scope: Scope; readonly name: string }[] = [];
  /** Registered keys whose layer only renames an input, with that input's key. */
  readonly aliases = new Map<string, string>();
  readonly overrides = new Set<string>();
  private readonly registered = new Map<string, Layer>();
  private readonly dims = new Map<string, Dim>();

  constructor(
    readonly config: NetConfig,
    readonly options: ResolveOptions,
    knowledge: InputKnowledge,
    readonly library: Library,
    /** True to leave out all that only a search would read. */
    readonly scoresOnly = false,
  ) {
    this.behaviorVersion = readBehaviorVersion(config);
    this.externData = new ExternData(config, options, knowledge);
    this.root = new Scope(this, {
      dict: config.network,
      frame: new Frame(),
      prefix: "",
      variableScope: "",
      trainable: true,
      countsL2: "all",
      searches: false,
      data: (key, fail) => this.input(key ?? this.externData.defaultInput, fail),
    });
  }

  /** A loop's body is built more than once, and each time its layers must make the same dims. */
  stableDim(key: string, make: () => Dim): Dim {
    const dim = this.dims.get(key) ?? make();
    this.dims.set(key, dim);
    return dim;
  }

  register(key: string, layer: Layer): void {
    this.registered.set(key, layer);
  }

  /** The input `key` may be given in place of the layer that is registered under it. */
  declareOverride(key: string, data: Data): void {
    this.overrides.add(key);
    if (!this.inputs.has(key)) this.addInput(key, data);
  }

  /** A node that has this dim and that `frame` can read, if there is one yet. */
  holderOf(dim: Dim, frame: Frame | undefined): Node | undefined {
    if (frame)
      return frame.nodes.find(({ data }) => data.has(dim)) ?? this.holderOf(dim, frame.parent);
    const key = this.externData.keys.find((other) => this.externData.typeOf(other)?.has(dim));
    const fail = (): never => {
      throw new Error(`the extern data ${key} is declared but cannot be read`);
    };
    return key === undefined ? undefined : this.input(key, fail).node;
  }

  /** The node's value outside all loops. */
  lift(node: Node): Node {
    const exit = this.exits.get(node.frame);
    return exit ? this.lift(exit(node)) : node;
  }

  /** Two time axes must have equal lengths, so that those of an input follow from the other's. */
  requireSameLengths(node: Node, time: Dim, follower: Dim): void {
    this.externData.learnSameTime(time, follower);
    this.alignInputs(node, time, follower);
  }

  /** Notes that the inputs whose time is `follower` go frame by frame with `node`. */
  alignInputs(node: Node, time: Dim, follower: Dim): void {
    for (const [key, input] of this.inputs) {
      const isFree = input.data.time === follower && key !== this.externData.defaultInput;
      if (isFree && node.data.time === time && !node.frame.parent) this.alignments.set(key, node);
    }
  }

  private input(key: string, fail: Fail): Layer {
    const known = this.registered.get(key) ?? this.inputs.get(key);
    if (known) return known;
    const registrar = [...this.root.dict].find(
      ([, layer]) => layer instanceof Map && layer.get("register_as_extern_data") === key,
    );
    const registered = registrar && this.root.tryToBuild(registrar[0]);
    if (registered) return registered;
    // Its own fault is reported where it stands.
    if (registrar && this.root.hasFailed(registrar[0])) throw new LayerFailure();

    const data = this.externData.typeOf(key);
    if (!data) {
      const hint =
        didYouMean(key, this.externData.keys) ??
        `Give its size: --data ${key}=SIZE. If the config declares it only for another task, pass --task.`;
      return fail(`there is no extern data ${quote(key)}`, hint);
    }
    return this.addInput(key, data);
  }

  private addInput(key: string, data: Data): Layer {
    const { frame } = this.root;
    const node = new Node(externData, { key }, data, frame, `data:${key}`);
    const layer = new Layer(node.layer, "source", node);
    frame.nodes.push(node);
    frame.layers.push(layer);
    this.inputs.set(key, layer);
    return layer;
  }
}

function readBehaviorVersion({ settings }: NetConfig): number {
  const version = settings.get("behavior_version") ?? 0;
  const isKnown = Number.isInteger(version) && Number(version) <= newestBehaviorVersion;
  if (isKnown && Number(version) >= 0) return Number(version);
  throw new InputError({
    position: settings.positionOf("behavior_version"),
    message: `behavior_version is ${show(version)}`,
    hint: `The versions from 0 to ${newestBehaviorVersion} are known.`,
  });
}
