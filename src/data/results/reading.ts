// What an output means: labels, their text, or the probability of a reference.
import { InputError, quote } from "../../support/problems";
import { formatShape, type HostArray } from "../../weights/host-array";
import type { DataSetup } from "../data-file";
import type { Vocabulary } from "../text/vocabulary";

export function targetOf(setup: DataSetup, output: string): string {
  return setup.outputs.get(output)?.target ?? setup.target ?? "classes";
}

/** The outputs that stand for the model's result, among those that it gave. */
export function resultNames(setup: DataSetup, given: readonly string[]): string[] {
  const named = setup.searchOutputs.filter((name) => given.includes(name));
  return named.length > 0 ? named : given.includes("output") ? ["output"] : given.slice(0, 1);
}

function bestOfEachFrame({ shape, values }: HostArray): number[] {
  const classes = shape[shape.length - 1];
  return Array.from({ length: values.length / classes }, (_, frame) => {
    const scores = values.subarray(frame * classes, (frame + 1) * classes);
    let best = 0;
    for (let label = 1; label < classes; label++) if (scores[label] > scores[best]) best = label;
    return best;
  });
}

/** Gives the labels of one output as words, or as numbers where there is no vocabulary. */
export class Reading {
  readonly vocabulary?: Vocabulary;

  constructor(
    private readonly setup: DataSetup,
    private readonly name: string,
  ) {
    this.vocabulary = setup.vocabularies.get(targetOf(setup, name));
  }

  /** Whether it has labels, or scores over them that a search file should give as text. */
  isLabels({ dtype, shape }: HostArray): boolean {
    if (dtype !== "float32") return shape.length <= 1;
    return shape.length === 2 && this.blankAmong(shape[1]) !== undefined;
  }

  /** One class more than there are labels is CTC's blank too. */
  private blankAmong(classes: number): number | undefined {
    const hasExtra = classes - 1 === this.vocabulary?.size;
    const blank = this.setup.outputs.get(this.name)?.blank ?? (hasExtra ? -1 : undefined);
    return blank === undefined ? undefined : (blank + classes) % classes;
  }

  /** Scores give the best label of each frame; those of a CTC layer lose repeats and blanks. */
  private labels(array: HostArray): number[] {
    const isScores = array.dtype === "float32";
    if (!isScores && array.shape.length <= 1) return [...array.values];
    const [size, classes] = [this.vocabulary?.size, array.shape.at(-1) ?? 0];
    const fits = size === undefined || classes === size || classes === size + 1;
    if (!isScores || array.shape.length > 2 || classes < 2 || !fits) {
      throw new InputError({
        message: `the output ${quote(this.name)} ${formatShape(array.shape)} is neither labels nor scores of labels.`,
        hint: "Choose another with --outputs, or write it to an .hdf or .npz file.",
      });
    }
    if (array.values.some(Number.isNaN))
      throw new InputError({ message: `the output ${quote(this.name)} holds NaN.` });
    const best = bestOfEachFrame(array);
    const blank = this.blankAmong(classes);
    if (blank === undefined) return best;
    return best.filter((label, at) => label !== blank && label !== best[at - 1]);
  }

  /** As RETURNN's search writes it. */
  spelled(array: HostArray): string {
    const labels = this.labels(array);
    return this.vocabulary?.spell(labels) ?? labels.join(" ");
  }

  text(array: HostArray): string {
    const labels = this.labels(array);
    return this.vocabulary?.text(labels) ?? labels.join(" ");
  }
}

/** Undefined unless `scores` has a distribution for each of the labels, as it is or as logarithms. */
export function logProbability(scores: HostArray, labels: HostArray): number | undefined {
  const classes = scores.shape.at(-1) ?? 0;
  const { length } = labels.values;
  if (scores.dtype !== "float32" || length === 0 || scores.values.length !== length * classes)
    return undefined;
  const first = Array.from(scores.values.subarray(0, classes));
  const sumsToOne = (values: number[]): boolean =>
    values.every((value) => value >= 0) && Math.abs(values.reduce((a, b) => a + b) - 1) < 1e-3;
  const isPlain = sumsToOne(first);
  if (!isPlain && !sumsToOne(first.map(Math.exp))) return undefined;
  let sum = 0;
  labels.values.forEach((label, at) => {
    const score = scores.values[at * classes + label];
    sum += isPlain ? Math.log(score) : score;
  });
  return sum;
}
