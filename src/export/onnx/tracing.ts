// Traces a model on two batches. If the graphs differ, JavaScript has put something of the batch into them.
import { isDeepStrictEqual } from "node:util";
import type { ModelFile } from "../../verify/sides/model-file";
import { type Forward, type TraceSettings, withTrace } from "../trace";
import type { Trace } from "../trace/calls";
import { Refusal } from "../trace/refusal";
import { allNodes, type Cut, cut, isNamedGraph, type NamedNode, type OnnxModel } from "./model";
import { rules } from "./rules";
import { Writer } from "./writer";

/** The longest sequences of the two batches. A model that subsamples much needs the later ones. */
const batchLengths = [
  [24, 37],
  [120, 191],
  [720, 957],
];

export interface TraceRequest extends Partial<TraceSettings> {
  readonly mode: "scoring" | "search";
  /** By default the model's own. */
  readonly forward?: Forward;
}

/** What of a node counts, with the values of its constants. Weights count by their names. */
function contentOf({ constants }: Cut, { op, inputs, attributes }: NamedNode): unknown {
  const reads = inputs.map((name) => {
    const constant = constants.get(name);
    return constant && constant.name === undefined ? [constant.shape, constant.read()] : name;
  });
  return [op, reads, attributes.filter(([, value]) => !isNamedGraph(value))];
}

function refuseDifferences(one: Cut, other: Cut): void {
  const [nodes, others] = [one, other].map(allNodes);
  const differing = [...nodes, ...others.slice(nodes.length)].find(
    (node, at) =>
      !nodes[at] ||
      !others[at] ||
      !isDeepStrictEqual(contentOf(one, node), contentOf(other, others[at])),
  );
  if (!differing) return;
  const refusal = new Refusal(
    "a JavaScript value that changes with the batch, from step to step or from call to call",
    "Use nn.dimValue(dim) or nn.length(dim) for a dynamic size, and loop.step for a count.",
  );
  const { origin, modulePath } = differing.place ?? {};
  throw Object.assign(refusal, { stack: origin?.stack, modulePath });
}

/** `write` is called for each batch, and gives models with anything else that its caller needs. */
export function traceModels<T extends { readonly model: OnnxModel }>(
  source: ModelFile,
  request: TraceRequest,
  write: (trace: Trace, writer: Writer) => readonly T[],
): readonly T[] {
  const { model, externData, defaultSearch: searches = {} } = source;
  const parameterNames = new Map(model.namedParameters().map(([name, own]) => [own, name]));
  const moduleNames = new Map(model.namedModules().map(([name, own]) => [own, name]));
  const { forward = (inputs) => model.forward(inputs) } = request;
  const traced = (longest: number, variant: number): readonly T[] => {
    const lengths = [longest, Math.floor(longest / 2), longest].slice(0, 2 + variant);
    const batch = { lengths, earlierSteps: 2 + variant, plain: true };
    const settings = { externData, searches, moduleNames, ...batch, ...request };
    return withTrace(forward, settings, (trace, recorder) =>
      write(trace, new Writer(recorder, parameterNames, rules)),
    );
  };
  const errors: unknown[] = [];
  for (const longest of batchLengths) {
    try {
      const [files, others] = longest.map(traced);
      files.forEach((file, at) => refuseDifferences(cut(file.model), cut(others[at].model)));
      return files;
    } catch (error) {
      if (error instanceof Refusal) throw error;
      errors.push(error);
    }
  }
  throw errors[0];
}
