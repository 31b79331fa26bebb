import * as kernels from "../../backend";
import { tf } from "../../backend";
import { type Draw, type Draws, keptBy } from "../../backend/draws";
import { Dim } from "../graph/dim";
import type { Node } from "../graph/node";
import type { Variable } from "../graph/variable";
import type { Run } from "./run";
import { Tagged } from "./tagged";

export interface DrawRequest extends Pick<Draw, "purpose"> {
  readonly distribution?: Draw["distribution"];
  readonly settings?: Draw["settings"];
  /** Tells apart the draws of one node that serve all steps. Without it, each step draws anew. */
  readonly once?: string;
  /** Where a cell walks a sequence, the frame that it is at. */
  readonly frame?: number;
}

/** What a run needs in training: random numbers, and variables that are noisy or have moved. */
export class TrainingRun {
  private readonly lasting = new Map<object, Map<string, Float32Array>>();
  private readonly weights = new Map<Variable, tf.Tensor>();
  private readonly held: tf.Tensor[] = [];

  constructor(
    private readonly run: Run,
    private readonly draws: Draws,
  ) {}

  /** Row-major over `axes`. */
  numbers(node: Node, axes: Draw["axes"], request: DrawRequest): Float32Array {
    const { purpose, distribution = "uniform", settings = [], once, frame } = request;
    const draw = { purpose, distribution, settings, axes, owner: node.layer };
    if (once !== undefined) return this.once(node, once, draw);
    const steps = frame === undefined ? [] : [frame];
    for (let { loop } = this.run; loop; loop = loop.outer) steps.unshift(loop.step);
    return this.draws({ ...draw, steps });
  }

  /** `like` has the sizes of dims that only an operation itself knows. */
  axes(dims: readonly Dim[], like?: Tagged): Draw["axes"] {
    return dims.map((dim) => ({
      // An operation's own feature dims have no size before it runs, yet are static.
      kind: dim.isBatch ? "batch" : dim.isDynamic && dim.kind !== "feature" ? "dynamic" : "static",
      name: dim.name,
      size: like?.dims.includes(dim) ? like.size(dim) : this.run.size(dim),
      beamSize: dim === Dim.batch ? this.run.beam?.size : undefined,
    }));
  }

  noise(node: Node, distribution: Draw["distribution"]): Tagged {
    const { dims } = node.data;
    const axes = this.axes(dims);
    const numbers = this.numbers(node, axes, { purpose: "noise", distribution });
    return new Tagged(tensorOver(axes, numbers), dims);
  }

  /** `x` after dropout with a mask over `dims`. */
  dropped(node: Node, x: Tagged, rate: number, dims = x.dims, once?: string): Tagged {
    if (rate === 0) return x;
    const axes = this.axes(dims, x);
    const numbers = this.numbers(node, axes, { purpose: "dropout", settings: [rate], once });
    return x.mul(new Tagged(tensorOver(axes, keptBy(numbers, rate, 1 / (1 - rate))), dims));
  }

  /** Zoneout: each value of `next` stays what it was `before` with the probability `rate`. */
  zonedOut(node: Node, next: Tagged, before: Tagged, rate: number, frame?: number): Tagged {
    if (rate === 0) return next;
    const axes = this.axes(next.dims, next);
    const numbers = this.numbers(node, axes, { purpose: "zoneout", settings: [rate], frame });
    const moves = new Tagged(tensorOver(axes, keptBy(numbers, rate)), next.dims);
    return next.sub(before).mul(moves).add(before);
  }

  /** `values` of the variable after dropout, with one mask for the whole run. */
  droppedWeight(variable: Variable, values: tf.Tensor, rate: number): tf.Tensor {
    if (rate === 0) return values;
    const numbers = this.once(variable, `dropout ${rate}`, drawFor(variable, "dropout", rate));
    const mask = tf.tensor(keptBy(numbers, rate, 1 / (1 - rate)), values.shape);
    return kernels.binary("mul", values, mask);
  }

  /** The variable as layers see it: with its noise and dropout, or as it was last updated. */
  weight(variable: Variable): tf.Tensor {
    const known = this.weights.get(variable);
    if (known) return known;
    let values = this.run.options.weights(variable);
    const { noise, dropout } = variable;
    if (!noise && !dropout) return values;
    if (noise) {
      const numbers = this.draws(drawFor(variable, "noise", noise));
      const scaled = numbers.map((number) => number * noise);
      values = kernels.binary("add", values, tf.tensor(scaled, values.shape));
    }
    return this.remember(variable, this.droppedWeight(variable, values, dropout));
  }

  /** Later reads in this run see the new values. */
  update(variable: Variable, values: Float32Array): void {
    this.remember(variable, tf.tensor(values, [...variable.shape]));
  }

  dispose(): void {
    tf.dispose(this.held);
  }

  private remember(variable: Variable, values: tf.Tensor): tf.Tensor {
    this.held.push(tf.keep(values));
    this.weights.set(variable, values);
    return values;
  }

  private once(holder: object, name: string, draw: Draw): Float32Array {
    const known = this.lasting.get(holder) ?? new Map<string, Float32Array>();
    this.lasting.set(holder, known);
    // A dim that a step makes may have another size in each.
    const key = `${name} ${draw.axes.map(({ size }) => size)}`;
    const numbers = known.get(key) ?? this.draws(draw);
    known.set(key, numbers);
    return numbers;
  }
}

function tensorOver(axes: Draw["axes"], values: Float32Array): tf.Tensor {
  return tf.tensor(
    values,
    axes.map(({ size }) => size),
  );
}

function drawFor(variable: Variable, purpose: "dropout" | "noise", setting: number): Draw {
  return {
    purpose,
    distribution: purpose === "noise" ? "normal" : "uniform",
    settings: [setting],
    axes: variable.shape.map((size, axis) => ({ kind: "static", name: `axis${axis}`, size })),
    weight: variable,
  };
}
