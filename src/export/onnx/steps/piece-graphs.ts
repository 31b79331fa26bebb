// The step graph of a language model or of a stream: the body of a loop that is traced for the purpose.
import * as nn from "../../../nn";
import type { Forward } from "../../trace";
import type { LoopCall, Trace } from "../../trace/calls";
import { Refusal } from "../../trace/refusal";
import type { PieceSpec } from "../description";
import type { Port } from "../graph";
import { declareInputs } from "../interface";
import type { OnnxModel } from "../model";
import { writeBody } from "../rules/loop-body";
import { bindState, isGrowing, laidOutAs } from "../rules/loop-state";
import { choose, combine, type Value } from "../values";
import type { Writer } from "../writer";
import { describeOutput } from "./describe";
import { describeSlot, liveSlots, slotFor, stepCounter } from "./slots";

type Inputs = Parameters<Forward>[0];

/** A computation with state, in the terms of nn. */
export interface Stepwise {
  initial(): nn.State;
  step(inputs: Inputs, state: nn.State, index: nn.Tensor): [outputs: object, state: nn.State];
}

export interface LanguageModel {
  initialState(): nn.State;
  step(label: nn.Tensor, state: nn.State, position?: nn.Tensor): { state: nn.State };
}

export function isLanguageModel(model: object): model is LanguageModel {
  const { initialState, step } = model as Partial<LanguageModel>;
  return typeof initialState === "function" && typeof step === "function";
}

/** One frame of the input that a language model reads. */
export function labelInput({ dims, ...labels }: nn.DataSpec): nn.ExternData {
  return {
    label: { ...labels, dims: dims.filter((dim) => dim.isStatic || dim.equals(nn.batchDim)) },
  };
}

export function labelByLabel(model: LanguageModel): Stepwise {
  return {
    initial: () => model.initialState(),
    step({ label }, previous, index) {
      const position = model.step.length > 2 ? index : undefined;
      const { state, ...outputs } = model.step(label as nn.Tensor, previous, position);
      return [outputs, state];
    },
  };
}

/** `name` is that of the input and the output that hold the state. */
export function pieceByPiece(model: { readonly forward: Forward }, name: string): Stepwise {
  return {
    initial: () => ({}),
    step(inputs, previous) {
      const given = { ...inputs, [name]: previous } as Inputs;
      const { [name]: state, ...outputs } = model.forward(given) as Record<string, nn.State>;
      return [outputs, state];
    },
  };
}

export function tensorsAmong(outputs: object): Record<string, nn.Tensor> {
  return Object.fromEntries(Object.entries(outputs).filter(([, x]) => x instanceof nn.Tensor));
}

/** What to trace for `pieceGraph`. */
export function inLoop(stepwise: Stepwise): Forward {
  return (inputs) => {
    const loop = new nn.Loop({ maxSteps: 1 });
    loop.run(stepwise.initial(), (previous) => {
      const [outputs, state] = stepwise.step(inputs, previous, loop.step);
      return { state, stack: tensorsAmong(outputs) };
    });
  };
}

export function pieceGraph(
  trace: Trace,
  writer: Writer,
  picked?: readonly string[],
): { model: OnnxModel; spec: PieceSpec } {
  const inputs = declareInputs(writer, trace);
  const call = trace.calls[trace.calls.length - 1] as LoopCall;
  const { initial, rounds } = call;
  const { previous, stack } = rounds[rounds.length - 1];
  writer.write(trace.calls.slice(0, -1));
  const counter = stepCounter(writer);
  const index = { port: counter.input, dims: [] };
  const slots = [...previous].map(([path, [own]]) => {
    const following = (): Port =>
      laidOutAs(writer, own, results.get(`state.${path}`) ?? writer.valueOf(own));
    const slot = slotFor(writer, path || "value", own, following);
    bindState(writer, own, slot.input);
    const start = initial.get(path);
    if (!start) return slot;
    if (isGrowing(own)) throw new Refusal("a history that has frames before the first step");
    // A decoder starts every state at zero.
    const isFirst = combine(writer, "Equal", [index, 0], "bool");
    writer.assign(own, choose(writer, isFirst, writer.valueOf(start), writer.valueOf(own)));
    return slot;
  });
  const results = writeBody(writer, call, index);
  for (const [name, x] of stack) writer.assign(x, results.get(`stack.${name}`) as Value);
  const described = [...stack]
    .filter(([name]) => picked?.includes(name) ?? true)
    .map(([name, x]) => [name, describeOutput(writer, name, x)] as const);
  const outputs = described.flatMap(([, { terminals }]) => terminals);
  const live = liveSlots(
    [counter, ...slots],
    outputs.map(({ port }) => port),
  );
  const state = live.map(describeSlot);
  if (state.some(({ shape }) => shape.includes("time")))
    throw new Refusal("a state whose size depends on the length of the input");
  return {
    model: {
      inputs: [...inputs, ...live.map(({ input }) => input)],
      outputs: [...outputs, ...live.map(({ output }) => output)],
      metadata: {},
    },
    spec: { state, outputs: Object.fromEntries(described.map(([name, { spec }]) => [name, spec])) },
  };
}
