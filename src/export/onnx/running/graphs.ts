// Runs the graphs of one export on a model's inputs, as their description says.
import { lengthsOf } from "../../../data/results/tensors";
import * as nn from "../../../nn";
import { InputError, quote } from "../../../support/problems";
import type { LabelledArray } from "../../../verify/checks/arrays";
import { toInput } from "../../../verify/sides/model-tensors";
import { type HostArray, zeros } from "../../../weights/host-array";
import type {
  ArraySpec,
  ArraySpecs,
  AxisSpec,
  Description,
  GraphName,
  PieceSpec,
} from "../description";
import type { Session } from "../runtime";
import { type Arrays, runSearch } from "./search";

export interface OnnxOutput {
  readonly array: HostArray;
  readonly axes: readonly (Omit<AxisSpec, "lengths"> & { readonly lengths?: HostArray })[];
  readonly scores?: HostArray;
}

export type Outputs = Map<string, OnnxOutput>;

function externDataOf(inputs: ArraySpecs): nn.ExternData {
  const dims = new Map<string, nn.Dim>();
  const dimOf = ({ kind, name, size }: AxisSpec): nn.Dim => {
    const key = JSON.stringify([name, size]);
    if (!dims.has(key))
      dims.set(key, kind === "batch" ? nn.batchDim : new nn.Dim(kind, name, size));
    return dims.get(key) as nn.Dim;
  };
  const specOf = (key: string, { axes, dtype, classes }: ArraySpec): nn.DataSpec => ({
    dims: axes.map(dimOf),
    dtype,
    sparseDim: classes === undefined ? undefined : nn.FeatureDim(key, classes),
  });
  return Object.fromEntries(Object.entries(inputs).map(([key, spec]) => [key, specOf(key, spec)]));
}

function outputsOf(specs: ArraySpecs, values: Arrays): Outputs {
  const optional = (name?: string): HostArray | undefined =>
    name === undefined ? name : values.get(name);
  const present = Object.entries(specs).filter(([name]) => values.has(name));
  return new Map(
    present.map(([name, { axes, scores }]) => [
      name,
      {
        array: values.get(name) as HostArray,
        axes: axes.map((axis) => ({ ...axis, lengths: optional(axis.lengths) })),
        scores: optional(scores),
      },
    ]),
  );
}

export class OnnxGraphs {
  readonly externData: nn.ExternData;
  readonly #sessions = new Map<GraphName, Session>();

  constructor(
    readonly file: string,
    readonly description: Description,
    private readonly open: (graph: GraphName) => Promise<Session>,
  ) {
    this.externData = externDataOf(description.inputs);
  }

  /** Loads a graph when it is first needed. */
  async session(graph: GraphName): Promise<Session> {
    const session = this.#sessions.get(graph) ?? (await this.open(graph));
    this.#sessions.set(graph, session);
    return session;
  }

  async release(): Promise<void> {
    for (const session of this.#sessions.values()) await session.release();
    this.#sessions.clear();
  }

  /** The arrays as the graphs take them. */
  feedsOf(arrays: ReadonlyMap<string, LabelledArray>): Arrays {
    const tensors = [...arrays].flatMap(([key, array]) => {
      if (!Object.hasOwn(this.externData, key)) return [];
      const spec = this.externData[key];
      const x = toInput(spec, array);
      if (x) return [[key, x] as const];
      return this.#refuse(
        `its input ${quote(key)} has the axes [${spec.dims.join(", ")}], which the net's has not.`,
        "Is it the model of this net?",
      );
    });
    return this.feedsOfTensors(new Map(tensors), this.externData);
  }

  feedsOfTensors(tensors: ReadonlyMap<string, nn.Tensor>, externData: nn.ExternData): Arrays {
    const feeds = new Map<string, HostArray>();
    for (const [key, x] of tensors) {
      const { dims } = externData[key];
      const order = dims.toSorted(
        (a, b) => Number(b.kind === "batch") - Number(a.kind === "batch"),
      );
      feeds.set(key, {
        dtype: x.dtype,
        shape: order.map((dim) => x.size(dim)),
        values: x.data(order),
      });
      this.description.inputs[key].axes.forEach(({ lengths: name }, axis) => {
        const lengths = lengthsOf(x, dims[axis]);
        if (name !== undefined && lengths)
          feeds.set(name, {
            dtype: "int32",
            shape: [lengths.length],
            values: Int32Array.from(lengths),
          });
      });
    }
    return feeds;
  }

  /** Without its targets, a decoder gives what its encoder computes. */
  async score(feeds: Arrays): Promise<Outputs> {
    const { outputs, search } = this.description;
    const isWhole = search?.targets.every((key) => feeds.has(key)) ?? true;
    if (!search || isWhole || !(await this.lacking("main", feeds)))
      return outputsOf(outputs, await this.#run("main", feeds));
    return outputsOf(search.outputs, await this.#run("encoder", feeds));
  }

  /** The search gets the settings that the model gave it. Its targets count only for `cheating`. */
  async search(feeds: Arrays, search: nn.SearchFunc): Promise<Outputs> {
    const { search: spec, noStep } = this.description;
    if (!spec)
      return this.#refuse(
        noStep ? `its search was not exported: ${noStep}` : "it cannot search.",
        noStep ? "Search with the TypeScript model." : "Only a net with a choice layer can.",
      );
    const encoded = await this.#run("encoder", feeds);
    const gold = spec.settings.cheating && feeds.get(spec.targets[0]);
    const found = await runSearch(await this.session("step"), spec, encoded, { search, gold });
    const results = await this.#run("result", new Map([...encoded, ...found]));
    return outputsOf(spec.outputs, new Map([...encoded, ...results]));
  }

  /** Runs the step graph of a language model or a stream on each piece. Gives the outputs of each. */
  async runPieces(spec: PieceSpec, pieces: readonly Arrays[]): Promise<Outputs[]> {
    const [batch] = [...pieces[0].values()][0].shape;
    const sizeOf = (size: number | string): number =>
      size === "batch" ? batch : Number(size) || 0;
    let state = spec.state.map(({ dtype, shape }) => zeros(dtype, shape.map(sizeOf)));
    const all: Outputs[] = [];
    for (const piece of pieces) {
      const given = spec.state.map(({ input }, at) => [input, state[at]] as const);
      const results = await this.#run("step", new Map([...piece, ...given]));
      state = spec.state.map(({ output }) => results.get(output) as HostArray);
      all.push(outputsOf(spec.outputs, results));
    }
    return all;
  }

  #refuse(message: string, hint?: string): never {
    throw new InputError({ position: { file: this.file }, message, hint });
  }

  /** An input of the graph that is not among `feeds`. */
  async lacking(graph: GraphName, feeds: Arrays): Promise<string | undefined> {
    return (await this.session(graph)).inputNames.find((name) => !feeds.has(name));
  }

  async #run(graph: GraphName, feeds: Arrays): Promise<Arrays> {
    const lacking = await this.lacking(graph, feeds);
    if (lacking !== undefined) this.#refuse(`it needs the input ${quote(lacking)}.`);
    return (await this.session(graph)).run(feeds);
  }
}
