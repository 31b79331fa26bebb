// nn code back to a RETURNN config, and its weights to the variables of a checkpoint.
import * as nn from "../../nn";
import { InputError, type Problem, quote } from "../../support/problems";
import type { ModelFile } from "../../verify/sides/model-file";
import type { LazyArray } from "../../weights/host-array";
import { withTrace } from "../trace";
import { Refusal } from "../trace/refusal";
import { firstDifference } from "./compare";
import { printConfig } from "./config";
import { type Layer, leavesOf, reachable } from "./layers";
import { nameLayers, type Network, scopeOf } from "./names";
import { UnknownInitializer } from "./parameters";
import { type Draft, writeTrace } from "./write-trace";
import type { WriterSettings } from "./writer";
import { problemOf, refusing } from "../refusal-place";
import { chooseSearchOutput } from "./search-output";

export interface Export {
  print(comments: readonly string[]): string;
  readonly variables: readonly LazyArray[];
  readonly layerCount: number;
  /** The layer of each output and loss, by its name in the model. */
  readonly outputs: ReadonlyMap<string, string>;
  readonly losses: ReadonlyMap<string, string>;
  /** The layer that holds the result of a search. */
  readonly searchOutput?: string;
  readonly notices: readonly Problem[];
  /** One for each parameter whose initialiser the config lacks. */
  readonly lostInitializers: readonly Problem[];
}

/** The longest sequences of two batches. A model that subsamples much needs the later ones. */
const batchLengths = [
  [24, 48],
  [120, 240],
  [720, 960],
];

class Exporter {
  readonly #base: Omit<WriterSettings, "lengths" | "mode" | "earlierSteps">;
  #lengths = batchLengths[0];
  /** Why the outputs that only a search gives are left out. */
  searchOnlyRefusal?: Refusal;

  constructor(readonly source: ModelFile) {
    const { model, externData, defaultSearch = {} } = source;
    const parameterNames = new Map(model.namedParameters().map(([name, own]) => [own, name]));
    const moduleNames = new Map(model.namedModules().map(([name, own]) => [own, name]));
    this.#base = {
      externData,
      searches: defaultSearch,
      parameterNames,
      moduleNames,
      unfolded: new Set(),
    };
  }

  get unfoldedCount(): number {
    return this.#base.unfolded.size;
  }

  trace(mode: WriterSettings["mode"], variant = 0, searches = this.#base.searches): Draft {
    const longest = this.#lengths[variant];
    const lengths = [longest, longest / 2, longest].slice(0, 2 + variant);
    const run = {
      ...this.#base,
      mode,
      lengths,
      searches,
      earlierSteps: 2 + variant,
      withoutSearchOnly: this.searchOnlyRefusal !== undefined,
    };
    return withTrace(
      (inputs) => this.source.model.forward(inputs),
      run,
      (trace, recorder) => writeTrace(trace, recorder, run),
    );
  }

  /** The trace of scoring, which must hold for training and for other batches too. */
  traceScoring(): Draft {
    const errors: unknown[] = [];
    for (this.#lengths of batchLengths) {
      try {
        const scoring = this.trace("scoring");
        const differing = differenceOf(scoring, this.trace("training", 1));
        if (differing) throw this.#explain(scoring, differing);
        return scoring;
      } catch (error) {
        if (error instanceof Refusal) throw error;
        errors.push(error);
      }
    }
    throw errors[0];
  }

  /** If the search is refused again without `nn.onlyInSearch`, the cause lies elsewhere. */
  traceSearch(scoring: Draft): Draft | undefined {
    try {
      return this.#traceSearch(scoring);
    } catch (error) {
      if (!(error instanceof Refusal) || this.searchOnlyRefusal) throw error;
      this.searchOnlyRefusal = error;
      return this.#traceSearch(scoring);
    }
  }

  /** Without a `defaultSearch`, a model need not be able to search. */
  #traceSearch({ writer }: Draft): Draft | undefined {
    if (this.source.defaultSearch) return this.trace("search");
    if (writer.choiceTargets.size === 0) return undefined;
    const searches = [...writer.choiceTargets].map((key) => [key, nn.beamSearch()]);
    try {
      return this.trace("search", 0, Object.fromEntries(searches));
    } catch (error) {
      if (error instanceof Refusal) throw error;
      return undefined;
    }
  }

  #explain(scoring: Draft, differing: Layer): Refusal {
    const bySize = differenceOf(scoring, this.trace("scoring", 1));
    const refusal = bySize
      ? new Refusal(
          "a JavaScript value that changes with the batch or from step to step",
          "Use nn.dimValue(dim) or nn.length(dim) for a dynamic size, and loop.step for a count.",
        )
      : new Refusal(
          "JavaScript that computes other things in training",
          "Choose with new nn.Cond(nn.isTraining()).run(inTraining, otherwise).",
        );
    return Object.assign(refusal, { stack: (bySize ?? differing).origin?.stack });
  }
}

function differenceOf(one: Draft, other: Draft): Layer | undefined {
  const roots = ({ outputs, losses }: Draft): Layer[] => [...outputs.values(), ...losses.values()];
  return firstDifference(roots(one), roots(other), true);
}

