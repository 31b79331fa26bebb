// Every random number that a running model uses comes from here.
import { tf } from "../../backend";
import { type Draw, type Draws, keptBy } from "../../backend/draws";
import { context, modulePath } from "./context";
import type { Dim } from "./dim";
import { product } from "./host";
import { draw, nextSeed, type Random, randomSource, standardNormal } from "./random";

function truncatedNormal(random: Random): number {
  const value = standardNormal(random);
  return Math.abs(value) < 2 ? value : truncatedNormal(random);
}

const samplers = { uniform: (random: Random) => random(), normal: standardNormal, truncatedNormal };

let source: Draws = ({ distribution, axes }) => {
  const [random, sample] = [randomSource(nextSeed()), samplers[distribution]];
  return draw(product(axes.map(({ size }) => size)), () => sample(random));
};

/** Runs `compute` with `draws` in the place of nn's own generator. */
export function drawingFrom<T>(draws: Draws, compute: () => T): T {
  const outer = source;
  source = draws;
  try {
    return compute();
  } finally {
    source = outer;
  }
}

/** The draws that last as long as the outermost loop, and how many of each kind this step has used. */
let lasting: { readonly drawn: Map<string, Float32Array[]>; used: Map<string, number> } | undefined;

/** Lets the nth lasting draw of a kind in each step of a loop be that of the first step. */
export class LoopDraws {
  readonly #outer = lasting;
  readonly #own = (lasting ??= { drawn: new Map(), used: new Map() });
  readonly #usedBefore = new Map(this.#own.used);

  beginStep(): void {
    this.#own.used = new Map(this.#usedBefore);
  }

  end(): void {
    lasting = this.#outer;
  }
}

/** `steps` are those within the call. Without them, one draw serves all steps of the loops around it. */
export function drawNumbers(request: Draw): Float32Array {
  const steps = request.steps && [...context.loopSteps, ...request.steps];
  const fresh = (): Float32Array => source({ owner: modulePath(), ...request, steps });
  if (steps || !lasting) return fresh();
  const { purpose, settings, axes } = request;
  // A history passes through every size, and must not then take the mask of another dim.
  const kind = `${purpose} ${settings} ${axes.map(({ name, size }) => `${name} ${size}`)}`;
  const [index, drawn] = [lasting.used.get(kind) ?? 0, lasting.drawn.get(kind) ?? []];
  lasting.used.set(kind, index + 1);
  lasting.drawn.set(kind, drawn);
  return (drawn[index] ??= fresh());
}

/** The dims of a loop's histories. Each has a fixed size, but stands for an axis that grows. */
export const growingDims = new WeakSet<Dim>();

export function drawAxes(dims: readonly Dim[]): Draw["axes"] {
  return dims.map((dim) => {
    const { kind, name, size } = dim;
    const isStatic = dim.isStatic && !growingDims.has(dim);
    return {
      kind: kind === "batch" ? "batch" : isStatic ? "static" : "dynamic",
      name,
      size,
      beamSize: kind === "beam" ? size : undefined,
    };
  });
}

/** A dropout mask: zero where a value goes, and elsewhere what makes good for that. */
export function drawMask(rate: number, place: Pick<Draw, "axes" | "steps" | "weight">): tf.Tensor {
  const draw = { purpose: "dropout", distribution: "uniform", settings: [rate] } as const;
  const mask = keptBy(drawNumbers({ ...draw, ...place }), rate, 1 / (1 - rate));
  return tf.tensor(
    mask,
    place.axes.map(({ size }) => size),
  );
}
