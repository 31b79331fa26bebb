import { tf } from "../../backend";
import { context } from "./context";
import { Dim } from "./dim";
import { releaseHeld } from "./held";
import { Tensor } from "./tensor";

let depth = 0;

/**
 * Runs `compute` and frees every tensor it made and did not return. What leaves the outermost
 * scope moves to JavaScript memory, where the garbage collector looks after it.
 */
export function scope<T>(compute: () => T): T {
  const engine = tf.engine();
  if (depth++ === 0) context.epoch++;
  engine.startScope();
  let survivors: tf.Tensor[] = [];
  try {
    const result = compute();
    const tensors = result instanceof Tensor ? [result] : tensorsIn(result);
    if (depth > 1) survivors = deviceTensors(tensors);
    else for (const tensor of tensors) tensor.moveToHost();
    return result;
  } finally {
    engine.endScope(survivors);
    if (--depth === 0) releaseHeld();
  }
}

export function isInScope(): boolean {
  return depth > 0;
}

export function deviceTensors(tensors: readonly Tensor[]): tf.Tensor[] {
  return tensors.map((tensor) => tensor.onDevice).filter((raw) => raw !== undefined);
}

/** The tensors anywhere in arrays, maps and objects. Modules are not entered. */
export function tensorsIn(value: unknown): Tensor[] {
  const found: Tensor[] = [];
  const seen = new Set<object>();
  const visit = (item: unknown): void => {
    if (typeof item !== "object" || item === null || item instanceof Dim) return;
    if (item instanceof Tensor) return void found.push(item);
    if (seen.has(item) || ArrayBuffer.isView(item) || "namedParameters" in item) return;
    seen.add(item);
    const children = item instanceof Map ? item.values() : Object.values(item);
    for (const child of children) visit(child);
  };
  visit(value);
  return found;
}
