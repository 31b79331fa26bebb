// A search as three graphs: what comes before its loop, one step, and what follows from the hypotheses.
import * as nn from "../../../nn";
import type { Call, LoopCall, Trace } from "../../trace/calls";
import { hasScores } from "../../../nn/search/hypotheses";
import { flattened } from "../../trace/first-round";
import { isOrHoldsSearch, lengthsAxis } from "../../trace/loop";
import { Refusal } from "../../trace/refusal";
import type { ArraySpec, SearchSpec } from "../description";
import type { Port } from "../graph";
import { declareInputs } from "../interface";
import type { OnnxModel, Terminal } from "../model";
import { neededPorts } from "../needed";
import { stepLimit } from "../rules/loop";
import { isGrowing, laidOutAs, placeholderFor, refuseResult, shapeOf } from "../rules/loop-state";
import { endingOf } from "../rules/loop-step";
import { rule } from "../rules/rule";
import { sizeOfAxis, sizeScalar } from "../sizes";
import { expanded, lengthsOf } from "../values";
import { Writer } from "../writer";
import { describeOutput, type DescribedOutput } from "./describe";
import { following, Memory } from "./memory";
import { choiceOf, writeSearchStep } from "./search-step";
import { describeSlot } from "./slots";

export interface SearchGraphs {
  /** The encoder, the step and the result. */
  readonly models: readonly OnnxModel[];
  readonly spec: SearchSpec;
}

function refusalAt({ origin, modulePath }: Call, what: string): Refusal {
  return Object.assign(new Refusal(what), { stack: origin.stack, modulePath });
}

function searchLoopOf({ calls }: Trace): LoopCall & Call {
  const searches = (call: Call): call is LoopCall & Call =>
    call.kind === "loop" && call.rounds[call.rounds.length - 1].body.some(isOrHoldsSearch);
  const all = flattened(calls, true);
  const forced = all.find((call) => call.kind === "primitive" && call.name === "forceChoice");
  if (forced) throw refusalAt(forced, "nn.forceChoice in a search");
  const [first, second] = flattened(calls).filter(searches);
  if (second) throw refusalAt(second, "a second loop that searches");
  if (first) return first;
  const nested = all.find(searches);
  throw nested
    ? refusalAt(nested, "a search within a loop or a branch")
    : new Refusal("a search with no nn.choice");
}

const notSettings = ["loop", "target", "axis", "maxSteps", "targets"];

function settingsOf(call: LoopCall): nn.SearchSettings {
  const choice = choiceOf(call);
  const { gold, combine } = choice.options;
  const { settings } = choice.target as nn.SearchFunc;
  if (!settings) throw refusalAt(choice, "a search function other than nn.beamSearch");
  if (combine ?? gold) throw refusalAt(choice, `a choice with ${combine ? "combine" : "gold"}`);
  const all = Object.entries({ ...choice.options, ...settings });
  return Object.fromEntries(all.filter(([key]) => !notSettings.includes(key)));
}

/** Stands in for the loop: what it gives are the inputs of the result graph. */
class SearchResults {
  readonly inputs: Terminal[] = [];
  /** For each stacked tensor that a decoder can collect, by path, its input. */
  readonly stacked = new Map<string, Terminal>();
  scores?: Port;

  write(writer: Writer, call: LoopCall): void {
    const { graph, extents, recorder } = writer;
    const rows = recorder.hypotheses;
    const scores = (this.scores = this.#input(writer, "beam.scores", rows, "float32").port);
    extents.define(rows[1], { size: () => sizeOfAxis(graph, scores, 1) });
    const { stack } = call.rounds[call.rounds.length - 1];
    const { result: label } = choiceOf(call);
    const labels = this.#input(writer, "beam.label", [...rows, call.axis], "int32");
    if (!lengthsAxis(call.options)) {
      const { port } = this.#input(writer, "beam.lengths", rows, "int32");
      const size = (): Port => sizeOfAxis(graph, labels.port, 2);
      extents.lend(call.axis, { size, lengths: () => ({ port, dims: rows }) });
    }
    for (const [path, x] of stack) {
      const y = call.stacked.get(path) as nn.Tensor;
      const rest = x.dims.filter((dim) => !rows.includes(dim));
      const dims = [...rows, call.axis, ...rest];
      // Floats, such as each step's distribution, would cost a search more than it takes to choose.
      if (
        x.dtype === "float32" ||
        x.name === "untraced" ||
        isGrowing(x) ||
        !rest.every((dim) => dim.isStatic)
      ) {
        refuseResult(writer, y, new Refusal("what a search stacks beside labels and flags"));
        continue;
      }
      const input = x === label ? labels : this.#input(writer, `beam.frame.${path}`, dims, x.dtype);
      if (x !== label) this.stacked.set(path, input);
      writer.assign(y, { port: input.port, dims });
    }
    for (const y of call.last.values())
      refuseResult(writer, y, new Refusal("the last state of a search"));
  }

  #input(writer: Writer, name: string, dims: readonly nn.Dim[], dtype: nn.DType): Terminal {
    const port = placeholderFor(writer, { dims, dtype }, name);
    this.inputs.push({ name, port, shape: shapeOf(dims, name) });
    return this.inputs[this.inputs.length - 1];
  }
}

