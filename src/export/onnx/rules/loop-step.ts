// What only the body of a loop can call.
import * as nn from "../../../nn";
import type { Call, LoopCall } from "../../trace/calls";
import { flattened } from "../../trace/first-round";
import { Refusal } from "../../trace/refusal";
import { asValue, axisOf, choose, combine, filled, sizeValue, type Value } from "../values";
import type { Writer } from "../writer";
import type { CallRules } from "./rule";

export interface Step {
  /** An int32 scalar. */
  readonly index: Value;
  /** In a search, the choice of the step before. */
  readonly label?: Value;
}

const steps = new WeakMap<nn.Loop, Step>();

export function writeStep(writer: Writer, loop: nn.Loop, step: Step, calls: readonly Call[]): void {
  steps.set(loop, step);
  writer.write(calls);
}

function stepOf(loop: nn.Loop): Step {
  const step = steps.get(loop);
  if (!step) throw new nn.NnError("this needs a running loop; call it inside loop.run");
  return step;
}

export interface Ending {
  readonly conditions: readonly nn.Tensor[];
  readonly includeEos: boolean;
}

export function endingOf({ loop, options, rounds }: LoopCall): Ending {
  const [ends, all] = [false, true].map((deep) =>
    flattened(rounds[rounds.length - 1].body, deep).flatMap((call) =>
      call.kind === "end" && call.loop === loop ? call : [],
    ),
  );
  if (all.length > ends.length)
    throw new Refusal("loop.end within a branch or another loop", "Call it after that.");
  const given = [options, ...ends].findLast(({ includeEos }) => includeEos !== undefined);
  return {
    conditions: ends.map(({ condition }) => condition),
    includeEos: given?.includeEos ?? false,
  };
}

/** Over `rows`, whether any of the conditions holds. */
export function hasEnded(
  writer: Writer,
  conditions: readonly Value[],
  rows: readonly nn.Dim[],
): Value {
  const never = filled(writer, false, rows, "bool");
  return conditions.reduce((any, condition) => combine(writer, "Or", [any, condition]), never);
}

/** Behind the end of `axis`, the last frame. */
function frameAt(writer: Writer, x: nn.Tensor, axis: nn.Dim, index: Value): Value {
  const source = writer.valueOf(x);
  const last = combine(writer, "Sub", [sizeValue(writer, axis), 1]);
  const at = axisOf(source, axis);
  const inputs = [source.port, combine(writer, "Min", [index, last]).port];
  return {
    port: writer.graph.op("Gather", inputs, { axis: at }),
    dims: source.dims.toSpliced(at, 1),
  };
}

export const searchRefusal = (): Refusal =>
  new Refusal(
    "a search whose result is needed while targets are scored, or that is within a loop or branch,",
    "--outputs picks other outputs.",
  );

export const stepRules: CallRules = {
  step: (writer, { loop, result }) => writer.assign(result, stepOf(loop).index),

  unstack: (writer, { loop, x, axis, result }) =>
    writer.assign(result, frameAt(writer, x, axis, stepOf(loop).index)),

  previousLabel(writer, { loop, initial, result }) {
    const { index, label } = stepOf(loop);
    const { target } = loop;
    const before = combine(writer, "Max", [combine(writer, "Sub", [index, 1]), 0]);
    const previous =
      target instanceof nn.Tensor
        ? frameAt(writer, target, nn.sequenceDimOf(target), before)
        : label;
    if (!previous) throw searchRefusal();
    const first = initial instanceof nn.Tensor ? writer.valueOf(initial) : initial;
    const isFirst = combine(writer, "Equal", [index, 0], "bool");
    writer.assign(result, choose(writer, isFirst, asValue(writer, first, result.dtype), previous));
  },

  choice(writer, { loop, target, result }) {
    if (!(target instanceof nn.Tensor)) throw searchRefusal();
    writer.assign(result, frameAt(writer, target, nn.sequenceDimOf(target), stepOf(loop).index));
  },

  // The loop itself reads these.
  end: () => undefined,
};
