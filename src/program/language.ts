import type { Assignment, Expression, FlatProgram, Variable } from "./program";

/** All that the passes know of the language that a program will be printed in. */
export interface Language {
  readonly spelling: Spelling;
  readonly layout: Layout;
  /** Notes on the calls what its printer must know of their tensors, while that is still known. */
  annotate?<Source>(flat: FlatProgram<Source>): FlatProgram<Source>;
}

/** How words become identifiers. Words are in lower case, and may be numbers. */
export interface Spelling {
  /** What the language, or the frame of every generated file, has a use for. */
  readonly reservedNames: readonly string[];
  /** What every module has already. */
  readonly reservedAttributes: readonly string[];
  /** The printer makes further names of a loop's name by adding these. */
  readonly loopSuffixes: readonly string[];
  /** For variables, attributes and functions. */
  valueName(words: readonly string[]): string;
  className(words: readonly string[]): string;
  /** What a dim with this identifier calls itself in error messages. */
  dimDescription(identifier: string): string;
}

/** About how many columns the printer takes for things. Variables have their names by then. */
export interface Layout {
  readonly pageWidth: number;
  /** The room for the old layers' names in a class's comment. */
  readonly layerListWidth: number;
  /** Of a function's and a method's body, and what a loop and a lambda add for theirs. */
  readonly indentation: Readonly<Record<"function" | "method" | "loop" | "lambda", number>>;
  width(expression: Expression): number;
  /** Of the first line of a call whose options go on lines of their own, given the rest of it. */
  openCallWidth(callWithoutOptions: Expression): number;
  /** What a line needs beside its value. `used` are the targets that something reads. */
  besideAssigned(assignment: Assignment, used: readonly Variable[]): number;
  /** The same for the first value of a variable that a repeat carries. */
  besideInitial(carried: Variable): number;
  /** The same for a returned value, which may stand under a key. */
  besideResult(key?: string): number;
}