/** Whether the net for scoring gives the outputs of the search when RETURNN searches with it. */
function servesSearch(scoring: Draft, { outputs }: Draft): boolean {
  const same = [...outputs.keys()].flatMap((name) => scoring.outputs.get(name) ?? []);
  return same.length === outputs.size && !firstDifference([...outputs.values()], same, false);
}

function variablesOf(networks: readonly Network[]): Map<nn.Parameter, LazyArray> {
  const found = new Map<nn.Parameter, LazyArray>();
  for (const { layers, names } of networks) {
    for (const layer of layers) {
      for (const { name, shape, parameters, values } of layer.variables ?? []) {
        const head = { dtype: "float32", shape } as const;
        const read: LazyArray["read"] = () => ({ ...head, values: values() });
        const array = { name: scopeOf(layer, names) + name, ...head, read };
        const known = found.get(parameters[0]) ?? array;
        if (known.name !== array.name) {
          const refusal = new Refusal("a module that lies in another loop or branch in a search");
          throw Object.assign(refusal, { stack: layer.origin?.stack });
        }
        for (const parameter of parameters) found.set(parameter, known);
      }
    }
  }
  return found;
}

/** The inputs that only losses and choices read. */
function findTargets(keys: string[], scoring: Draft, search: Draft | undefined): string[] {
  const needed = reachable([...(search ?? scoring).outputs.values()], false);
  const read = needed.flatMap(({ kind, options }) => (kind === "data" ? [options.key] : []));
  return keys.filter((key) => !read.includes(key));
}

function build(source: ModelFile, searchOutputs: readonly string[]): Export {
  const { file, externData, model } = source;
  const odd = Object.keys(externData).find((key) => !/^[A-Za-z\d][\w.-]*$/.test(key));
  if (odd !== undefined) {
    const hint = "RETURNN takes letters, digits, _ . and - in the name of an input.";
    throw new Refusal(`the input ${quote(odd)}`, hint);
  }
  const exporter = new Exporter(source);
  let scoring: Draft, search: Draft | undefined;
  let known: number;
  do {
    scoring = exporter.traceScoring();
    known = exporter.unfoldedCount;
    search = exporter.traceSearch(scoring);
  } while (exporter.unfoldedCount > known);
  if (scoring.outputs.size + scoring.losses.size === 0) {
    throw new InputError({
      position: { file },
      message: "the model returns no tensor and marks no loss.",
    });
  }
  const targets = findTargets(Object.keys(externData), scoring, search);
  const apart = search && !servesSearch(scoring, search) ? search : undefined;
  const shared = apart
    ? [...scoring.outputs.keys(), ...scoring.losses.keys(), ...apart.outputs.keys()]
    : [];

  const network = nameLayers(scoring, shared);
  const searchNetwork = apart && nameLayers(apart, shared);
  const networks = searchNetwork ? [network, searchNetwork] : [network];
  const variables = variablesOf(networks);

  const namesOf = (key: "outputs" | "losses"): Map<string, string> =>
    new Map(
      networks.flatMap((each) =>
        [...each[key]].map(([name, layer]) => [name, each.names.get(layer) ?? ""]),
      ),
    );
  const [outputs, losses] = [namesOf("outputs"), namesOf("losses")];
  const decoded = chooseSearchOutput((searchNetwork ?? network).outputs, searchOutputs);
  const searchOutput = decoded === undefined ? undefined : outputs.get(decoded);
  const parameterNames = new Map(model.namedParameters().map(([name, own]) => [own, quote(name)]));
  const unused = model.parameters().filter((parameter) => !variables.has(parameter));
  const renamed = [...outputs, ...losses].filter(([name, layer]) => name !== layer);
  const messages = [
    ...new Set(
      renamed.map(([name, layer]) => `${quote(name)} is the layer ${quote(layer)} in the config.`),
    ),
    ...scoring.states.map(
      (name) => `the config does not carry ${quote(name)} on: it starts each batch afresh.`,
    ),
    ...unused.map(
      (own) =>
        `no output or loss needs the parameter ${parameterNames.get(own)}, so it is left out.`,
    ),
  ];
  const leftOut = exporter.searchOnlyRefusal ? [problemOf(exporter.searchOnlyRefusal, file)] : [];
  const lost = networks
    .flatMap(({ layers }) => layers.flatMap(({ options }) => leavesOf(options)))
    .flatMap((leaf) => (leaf instanceof UnknownInitializer ? [leaf.parameter] : []));
  return {
    print: (comments) =>
      printConfig({ comments, externData, targets, network, searchNetwork, searchOutput }),
    variables: [...new Set(variables.values())],
    layerCount: network.names.size,
    outputs,
    losses,
    searchOutput,
    notices: [
      ...leftOut.map((cause) => ({
        ...cause,
        message: `the outputs of nn.onlyInSearch are left out: ${cause.message}`,
      })),
      ...messages.map((message) => ({ position: { file }, message })),
    ],
    lostInitializers: [...new Set(lost)].map((parameter) => ({
      position: { file },
      message: `the initialiser of ${parameterNames.get(parameter)} cannot be exported.`,
      hint: "Use one of nn.init, or start RETURNN from the checkpoint that --weights writes.",
    })),
  };
}

/** `searchOutputs` are the `search_output_layer` of the config that the model came from. */
export function exportModel(source: ModelFile, searchOutputs: readonly string[] = []): Export {
  return refusing(source.file, () => build(source, searchOutputs));
}
