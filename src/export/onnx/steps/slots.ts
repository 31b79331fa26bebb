// The state that an outside decoder hands from one run of a step graph to the next.
import type * as nn from "../../../nn";
import { historyDims } from "../../../nn/loop/history";
import type { StateSpec } from "../description";
import type { Port } from "../graph";
import type { Terminal } from "../model";
import { neededPorts } from "../needed";
import { placeholderFor, shapeOf } from "../rules/loop-state";
import type { Writer } from "../writer";

export interface Slot {
  readonly name: string;
  readonly like: Pick<nn.Tensor, "dims" | "dtype">;
  readonly input: Port;
  /** Called only if the step graph reads the slot. */
  readonly next: () => Port;
}

/** A slot that is in use, as it stands in the step graph. */
export interface LiveSlot<S extends Slot> {
  readonly slot: S;
  readonly input: Terminal;
  readonly output: Terminal;
}

export function slotFor(
  writer: Writer,
  name: string,
  like: Slot["like"],
  next: Slot["next"],
): Slot {
  return { name, like, input: placeholderFor(writer, like, name), next };
}

/** The number of the step is state like any other, so that a decoder need not know of it. */
export function stepCounter(writer: Writer): Slot {
  const { graph } = writer;
  const next = (): Port => graph.op("Add", [slot.input, graph.scalar(1, "int32")]);
  const slot = slotFor(writer, "step", { dims: [], dtype: "int32" }, next);
  return slot;
}

/** Those that `outputs` depend on, in this step or a later one. */
export function liveSlots<S extends Slot>(
  slots: readonly S[],
  outputs: readonly Port[],
): LiveSlot<S>[] {
  const nexts = new Map<S, Port>();
  for (let known = -1; known < nexts.size;) {
    known = nexts.size;
    const needed = neededPorts([...outputs, ...nexts.values()]);
    for (const slot of slots)
      if (needed.has(slot.input) && !nexts.has(slot)) nexts.set(slot, slot.next());
  }
  const taken = new Set<string>();
  return slots
    .filter((slot) => nexts.has(slot))
    .map((slot) => {
      let name = slot.name;
      for (let count = 2; taken.has(name); count++) name = `${slot.name}_${count}`;
      taken.add(name);
      const terminal = (prefix: string, port: Port): Terminal => ({
        name: `${prefix}.${name}`,
        port,
        shape: shapeOf(slot.like.dims, `${prefix}.${name}`),
      });
      const output = terminal("next_state", nexts.get(slot) as Port);
      return { slot, input: terminal("state", slot.input), output };
    });
}

export function describeSlot({ slot, input, output }: LiveSlot<Slot>): StateSpec {
  const { dims, dtype } = slot.like;
  const shape = dims.map((dim) => {
    if (historyDims.has(dim)) return "history";
    return dim.isStatic
      ? dim.size
      : dim.kind === "batch" || dim.kind === "beam"
        ? dim.kind
        : "time";
  });
  return { input: input.name, output: output.name, dtype, shape };
}
