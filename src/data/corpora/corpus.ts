import type { Item } from "../sequence";

/** Sequences that can be read in any order, one at a time. */
export interface Corpus {
  /** About how many frames each has, to batch them by. */
  readonly lengths: readonly number[];
  /** The inputs that its sequences give, beside the references. */
  readonly keys: readonly string[];
  /** The labels of those inputs for which the file lists them. */
  readonly labels?: ReadonlyMap<string, readonly string[]>;
  tag(index: number): string;
  /** Throws an InputError for one that cannot be read. */
  read(index: number): Item;
  close(): void;
}
