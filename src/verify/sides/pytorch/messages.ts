// From what the Python process sends to the outcome of a trial.
import type { Net } from "../../../legacy/net";
import type { Hypothesis } from "../../../legacy/run/options";
import { InputError, quote } from "../../../support/problems";
import { describeAxes, type LabelledArray } from "../../checks/arrays";
import type { Reply } from "../../referee/process";
import type { ModelOutcome } from "../runner";

export interface SentArray {
  readonly dtype: keyof typeof arrayTypes;
  readonly axes: LabelledArray["axes"];
  /** Then the first two axes are the batch and the beam. */
  readonly hasBeam: boolean;
}

/** Each with the index of its values among the blobs. */
type Attached = readonly (readonly [name: string, blob: number])[];

/** Its numbers are text, since they may be infinite. */
export interface SentOutcome {
  readonly outputs: readonly (readonly [string, SentArray & { readonly blob: number }])[];
  readonly losses: readonly (Record<"name" | "sum" | "normalizer" | "scale", string> & {
    readonly trainsNormalized: boolean;
  })[];
  readonly objective?: string;
  readonly gradients?: Attached;
  readonly statistics?: Attached;
}

const arrayTypes = { float32: Float32Array, int32: Int32Array, bool: Uint8Array };
const scoresEnding = ":scores";
/** rnn.py on PyTorch has no constraints, so a model gives its L2 as one more loss. */
const penaltyName = /^(weight_decay_*|l2|constraints)$/i;

/** As in RETURNN, a beam is part of the batch axis. */
export function toArray({ dtype, axes, hasBeam }: SentArray, values: ArrayBuffer): LabelledArray {
  const merged = hasBeam && [{ ...axes[0], size: axes[0].size * axes[1].size }, ...axes.slice(2)];
  return { values: new arrayTypes[dtype](values), axes: merged || axes };
}

export function scoredOutcome(net: Net, { body, blobs }: Reply<SentOutcome>): ModelOutcome {
  const losses = body.losses.filter(
    ({ name }) => !penaltyName.test(name) || net.losses.some((loss) => loss.name === name),
  );
  const floats = (arrays?: Attached): Map<string, Float32Array> | undefined =>
    arrays && new Map(arrays.map(([name, blob]) => [name, new Float32Array(blobs[blob])]));
  return {
    layers: new Map(body.outputs.map(([name, sent]) => [name, toArray(sent, blobs[sent.blob])])),
    losses: new Map(
      losses.map(({ name, sum, normalizer, scale }) => [
        name,
        { sum: Number(sum), normalized: Number(sum) / Number(normalizer), scale: Number(scale) },
      ]),
    ),
    normalizedLosses: new Map(losses.map(({ name, trainsNormalized }) => [name, trainsNormalized])),
    objective: body.objective === undefined ? undefined : Number(body.objective),
    gradients: floats(body.gradients),
    statistics: floats(body.statistics),
  };
}

function beamsOf(
  { layers }: ModelOutcome,
  name: string,
  sequences: number,
  file: string,
): Hypothesis[][] {
  const refuse = (fault: string): never => {
    const hint = `forward_step marks the labels as ${quote(name)} over batch, beam and time, and their scores as ${quote(name + scoresEnding)}.`;
    const message = `in a search its output ${quote(name)} ${fault}.`;
    throw new InputError({ position: { file }, message, hint });
  };
  const { axes, values } = layers.get(name) as LabelledArray;
  const lengths = axes.length === 2 && axes[0].kind === "batch" && axes[1].lengths;
  if (!lengths) return refuse(`has the axes ${describeAxes(axes)}`);
  const scores = layers.get(name + scoresEnding)?.values;
  if (scores?.length !== lengths.length) return refuse("has no score for each hypothesis");
  const hypotheses = lengths.map((length, row) => ({
    labels: [...values.subarray(row * axes[1].size, row * axes[1].size + length)],
    score: scores[row],
  }));
  const width = hypotheses.length / sequences;
  return Array.from({ length: sequences }, (_, at) =>
    hypotheses.slice(at * width, (at + 1) * width),
  );
}

export function searchedOutcome(net: Net, reply: Reply<SentOutcome>, file: string): ModelOutcome {
  const outcome = scoredOutcome(net, reply);
  const sent = new Map(reply.body.outputs);
  const name = net.search?.layer ?? "output";
  const beside = [...outcome.layers].filter(
    ([path]) => !sent.get(path)?.hasBeam || net.searchOutputs.has(path),
  );
  const labels = sent.get(name);
  return {
    ...outcome,
    layers: new Map(beside),
    beams: labels && beamsOf(outcome, name, labels.axes[0]?.size, file),
  };
}
