// Decides what a fault does by holding the faulty model against the sound one: no verdict is used.
import { createHash } from "node:crypto";
import type { Net } from "../src/legacy/net";
import * as nn from "../src/nn";
import { observe } from "../src/nn/core/primitive";
import { dot, forEachRun, stridesOf } from "../src/verify/checks/arrays";
import type { LabelledArray } from "../src/verify/checks/arrays";
import { arrayDeviation } from "../src/verify/checks/checks";
import { planInputs } from "../src/verify/trials/input-plans";
import { Locator } from "../src/verify/locate/locate";
import { toArray } from "../src/verify/sides/model-tensors";
import { NewSide } from "../src/verify/sides/new-side";
import { OldSide } from "../src/verify/sides/old-side";
import { outcomeChecks } from "../src/verify/checks/outcome-checks";
import { layerOfVariable } from "../src/verify/sides/parameter-sources";
import { seededDraws } from "../src/verify/trials/seeded-draws";
import { seededInputs } from "../src/verify/trials/seeded-inputs";
import type { Outcome, Trial, Weights } from "../src/verify/trials/trial";
import { applySteps } from "../src/weights/steps";

/** A tenth of verify's tolerance, and some ten times what another order of summing gives. */
const smallestChange = 1e-5;

/** Normal weights, unlike verify's. `signal` scales the inputs, the biases and the scales. */
const draws = [
  { gain: 1, signal: 1 },
  { gain: 1.5, signal: 1 },
  { gain: 1.2, signal: 0.02 },
];
/** Added to the bias of label 0, so that some searches end soon and some never. */
const endBiases = [-4, 0, 1, 2];

function withEndBias(net: Net, weights: Weights, amount: number): Weights {
  const labelCount = net.inputs.get(net.search.target).data.sparseDim.size;
  return (variable) => {
    const values = weights(variable);
    if (variable.shape.join() === String(labelCount)) values[0] += amount;
    return values;
  };
}

/** A draw with its targets, and as `migrate run` would have it. */
function trialsOf(net: Net, trial: Trial, isUsual: boolean): Trial[] {
  const inputs = new Map([...trial.inputs].filter(([key]) => !net.inputs.get(key).targetOnly));
  if (!isUsual) return [trial];
  if (!net.search) return [trial, { ...trial, inputs, optional: true }];
  const weightsFor = (amount: number): Weights => withEndBias(net, trial.weights, amount);
  return [
    trial,
    ...endBiases.map((amount) => ({ ...trial, inputs, weights: weightsFor(amount), search: true })),
  ];
}

function normalWeights(net, { gain, signal }, seed: number) {
  const drawn = new Map<string, Float32Array>();
  const uniform = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  const normal = () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
  for (const { name, shape, role, fanIn } of net.variables.values()) {
    const draw = {
      weight: () => (gain * normal()) / Math.sqrt(fanIn ?? shape[0]),
      scale: () => signal * (1 + 0.2 * normal()),
      variance: () => signal ** 2 * Math.exp(0.3 * normal()),
    }[role];
    const length = shape.reduce((a, b) => a * b, 1);
    drawn.set(name, Float32Array.from({ length }, draw ?? (() => 0.3 * signal * normal())));
  }
  return ({ name }) => drawn.get(name).slice();
}

function fingerprint({ values, axes }: LabelledArray): string {
  const [hash, strides] = [createHash("sha1"), stridesOf(axes)];
  forEachRun(
    axes,
    (index, count) =>
      void hash.update(values.subarray(dot(index, strides), dot(index, strides) + count)),
  );
  return hash.digest("base64");
}

type Arrays = ReadonlyMap<string, Float32Array>;

/** Against the largest norm, since a gradient that should be 0 is all rounding. */
function arraysDiffer(sound: Arrays, other: Arrays): boolean {
  const norm = (values: Float32Array): number =>
    Math.sqrt(values.reduce((sum, x) => sum + x * x, 0));
  const least = smallestChange * Math.max(0, ...[...sound.values()].map(norm));
  const differs = ([name, values]: [string, Float32Array]): boolean =>
    !other.has(name) || !(norm(values.map((x, at) => x - other.get(name)[at])) <= least);
  return sound.size !== other.size || [...sound].some(differs);
}

interface Made {
  readonly fingerprint: string;
  readonly from: readonly Made[];
  readonly array: LabelledArray;
}

export class FaultJudge {
  private readonly trials: Trial[];
  private readonly sound: NewSide;
  private readonly outcomes;
  private trained?: Outcome;
  private readonly made: Made[];
  /** The old layers that each tensor of the sound model equals. */
  private readonly layersOf = new Map<Made, string[]>();

