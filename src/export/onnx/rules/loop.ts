// An nn.Loop with given targets, or with none, as a Loop node.
import * as nn from "../../../nn";
import { stepCap } from "../../../nn/loop/loop";
import type { LoopCall } from "../../trace/calls";
import { isOrHoldsSearch, lengthsAxis } from "../../trace/loop";
import { Refusal } from "../../trace/refusal";
import { gathered } from "../frames";
import type { Port } from "../graph";
import { calculate, cast, largestOf, type Size, sizePort, sizeScalar } from "../sizes";
import { castTo, choose, combine, filled, mapped, squeezed, type Value } from "../values";
import type { Writer } from "../writer";
import { writeBody } from "./loop-body";
import { bindState, isGrowing, laidOutAs, placeholderFor, refuseResult } from "./loop-state";
import { endingOf, hasEnded, searchRefusal, stepRules } from "./loop-step";
import { type Family, rule } from "./rule";

/** The most steps, unless nothing limits them. */
export function stepLimit(writer: Writer, options: nn.LoopOptions): Size | undefined {
  const { target } = options;
  const axis = options.axis ?? (target instanceof nn.Tensor ? nn.sequenceDimOf(target) : undefined);
  if (axis) return writer.extents.size(axis);
  const limit = (typeof target === "function" ? target.maxSteps : undefined) ?? options.maxSteps;
  if (limit instanceof nn.Tensor) return largestOf(writer.graph, writer.valueOf(limit).port);
  return limit && Math.floor(limit);
}

/** What a Loop node hands from step to step. */
class Carried {
  readonly firsts: Port[] = [];
  readonly inputs: Port[] = [];
  readonly nexts: Port[] = [];

  constructor(private readonly writer: Writer) {}

  /** Gives the slot's number. */
  add(name: string, like: Pick<nn.Tensor, "dims" | "dtype">, first: Port): number {
    this.inputs.push(placeholderFor(this.writer, like, name));
    return this.firsts.push(first) - 1;
  }
}

const rows = (): nn.Dim[] => [nn.batchDim];

interface Progress {
  /** Whether this step belongs to each sequence. Absent if it does to all. */
  readonly counts?: Value;
  readonly goesOn: Port;
  /** Of a loop that finds its own end: the slot with the lengths. */
  readonly lengthsSlot?: number;
}

function findEnds(
  writer: Writer,
  call: LoopCall,
  carried: Carried,
  firsts: Port[],
  results: ReadonlyMap<string, Value>,
): Progress {
  const { graph } = writer;
  const ending = endingOf(call);
  const [endedSlot, lengthsSlot] = (["bool", "int32"] as const).map((dtype, at) =>
    carried.add(at === 0 ? "ended" : "lengths", { dims: rows(), dtype }, firsts[at]),
  );
  const [before, lengths] = [endedSlot, lengthsSlot].map((slot) => ({
    port: carried.inputs[slot],
    dims: rows(),
  }));
  const conditions = [...results].flatMap(([key, value]) => (key.startsWith("end.") ? value : []));
  const ended = combine(writer, "Or", [before, hasEnded(writer, conditions, rows())]);
  const counts = mapped(writer, "Not", ending.includeEos ? before : ended);
  carried.nexts[endedSlot] = ended.port;
  carried.nexts[lengthsSlot] = combine(writer, "Add", [lengths, counts]).port;
  const running = castTo(writer, mapped(writer, "Not", ended), "int32");
  const goesOn = cast(graph, graph.op("ReduceMax", [running.port], { keepdims: 0 }), "bool");
  return { counts, goesOn, lengthsSlot };
}

