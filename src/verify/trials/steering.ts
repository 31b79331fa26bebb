// With seeded weights, a search among thousands of labels would never pick the one that ends a
// hypothesis, or the blank. So the weights that score that label are moved.
import type { Node } from "../../legacy/graph/node";
import { linear, type LinearFacts } from "../../legacy/layers/linear/layers";
import { previous } from "../../legacy/layers/loop/steps";
import { choice } from "../../legacy/layers/search/choosing";
import type { Net } from "../../legacy/net";
import { sliceAxis, statisticsOf } from "../checks/arrays";
import { labelTests } from "./labels";
import { allNodes, type Goal } from "./reach";
import type { Outcome, Weights } from "./trial";

/** The last projections before a choice. */
function projectionsBefore(scores: Node): Node<LinearFacts>[] {
  const found = new Set([scores]);
  for (const node of found) {
    if (node.is(linear) || node.is(previous) || node.is(choice)) continue;
    node.inputs("searching").forEach((input) => found.add(input));
  }
  return [...found].filter((node) => node.is(linear));
}

const framesRead = 16;

/** Makes one label more or less likely in a search. */
export class Steering {
  private constructor(
    private readonly net: Net,
    private readonly projection: Node<LinearFacts>,
    private readonly label: number,
    /** False if the label has a score of its own, which may speak for it or against it. */
    private readonly isAmongOthers: boolean,
  ) {}

  static of(net: Net): Steering | undefined {
    const chooser = [...allNodes(net)].find((node) => node.is(choice));
    const count = chooser?.data.sparseDim?.size;
    if (!chooser || !count) return undefined;
    const tests = labelTests(net).filter(({ label }) => label >= 0 && label < count);
    const { label = 0 } = tests.find(({ node }) => node.frame === chooser.frame) ?? {};
    const projections = projectionsBefore(chooser.facts.searching.logProbs);
    const giving = (size: number): Node<LinearFacts> | undefined =>
      projections.find(({ facts }) => facts.outDim.size === size);
    const [all, own] = [giving(count), giving(1)];
    if (all) return new Steering(net, all, label, true);
    return own && new Steering(net, own, 0, false);
  }

  /** Whether a goal wants the label more often (1), or less (-1). */
  directionFor({ node, way }: Goal): number {
    if (!this.isAmongOthers) return 0;
    if (way === "early end" || way === "step limit") return way === "early end" ? 1 : -1;
    const test = labelTests(this.net).find((one) => one.node === node && one.label === this.label);
    return !test ? 0 : test.holds === (way === "true") ? 1 : -1;
  }

  /** From the scores of a run on targets: how far the label lags behind the best, and their spread. */
  gauge(scored: Outcome | undefined): { lag: number; spread: number } {
    const scores = scored?.layers.get(this.projection.layer);
    const count = this.projection.facts.outDim.fixedSize;
    if (!this.isAmongOthers) return { lag: 0, spread: 2 };
    if (scores?.axes.at(-1)?.size !== count) return { lag: Math.sqrt(Math.log(count)), spread: 1 };
    const areProbabilities = scores.values.every((value) => value >= 0 && value <= 1);
    const frames = Math.min(framesRead, scores.values.length / count);
    const logits = {
      values: Float32Array.from(scores.values.subarray(0, frames * count), (value) =>
        areProbabilities ? Math.log(value + 1e-30) : value,
      ),
      axes: [frames, count].map((size) => ({ kind: "static" as const, name: "", size })),
    };
    const gauge = { lag: 0, spread: 0 };
    for (let frame = 0; frame < frames; frame++) {
      const row = sliceAxis(logits, 0, frame);
      const { mean, rms } = statisticsOf(row);
      const best = (row.values as Float32Array).reduce((a, b) => Math.max(a, b));
      gauge.lag += (best - row.values[this.label]) / frames;
      gauge.spread += Math.sqrt(Math.max(0, rms ** 2 - mean ** 2)) / frames;
    }
    return Number.isFinite(gauge.lag + gauge.spread) ? gauge : { lag: 0, spread: 1 };
  }

  /** Adds `amount` to the label's bias. With no bias, its weights are scaled, so that it stands out more often. */
  steered(base: Weights, amount: number): Weights {
    const { weight, bias, transposed, inDim, outDim } = this.projection.facts;
    const { name } = bias ?? weight;
    const [inputs, outputs] = [inDim.fixedSize, outDim.fixedSize];
    const weights: Weights = (variable, lent) => {
      const values = base(variable, lent);
      if (variable.name !== name) return values;
      if (bias) values[this.label] += amount;
      for (let input = 0; !bias && input < inputs; input++) {
        const at = transposed ? this.label * inputs + input : input * outputs + this.label;
        values[at] *= 1 + amount;
      }
      return values;
    };
    return Object.assign(weights, { variantOf: { base, changed: [name] } });
  }
}
