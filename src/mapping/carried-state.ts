// State that the old net kept from batch to batch becomes an input and an output of the model.
import { stateName } from "../legacy/run/kept-state";
import { expression, nn, type Operand, record, variable } from "../program/build";
import type { Expression, Input } from "../program/program";
import type { Computed } from "../program/vocabulary";
import type { Translator } from "./translator";

interface Carried {
  readonly input: Input;
  readonly next: Map<string, Expression>;
}

const carried = new WeakMap<Translator, Carried>();

/**
 * Writes a call that goes on from the state `key`, or else from `start`. `call` gives its result,
 * and the state to pass on.
 */
export function carrying<Result>(
  to: Translator,
  key: string,
  start: Computed | undefined,
  call: (state: Computed) => readonly [Result, Operand],
): Result {
  const name = stateName(to.graph);
  const own = carried.get(to) ?? {
    input: { key: name, variable: variable("carried", name), optional: true },
    next: new Map(),
  };
  carried.set(to, own);
  const value = nn("carriedState", own.input.variable, key, start);
  const target = variable("state", key, "start");
  // Ahead of all layers, so that blocks do not differ by their key, and still fold into one class.
  if (!start) to.block.statements.unshift({ kind: "assign", target, value, layer: name });
  const [result, next] = call(start ? value : target);
  own.next.set(key, expression(next));
  return result;
}

/** Nothing, for a net that keeps no state. */
export function carriedInputs(to: Translator): Input[] {
  const input = carried.get(to)?.input;
  return input ? [input] : [];
}

/** The entry of the model's result, with the states that were written so far. */
export function carriedOutputs(to: Translator): [string, Expression][] {
  const own = carried.get(to);
  return own ? [[own.input.key, record([...own.next])]] : [];
}