  constructor(
    private readonly net,
    private readonly parameters,
    source: string,
  ) {
    const old = new OldSide(net);
    const allWeights = draws.map((draw, at) => normalWeights(net, draw, 77 + at));
    const { plan } = planInputs(net, 500, (inputs) =>
      old.run({ name: "", inputs, weights: allWeights[0] }),
    );
    this.trials = draws.flatMap(({ signal }, at) => {
      const scaled = [...seededInputs(net, { ...plan, seed: 500 + at })].map(
        ([key, { values, axes }]) => {
          return [
            key,
            {
              axes,
              values:
                values instanceof Float32Array ? values.map((value) => value * signal) : values,
            },
          ];
        },
      );
      const trial = {
        name: `draw ${at}`,
        inputs: new Map(scaled),
        weights: allWeights[at],
      } as Trial;
      return trialsOf(net, trial, signal === 1);
    });
    this.sound = new NewSide("sound.ts", source);
    this.outcomes = this.trials.map((trial) => this.withWeights(this.sound, trial).run(net, trial));
    this.made = this.trace(this.sound);
    const locator = new Locator(net, old.run(this.trials[0]), smallestChange);
    for (const made of this.made) this.layersOf.set(made, locator.offer(made.array));
    old.dispose();
  }

  private withWeights(model: NewSide, { weights }: Trial): NewSide {
    model.assign((name) => {
      const { variable, steps } = this.parameters.get(name);
      const { shape } = this.net.variables.get(variable);
      return applySteps(
        { dtype: "float32", shape, values: weights({ name: variable, shape }) },
        steps,
      ).values as Float32Array;
    });
    return model;
  }

  /** Every tensor of a run, with those that it was computed from. */
  private trace(model: NewSide): Made[] {
    const known = new Map<nn.Tensor, Made>();
    const note = ({ inputs, outputs }) => {
      const from = inputs.flatMap((input) => known.get(input) ?? []);
      for (const output of outputs.filter((tensor) => !known.has(tensor))) {
        const array = toArray(output);
        known.set(output, { fingerprint: fingerprint(array), from, array });
      }
    };
    this.withWeights(model, this.trials[0]);
    nn.scope(() => void observe(note, () => model.forward(this.trials[0].inputs)));
    return [...known.values()];
  }

  /** The first old layers that the sound model computes and the faulty one does not. */
  private firstLostLayers(isKept: (made: Made) => boolean): string[] {
    const afterLoss = new Set<Made>();
    const first: string[] = [];
    for (const made of this.made) {
      const layers = this.layersOf.get(made);
      if (made.from.some((source) => afterLoss.has(source))) afterLoss.add(made);
      else if (layers.length > 0 && !isKept(made)) {
        afterLoss.add(made);
        first.push(...layers);
      }
    }
    return first;
  }

  /** Where the fault first shows at all, and where it first shows by more than rounding would. */
  private firstChangedLayers(faulty: NewSide): string[] {
    const trace = this.trace(faulty);
    const kept = new Set(trace.map((made) => made.fingerprint));
    const isSame = (made: Made) => kept.has(made.fingerprint);
    const closely = { tolerance: smallestChange, giveUpAbove: smallestChange };
    const isNear = ({ array }: Made) =>
      trace.some(
        (other) =>
          other.array.values.length === array.values.length &&
          arrayDeviation(array, other.array, closely).error <= smallestChange,
      );
    return [
      ...this.firstLostLayers(isSame),
      ...this.firstLostLayers((made) => isSame(made) || isNear(made)),
    ];
  }

  /** Undefined if the model throws where it has no targets, and only there. */
  private outcomeOf(faulty: NewSide, trial: Trial): Outcome | undefined {
    try {
      return this.withWeights(faulty, trial).run(this.net, trial);
    } catch (error) {
      if (trial.optional || trial.search) return undefined;
      throw error;
    }
  }

  /** For a fault that changes nothing outside training: whether it changes a step of training. */
  changesTraining(faulty: NewSide): boolean {
    const trial = { ...this.trials[0], training: seededDraws(500) };
    const step = (model: NewSide): Outcome =>
      this.withWeights(model, trial).run(this.net, trial, { parameters: this.parameters });
    try {
      const [sound, other] = [(this.trained ??= step(this.sound)), step(faulty)];
      const objective = ({ objective }: Outcome): Arrays =>
        new Map([["", Float32Array.of(objective)]]);
      return (
        arraysDiffer(objective(sound), objective(other)) ||
        arraysDiffer(sound.gradients, other.gradients) ||
        arraysDiffer(sound.statistics, other.statistics)
      );
    } finally {
      faulty.dispose();
    }
  }

  /** Where a right verdict may put the fault; undefined if it changes nothing. Throws if the model does. */
  rightLayers(faulty: NewSide): (string | undefined)[] | undefined {
    try {
      const sides = { expected: "model", actual: "model", tolerance: smallestChange } as const;
      const changed: string[] = [];
      for (const [at, trial] of this.trials.entries()) {
        const outcome = this.outcomeOf(faulty, trial);
        if (!outcome) return [undefined];
        const checks = outcomeChecks(this.net, this.outcomes[at], outcome, sides);
        const failed = checks.filter((check) => !check.passed);
        changed.push(...failed.map(({ name }) => name));
        const hasTargets = !trial.search && !trial.optional;
        if (hasTargets && failed.some(({ subject }) => subject === "output"))
          return [...this.ownersOfLostParameters(faulty), ...this.firstChangedLayers(faulty)];
      }
      return changed.length > 0 ? changed : undefined;
    } finally {
      faulty.dispose();
    }
  }

  private ownersOfLostParameters(faulty: NewSide): string[] {
    const lost = [...this.parameters].filter(([name]) => !faulty.parameterShapes().has(name));
    return lost.map(([, { variable }]) => layerOfVariable(this.net, variable));
  }
}