function writeLoop(writer: Writer, call: LoopCall): void {
  const { graph, extents } = writer;
  const { options, initial, axis } = call;
  const { previous, body: calls, stack } = call.rounds[call.rounds.length - 1];
  if (calls.some(isOrHoldsSearch)) throw searchRefusal();
  const given = lengthsAxis(options);
  const limit = stepLimit(writer, options) ?? stepCap;
  const lengths = given && extents.lengths(given);
  const states = [...previous].map(([path, [own]]) => {
    const start = initial.get(path);
    return { path, own, first: laidOutAs(writer, own, start && writer.valueOf(start)) };
  });
  const unended = given
    ? []
    : [filled(writer, 0, rows(), "bool"), filled(writer, 0, rows(), "int32")];
  const frames = [...stack].filter(([, x]) => x.dims.every((dim) => extents.isKnown(dim)));

  const carried = new Carried(writer);
  const lastSlots = new Map<string, [slot: number, dims: readonly nn.Dim[]]>();
  let lengthsSlot: number | undefined;
  // Sequences end at different steps, so each one's last state is kept apart, with a batch axis.
  const kept = new Map(
    states.flatMap(({ path, own, first }) => {
      const last = call.last.get(path);
      if (!last || isGrowing(own) || lengths?.dims.some((dim) => !last.has(dim))) return [];
      return [[path, { last, first: laidOutAs(writer, last, { port: first, dims: own.dims }) }]];
    }),
  );
  const writeSteps = (): { inputs: Port[]; outputs: Port[] } => {
    const [count, isRunning] = [
      graph.input("step", "int64", []),
      graph.input("running", "bool", []),
    ];
    const index = { port: cast(graph, count, "int32"), dims: [] };
    for (const { path, own, first } of states)
      bindState(writer, own, carried.inputs[carried.add(path || "state", own, first)]);
    const results = writeBody(writer, call, index);
    const progress: Progress = given
      ? { counts: lengths && combine(writer, "Less", [index, lengths], "bool"), goesOn: isRunning }
      : findEnds(
          writer,
          call,
          carried,
          unended.map(({ port }) => port),
          results,
        );
    ({ lengthsSlot } = progress);
    states.forEach(({ path, own }, slot) => {
      const value = results.get(`state.${path}`) ?? writer.valueOf(own);
      carried.nexts[slot] = laidOutAs(writer, own, value);
      const { last, first } = kept.get(path) ?? {};
      if (!last || !first) return;
      if (!progress.counts) return void lastSlots.set(path, [slot, own.dims]);
      const lastSlot = carried.add(`last ${path}`, last, first);
      const before = { port: carried.inputs[lastSlot], dims: last.dims };
      carried.nexts[lastSlot] = laidOutAs(
        writer,
        last,
        choose(writer, progress.counts, value, before),
      );
      lastSlots.set(path, [lastSlot, last.dims]);
    });
    const stacked = frames.map(([path, x]) => laidOutAs(writer, x, results.get(`stack.${path}`)));
    return {
      inputs: [count, isRunning, ...carried.inputs],
      outputs: [progress.goesOn, ...carried.nexts, ...stacked],
    };
  };
  const body = graph.subgraph("loop", () => extents.scoped(writeSteps));

  // As in nn, a loop that finds its own end takes one step even where its limit is 0.
  const trips = squeezed(
    graph,
    sizePort(graph, given ? limit : calculate(graph, "Max", limit, 1)),
    [0],
  );
  const inputs = [trips, graph.scalar(true, "bool"), ...carried.firsts];
  const types = body.outputs.slice(1).map(({ type }) => type);
  const results = graph.ops("Loop", inputs, { body }, types);

  if (lengthsSlot !== undefined) {
    const port = graph.op("Min", [results[lengthsSlot], sizeScalar(graph, limit)]);
    extents.lend(axis, {
      size: () => largestOf(graph, port),
      lengths: () => ({ port, dims: rows() }),
    });
  }
  for (const [path, y] of call.stacked) {
    const at = frames.findIndex(([own]) => own === path);
    if (at < 0) {
      refuseResult(
        writer,
        y,
        new Refusal(`stacking ${stack.get(path)}, whose size changes with the step,`),
      );
      continue;
    }
    const [all, dims] = [results[carried.firsts.length + at], [axis, ...frames[at][1].dims]];
    // After no steps at all, the runtime does not know the shape of a frame.
    const port = given
      ? graph.op("Reshape", [all, extents.shape(dims)], { allowzero: 1 })
      : graph.op("Slice", [all, graph.ints([0]), extents.sizePort(axis)]);
    writer.assign(y, { port, dims });
  }
  for (const [path, y] of call.last) {
    const [slot, dims] = lastSlots.get(path) ?? [];
    if (slot !== undefined && dims) writer.assign(y, { port: results[slot], dims });
    else
      refuseResult(
        writer,
        y,
        new Refusal(`the last value of the state ${JSON.stringify(path)}, which grows,`),
      );
  }
}

export const loops: Family = {
  primitives: {
    untraced: rule(({ from: [x] }) => x),
    followBeam: rule<{ sources: nn.Tensor }>(({ writer, from: [x], options: { sources } }) =>
      gathered(writer, x, writer.recorder.hypotheses[1], writer.valueOf(sources)),
    ),
  },
  calls: {
    ...stepRules,
    loop: writeLoop,
    joinedDim({ graph, extents }, { dim, parts }) {
      const own = parts.map((part) => extents.of(part));
      const size = (): Size =>
        own.map((extent) => extent.size()).reduce((a, b) => calculate(graph, "Add", a, b));
      extents.define(dim, { size });
    },
  },
};
