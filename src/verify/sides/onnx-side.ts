// Runs the files of an ONNX export in the trials of a verification.
import { readFileSync } from "node:fs";
import type { Description, GraphName } from "../../export/onnx/description";
import { graphsOf, pathOfGraph, readDescription } from "../../export/onnx/running/files";
import { OnnxGraphs, type OnnxOutput, type Outputs } from "../../export/onnx/running/graphs";
import type { Arrays } from "../../export/onnx/running/search";
import { type StoredWeight, storedWeights } from "../../export/onnx/running/stored-file";
import { openSession, type Session } from "../../export/onnx/runtime";
import type { Net } from "../../legacy/net";
import type { Hypothesis } from "../../legacy/run/options";
import * as nn from "../../nn";
import { quote } from "../../support/problems";
import { BinaryFile } from "../../weights/binary-file";
import { elementCount } from "../../weights/host-array";
import type { LabelledArray } from "../checks/arrays";
import type { Trial } from "../trials/trial";
import type { ModelOutcome, OwnWeight, Runner, ValuesOf } from "./runner";

/** As in RETURNN, a beam is part of the batch axis. */
function labelled({ array, axes: given }: OnnxOutput): LabelledArray {
  const axes = given.map(({ kind, name, size, lengths }, at): LabelledArray["axes"][number] => ({
    kind: kind === "batch" ? kind : size === undefined ? "dynamic" : "static",
    name,
    size: array.shape[at],
    lengths: lengths && [...lengths.values],
  }));
  if (given.at(1)?.kind === "beam")
    axes.splice(0, 2, { ...axes[0], size: axes[0].size * axes[1].size });
  return { values: array.values, axes };
}

/** What `decide` leaves is a beam of one hypothesis, which has no axis. */
function beamsOf({ array, axes, scores }: OnnxOutput): Hypothesis[][] | undefined {
  const [lengths, steps] = [axes.at(-1)?.lengths, array.shape[array.shape.length - 1]];
  if (!scores || lengths?.values.length !== scores.values.length) return undefined;
  const hypotheses = [...lengths.values].map((length, row) => ({
    labels: [...array.values.subarray(row * steps, row * steps + length)],
    score: scores.values[row],
  }));
  const width = hypotheses.length / array.shape[0];
  return Array.from({ length: array.shape[0] }, (_, row) =>
    hypotheses.slice(row * width, (row + 1) * width),
  );
}

function bytesAt(path: string, { start, end }: NonNullable<StoredWeight["span"]>): Buffer {
  const file = new BinaryFile(path);
  try {
    return file.read(start, end);
  } finally {
    file.close();
  }
}

/** Other weights than its own go into a copy of the file in memory. */
export class OnnxSide implements Runner {
  readonly lacks: Runner["lacks"];
  readonly notices: Runner["notices"] = [];
  readonly wrappedLayers = 0;
  readonly searches: boolean;
  device?: Runner["device"];
  private readonly description: Description;
  readonly #graphs: OnnxGraphs;
  /** By path, the parameters that each file holds. */
  readonly #stored: ReadonlyMap<string, ReadonlyMap<string, StoredWeight>>;
  readonly #opened = new Set<string>();
  readonly #given = new Map<string, ValuesOf>();

  constructor(
    readonly file: string,
    private readonly deviceFlag?: string,
  ) {
    const description = (this.description = readDescription(file));
    const { search, stream, noStep, parameters } = description;
    const paths = graphsOf(description).map((graph) => pathOfGraph(file, graph));
    const held = (path: string): [string, StoredWeight][] =>
      [...storedWeights(path)].filter(([name]) => parameters.includes(name));
    this.#stored = new Map(paths.map((path) => [path, new Map(held(path))]));
    this.#graphs = new OnnxGraphs(file, description, (graph) => this.#open(graph));
    this.searches = search !== undefined;
    const isExternal = this.#weights().some(([, , { span }]) => !span);
    this.lacks = {
      weights: isExternal ? "its weights are external data" : undefined,
      losses: "an ONNX file has none",
      training: "an ONNX file does not train",
      innerTensors: "an ONNX file shows only its outputs",
      search: search ? undefined : noStep,
      streams: stream ? undefined : noStep,
    };
  }

