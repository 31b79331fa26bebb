import type { Node, Operation } from "../legacy/graph/node";
import type { Operand } from "../program/build";
import type { Translator } from "./translator";

export interface TranslationTraits {
  /** What to name the value after, where it is only a step within its layer. */
  readonly role?: string;
  /** True if it must stay in its loop, because it cannot take all steps at once. */
  readonly pinned?: boolean;
}

/** How one operation of the old graph is written with nn. */
export interface Translation extends TranslationTraits {
  readonly operation: Operation<unknown>;
  /** Gives the node's value, or nothing if it has none. It may add statements before that. */
  translate(to: Translator, node: Node): Operand | undefined;
}

export function translation<Facts>(
  operation: Operation<Facts>,
  translate: (to: Translator, facts: Facts, node: Node<Facts>) => Operand | undefined,
  traits: TranslationTraits = {},
): Translation {
  return {
    ...traits,
    operation,
    translate: (to, node) => translate(to, node.facts as Facts, node as Node<Facts>),
  };
}

/** Leaves out an option that has nn's default. */
export function unless<T>(value: T, fallback: T): T | undefined {
  return value === fallback ? undefined : value;
}

/** One value where there is only one, as nn's options allow. */
export function oneOrList<T>(values: readonly T[]): T | readonly T[] {
  return values.length === 1 ? values[0] : values;
}