/** A writer that leaves `call` to `results`. */
function writerFor(
  { recorder, parameterNames, rules }: Writer,
  call: LoopCall,
  results: SearchResults,
): Writer {
  const inLoop = new Set<unknown>(
    flattened(call.rounds[call.rounds.length - 1].body, true).flatMap((each) =>
      each.kind === "primitive" ? each.outputs : [],
    ),
  );
  const beamScores = rule(({ outputs: [y] }) => {
    if (!results.scores || inLoop.has(y))
      throw new Refusal("nn.beamScores within the loop of a search");
    return { port: results.scores, dims: recorder.hypotheses };
  });
  return new Writer(recorder, parameterNames, {
    ...rules,
    primitives: new Map([...rules.primitives, ["beamScores", beamScores]]),
    calls: {
      ...rules.calls,
      loop: (writer, each) =>
        each === call ? results.write(writer, each) : rules.calls.loop?.(writer, each),
    },
  });
}

function withScores(writer: Writer, name: string, x: nn.Tensor): DescribedOutput {
  const { terminals, spec } = describeOutput(writer, name, x);
  if (!hasScores(x)) return { terminals, spec };
  const y = writer.lower(() => nn.beamScores(x));
  const [scores, dims] = [`${name}_scores`, writer.recorder.hypotheses.filter((dim) => y.has(dim))];
  const terminal = {
    name: scores,
    port: expanded(writer, writer.valueOf(y), dims),
    shape: shapeOf(dims, scores),
  };
  return { terminals: [...terminals, terminal], spec: { ...spec, scores } };
}

function refusalBehind(terminals: readonly Terminal[]): Refusal | undefined {
  const needed = neededPorts(terminals.map(({ port }) => port));
  return [...needed].find(({ node }) => node?.refusal)?.node?.refusal;
}

/** What tells a decoder how long to go on. */
function limitsOf(writer: Writer, { options }: LoopCall): Terminal[] {
  const [limit, axis] = [stepLimit(writer, options), lengthsAxis(options)];
  const most =
    limit === undefined
      ? []
      : [{ name: "max_steps", port: sizeScalar(writer.graph, limit), shape: [] }];
  if (!axis) return most;
  const port = expanded(writer, lengthsOf(writer, axis), [nn.batchDim]);
  return [...most, { name: "step_lengths", port, shape: ["batch"] }];
}

/** Undefined if none of the `picked` outputs comes from the search. */
export function searchGraphs(
  trace: Trace,
  plain: Writer,
  picked?: readonly string[],
): SearchGraphs | undefined {
  const call = searchLoopOf(trace);
  const settings = settingsOf(call);
  const results = new SearchResults();
  const writer = writerFor(plain, call, results);
  const inputs = declareInputs(writer, trace);
  writer.write(trace.calls);

  const outputs: Record<string, ArraySpec> = {};
  const leftOut: Record<string, string> = {};
  const [before, after]: Terminal[][] = [[], []];
  const refusals: Refusal[] = [];
  const sources = results.inputs.map(({ port }) => port);
  for (const [name, x] of trace.outputs) {
    if (picked && !picked.includes(name)) continue;
    const { terminals, spec } = withScores(writer, name, x);
    const refusal = refusalBehind(terminals);
    if (refusal) {
      leftOut[name] = refusal.message;
      refusals.push(refusal);
      continue;
    }
    outputs[name] = spec;
    const found = following(
      sources,
      terminals.map(({ port }) => port),
    );
    (terminals.some(({ port }) => found.has(port)) ? after : before).push(...terminals);
  }
  if (after.length === 0 && picked) return undefined;
  if (after.length === 0)
    throw refusals.at(0) ?? refusalAt(call, "a search that no output follows from");

  const needed = neededPorts(after.map(({ port }) => port));
  const { stack } = call.rounds[call.rounds.length - 1];
  const collected = [...stack].filter(([path]) =>
    needed.has(results.stacked.get(path)?.port as Port),
  );
  const step = writeSearchStep(writer, call, new Map(collected));
  const stepInputs = [step.label, ...step.state.map(({ input }) => input)];
  const stepOutputs = [
    step.logProbs,
    step.ended ?? [],
    ...step.frames.values(),
    ...step.state.map(({ output }) => output),
  ].flat();

  const memory = new Memory(writer);
  const stepMemory = memory.readBy(stepInputs, stepOutputs);
  const resultMemory = memory.readBy(results.inputs, after);
  const firsts = writer.extents.scoped(() => {
    const rows = writer.recorder.hypotheses;
    writer.extents.define(rows[1], { size: () => 1 });
    const label = {
      ...step.label,
      port: laidOutAs(writer, { dims: rows, dtype: "int32" }, undefined),
    };
    return [
      label,
      ...step.state.map(({ slot, input }) => ({
        ...input,
        port: laidOutAs(writer, slot.like, slot.start),
      })),
    ];
  });
  const encoded = [...before, ...memory.terminals.values(), ...firsts, ...limitsOf(writer, call)];
  const { searches } = writer.recorder.settings;
  return {
    models: [
      { inputs, outputs: encoded, metadata: {} },
      { inputs: [...stepInputs, ...stepMemory], outputs: stepOutputs, metadata: {} },
      { inputs: [...results.inputs, ...resultMemory], outputs: after, metadata: {} },
    ],
    spec: {
      targets: Object.keys(searches),
      settings,
      includeEos: endingOf(call).includeEos,
      state: step.state.map(describeSlot),
      frames: ["label", ...[...step.frames.values()].map(({ name }) => name)],
      outputs,
      leftOut,
    },
  };
}