  parameterShapes(): Map<string, readonly number[]> {
    return new Map(this.#weights().map(([, name, { shape }]) => [name, shape]));
  }

  /** The model's parameters that no graph needs. */
  unheldParameters(): string[] {
    const held = this.parameterShapes();
    return this.description.parameters.filter((name) => !held.has(name));
  }

  parameterSettings(): Map<string, never> {
    return new Map<string, never>();
  }

  ownWeights(): OwnWeight[] {
    if (!this.description.hasWeights) return [];
    return this.#weights().flatMap(([path, name, { shape, span }]) =>
      span && this.#opened.has(path)
        ? {
            name,
            shape,
            read: () => new Float32Array(bytesAt(path, span).buffer, 0, elementCount(shape)),
          }
        : [],
    );
  }

  async assign(valuesOf: ValuesOf, keeps?: (name: string) => boolean): Promise<void> {
    this.#given.clear();
    await this.reassign(
      [...this.parameterShapes().keys()].filter((name) => !keeps?.(name)),
      valuesOf,
    );
  }

  async reassign(names: readonly string[], valuesOf: ValuesOf): Promise<void> {
    await this.dispose();
    for (const name of names) this.#given.set(name, valuesOf);
  }

  async run(net: Net, trial: Trial): Promise<ModelOutcome> {
    const { unpicked, search, languageModel } = this.description;
    const nothing = { layers: new Map(), losses: new Map(), normalizedLosses: new Map() };
    const feeds = this.#graphs.feedsOf(trial.inputs);
    if (trial.optional && !search && (await this.#graphs.lacking("main", feeds))) {
      const notRun = `the trial ${quote(trial.name)}: a graph needs all its inputs`;
      return { ...nothing, withoutOutputs: true, notRun };
    }
    const outputs = await this.#outputsIn(trial, feeds);
    const beams = trial.search ? outputs.get(net.search?.layer ?? "output") : undefined;
    const leftOut = new Map([
      ...unpicked.map((name): [string, string] => [name, "--outputs did not pick it"]),
      ...Object.entries((trial.search && search?.leftOut) || {}),
    ]);
    return {
      ...nothing,
      layers: new Map([...outputs].map(([name, output]) => [name, labelled(output)])),
      beams: beams && beamsOf(beams),
      leftOut,
      notRun:
        languageModel && "the step graph of the language model: export holds it against the model",
    };
  }

  watch(): void {}

  dispose(): Promise<void> {
    return this.#graphs.release();
  }

  async #outputsIn({ earlier, search }: Trial, feeds: Arrays): Promise<Outputs> {
    const [graphs, { stream }] = [this.#graphs, this.description];
    if (search) return graphs.search(feeds, nn.beamSearch());
    if (!earlier || !stream) return graphs.score(feeds);
    const pieces = [...earlier.map((piece) => graphs.feedsOf(piece)), feeds];
    return (await graphs.runPieces(stream, pieces))[earlier.length];
  }

  #weights(): [path: string, name: string, weight: StoredWeight][] {
    return [...this.#stored].flatMap(([path, weights]) =>
      [...weights].map(([name, weight]): [string, string, StoredWeight] => [path, name, weight]),
    );
  }

  #withGivenWeights(path: string): Buffer {
    const bytes = readFileSync(path);
    for (const [name, { shape, span }] of this.#stored.get(path) ?? []) {
      const values = this.#given.get(name)?.(name, new Float32Array(elementCount(shape)));
      if (values && span)
        bytes.set(new Uint8Array(values.buffer, values.byteOffset, values.byteLength), span.start);
    }
    return bytes;
  }

  async #open(graph: GraphName): Promise<Session> {
    const path = pathOfGraph(this.file, graph);
    this.#opened.add(path);
    const bytes = this.#given.size > 0 ? this.#withGivenWeights(path) : undefined;
    const session = await openSession(path, { device: this.deviceFlag, bytes });
    this.device = { backend: session.description, gpu: session.isOnGpu };
    return session;
  }
}
