// A net dict while it is drawn. It tracks shapes by itself, so that a seed's net does not depend on
// the code under test.
import { layerClasses } from "../../src/legacy/layers/table";
import type { Dice } from "./dice";
import { type Options, withDrawnOptions } from "./options";

/** A layer of floats with a batch axis, a feature axis and perhaps a time axis, in any order. */
export interface Signal {
  readonly name: string;
  readonly width: number;
  /** Equal for signals that share their time axis. */
  readonly time?: string;
}

/** Adds one or a few layers that read `x`. */
export type Block = (draft: Draft, x: Signal) => Signal;
export type Blocks = Readonly<Record<string, Block>>;

/** What all net dicts of one config share. */
export interface Setup {
  readonly dice: Dice;
  readonly version: number;
  readonly dims: Record<string, Options>;
  /** Gives the blocks that may read a signal in a draft. */
  readonly blocksFor: (draft: Draft, x: Signal) => Block[];
  layerCount: number;
}

export class Draft {
  readonly layers: Record<string, Options> = {};
  /** Those that a new layer may read. */
  readonly signals: Signal[] = [];
  readonly dice: Dice;
  readonly version: number;
  readonly depth: number;
  readonly isInLoop: boolean;

  constructor(
    readonly setup: Setup,
    readonly parent?: Draft,
    /** In a loop's body, the sequence outside that it may attend to. */
    readonly memory?: Signal,
  ) {
    ({ dice: this.dice, version: this.version } = setup);
    this.depth = parent ? parent.depth + 1 : 0;
    this.isInLoop = Boolean(memory || parent?.isInLoop);
  }

  /** The draft of a subnetwork or a loop's body, which may read this one's signals. */
  inner(memory?: Signal): Draft {
    const inner = new Draft(this.setup, this, memory && { ...memory, name: `base:${memory.name}` });
    const named = this.signals.filter(({ name }) => !/^(data|prev)\b/.test(name));
    inner.signals.push(...named.map((signal) => ({ ...signal, name: `base:${signal.name}` })));
    return inner;
  }

  /** A layer's dict, with more options drawn from its class's schema. */
  dict(className: string, from: unknown, options: Options = {}): Options {
    const schema = layerClasses.get(className)?.options ?? {};
    const dice = this.dice.forPurpose(`layer ${this.setup.layerCount++}`);
    return withDrawnOptions(schema, { class: className, from, ...options }, dice);
  }

  /** Returns the new layer's name. */
  add(className: string, from: unknown, options: Options = {}, name?: string): string {
    name ??= `${className.replace(/_.*/, "")}${this.setup.layerCount}`;
    this.layers[name] = this.dict(className, from, options);
    return name;
  }

  /** Adds a layer that reads `x` and keeps its time axis. */
  apply(className: string, x: Signal, options: Options = {}, width = x.width): Signal {
    return { name: this.add(className, x.name, options), width, time: x.time };
  }

  /** Adds a layer that reads `x` and has a time axis of its own. */
  resample(className: string, x: Signal, options: Options, width = x.width): Signal {
    const name = this.add(className, x.name, options);
    return { name, width, time: name };
  }

  project(x: Signal, width = this.anyWidth(), options: Options = {}): Signal {
    return this.apply("linear", x, { n_out: width, ...options }, width);
  }

  /** Sets none of the flags at random, since each changes what the layer gives. */
  reinterpret(x: Signal, options: Options): Signal {
    const flags = ["enforce_batch_major", "enforce_time_major", "set_sparse"];
    const unset = Object.fromEntries(flags.map((flag) => [flag, undefined]));
    return this.apply("reinterpret_data", x, { ...unset, ...options });
  }

  /** `x`, projected if it has another width. */
  fit(x: Signal, width: number): Signal {
    return x.width === width ? x : this.project(x, width);
  }

  anyWidth(): number {
    return this.dice.between(2, 6);
  }

  /** A signal that goes frame by frame with `x`; if `broadcast`, perhaps one without time. */
  partner(x: Signal, broadcast = false): Signal {
    const fitting = this.signals.filter(
      ({ name, time }) => name !== x.name && (time === x.time || (broadcast && !time)),
    );
    return fitting.length > 0 ? this.dice.pick(fitting) : this.project(x);
  }

  /** True for about half of the frames. */
  mask(x: Signal): string {
    const score = this.project(x, 2, { activation: undefined });
    const parts = [0, 1].map((position) => this.add("gather", score.name, { axis: "F", position }));
    return this.add("compare", parts, { kind: this.dice.oneOf("greater", "less_equal") });
  }

  dim(kind: "feature" | "spatial", size: number | null): { $dim: string } {
    const name = `tag${Object.keys(this.setup.dims).length}x`;
    this.setup.dims[name] = { kind, size, name };
    return { $dim: name };
  }

  /** Adds blocks, each of which reads the one before it. */
  grow(x: Signal, count: number): Signal {
    for (let made = 0; made < count; made++) {
      this.offer(x);
      x = this.dice.pick(this.setup.blocksFor(this, x))(this, x);
      if (x.width > 12 || x.width < 2) x = this.project(x);
    }
    return this.offer(x);
  }

  offer(x: Signal): Signal {
    if (!this.signals.some(({ name }) => name === x.name)) this.signals.push(x);
    return x;
  }
}
