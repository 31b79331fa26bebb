// Drives the graphs of a search. nn makes the choices and keeps the lengths and scores, as in nn.Loop.
import * as nn from "../../../nn";
import { BeamDim } from "../../../nn/core/beam";
import { allocate, broadcastInts, type HostInts, product } from "../../../nn/core/host";
import { stepCap } from "../../../nn/loop/loop";
import { LoopProgress } from "../../../nn/loop/progress";
import { goldFollowers } from "../../../nn/search/choice";
import type { HostArray } from "../../../weights/host-array";
import type { SearchSpec } from "../description";
import type { Session } from "../runtime";

export type Arrays = ReadonlyMap<string, HostArray>;

export interface Decoding {
  readonly search: nn.SearchFunc;
  /** For a choice with `cheating`: the targets, over [batch, time]. */
  readonly gold?: HostArray;
}

const overBeam = (
  beam: BeamDim,
  values: HostArray["values"],
  dtype: HostArray["dtype"],
): HostArray => ({
  dtype,
  shape: [values.length / beam.size, beam.size],
  values,
});

/** Of an array over [batch, beam, …], the hypotheses that `sources` names in each of `width` places. */
function reordered(array: HostArray, sources: ArrayLike<number>, width: number): HostArray {
  const [batch, before, ...rest] = array.shape;
  const size = product(rest);
  const values = allocate(array.dtype, batch * width * size);
  for (let row = 0; row < batch * width; row++) {
    const from = (Math.floor(row / width) * before + sources[row]) * size;
    values.set(array.values.subarray(from, from + size), row * size);
  }
  return { dtype: array.dtype, shape: [batch, width, ...rest], values };
}

/** Each step's array, traced back from the last beam, along a new axis after the beam. */
function stacked(
  frames: readonly HostArray[],
  beams: readonly BeamDim[],
  progress: LoopProgress,
  steps: number,
): HostArray {
  const sources = progress.backtrack();
  const { dtype, shape } = frames[frames.length - 1];
  const [batch, width, ...rest] = shape;
  const size = product(rest);
  const values = allocate(dtype, batch * width * steps * size);
  frames.slice(0, steps).forEach((frame, step) => {
    const pointers = sources.get(beams[step]);
    const own = pointers ? reordered(frame, pointers.values, width) : frame;
    for (let row = 0; row < batch * width; row++)
      values.set(own.values.subarray(row * size, (row + 1) * size), (row * steps + step) * size);
  });
  return { dtype, shape: [batch, width, steps, ...rest], values };
}

function givenAxis(encoded: Arrays): nn.Dim | undefined {
  const given = encoded.get("step_lengths");
  if (!given) return undefined;
  const lengths = { dims: [nn.batchDim], shape: given.shape, values: given.values as Int32Array };
  return nn
    .SpatialDim("steps")
    .bind({ size: Number(encoded.get("max_steps")?.values[0]), lengths });
}

function choose(
  progress: LoopProgress,
  logProbs: HostArray,
  { settings }: SearchSpec,
  { search, gold }: Decoding,
): [beam: BeamDim, labels: Int32Array] {
  const { step, beam: parent } = progress;
  const [batchSize, width] = logProbs.shape;
  const rows = parent ? [nn.batchDim, parent] : [nn.batchDim];
  const survivors = search({
    step,
    batchSize,
    settings,
    logProbs: logProbs.values as Float32Array,
    scores: parent?.scores ?? new Float32Array(batchSize),
    ended: broadcastInts(progress.ended(), rows, [batchSize, width].slice(0, rows.length)),
    gold: gold && {
      labels: gold.values.filter(
        (_, at) => at % gold.shape[1] === Math.min(step, gold.shape[1] - 1),
      ),
      follows: parent ? goldFollowers(parent) : new Int32Array(batchSize).fill(1),
    },
  });
  const beam = new BeamDim(survivors.beamSize, parent, survivors.sources, survivors.scores);
  beam.cheats = gold !== undefined;
  progress.enterBeam(beam, survivors.lengthNormalization);
  return [beam, survivors.labels];
}

/** From the encoder's outputs to what the result graph takes beside them. */
export async function runSearch(
  graph: Session,
  spec: SearchSpec,
  encoded: Arrays,
  decoding: Decoding,
): Promise<Arrays> {
  const progress = new LoopProgress(givenAxis(encoded), spec.includeEos);
  const ownLimit = encoded.get("max_steps")?.values[0];
  const limit = progress.axis
    ? ownLimit
    : (decoding.gold?.shape[1] ?? decoding.search.maxSteps ?? ownLimit);
  const later = spec.frames.filter((name) => name !== "label");
  const readsLastLabel = later.length > 0 || graph.outputNames.includes("ended");
  const feeds = new Map(encoded);
  const frames = new Map(spec.frames.map((name): [string, HostArray[]] => [name, []]));
  const beams: BeamDim[] = [];
  let results = await graph.run(feeds);
  for (let step = 0, isOver = false; !isOver; step++) {
    if (limit === undefined && step === stepCap)
      throw new nn.NnError(`the search has not ended after ${stepCap} steps`);
    progress.beginStep(step);
    const [beam, labels] = choose(progress, results.get("log_probs") as HostArray, spec, decoding);
    beams.push(beam);
    feeds.set("label", overBeam(beam, labels, "int32"));
    for (const { input, output, shape } of spec.state) {
      const next = results.get(output) as HostArray;
      feeds.set(input, shape[1] === "beam" ? reordered(next, beam.sources, beam.size) : next);
    }
    const isLast = step + 1 >= (limit ?? Infinity);
    if (!isLast || readsLastLabel) results = await graph.run(feeds);
    for (const [name, column] of frames)
      column.push((results.get(name) ?? feeds.get(name)) as HostArray);
    const ended = results.get("ended");
    if (ended) progress.endWhere(beam.ints(Int32Array.from(ended.values)));
    if (limit !== 0) progress.finishStep();
    isOver = isLast || progress.allEnded;
  }
  const axis = progress.finish();
  const beam = beams[beams.length - 1];
  const shape = [beam.scores.length / beam.size, beam.size];
  const lengths = broadcastInts(axis.extent?.lengths as HostInts, [nn.batchDim, beam], shape);
  return new Map([
    ["beam.scores", overBeam(beam, beam.scores, "float32")],
    ["beam.lengths", overBeam(beam, lengths, "int32")],
    ...[...frames].map(
      ([name, column]) => [`beam.${name}`, stacked(column, beams, progress, axis.size)] as const,
    ),
  ]);
}
