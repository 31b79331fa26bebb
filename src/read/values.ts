import type { Position, Problem } from "../support/problems";

/** A Python value in a config. Tuples and sets are arrays. */
export type Value =
  | null
  | boolean
  | number
  | string
  | Value[]
  | Dict
  | PairDict
  | DimTag
  | NumericArray
  | PythonObject;

/** A dict with string keys that knows where each entry was written. */
export class Dict extends Map<string, Value> {
  position?: Position;
  readonly keyPositions = new Map<string, Position>();
  /** Keys whose number was written as a float: `1.0` and `1` make constants of different dtypes. */
  readonly floatKeys = new Set<string>();

  positionOf(key: string): Position | undefined {
    return this.keyPositions.get(key) ?? this.position;
  }
}

/** A dict whose keys are not all strings. */
export class PairDict {
  constructor(readonly pairs: readonly (readonly [Value, Value])[]) {}
}

export type DimOperation = "add" | "mul" | "floordiv" | "ceildiv" | "truediv" | "sub";

/** One of RETURNN's dim tags. Within a config, one tag is one object. */
export class DimTag {
  static readonly batch = new DimTag("batch", "batch", null);
  static readonly singleStep = new DimTag("single_step", "spatial", 1);

  /** Set on a tag made by arithmetic on others. */
  derivation?: { readonly operation: DimOperation; readonly operands: readonly DimTag[] };
  /** Set on a copy, or on a tag that was declared the same as another. */
  sameAs?: DimTag;
  matchPriority = 0;

  constructor(
    readonly name: string,
    readonly kind: "batch" | "spatial" | "feature",
    /** Null for a dynamic dim. */
    readonly size: number | null,
  ) {}
}

/** A NumPy array, in row-major order. */
export class NumericArray {
  constructor(
    readonly values: readonly number[],
    readonly shape: readonly number[],
    readonly dtype: string,
  ) {}
}

/** A function, class, module or other object of a Python config. */
export class PythonObject {
  /** The `def` or `lambda`, dedented. Absent in plain JSON and for what the config only imports. */
  source?: string;
  position?: Position;
  /** The dotted name of a module, or of something imported from one, such as `tensorflow`. */
  importedFrom?: string;
  /** The globals and closure variables that the source names. Functions may refer to each other. */
  readonly scope = new Dict();

  constructor(readonly name: string) {}
}

/** What a config says around its net. It has no part in the net's hash. */
export interface Setup {
  /** The keys by which RETURNN's engine finds and loads checkpoints, overrides applied. */
  readonly loading: Dict;
  /** What the config asked of RETURNN's command line, with the value that it took. */
  readonly asked: Dict;
  /** The overrides, as text. */
  readonly given: ReadonlyMap<string, string>;
  /** The names of its keys that steer RETURNN's training loop. */
  readonly training: readonly string[];
  /** The epoch whose net this is, if the net depends on that. */
  readonly epoch?: number;
}

/** A net dict with what surrounded it. */
export interface NetConfig {
  readonly file: string;
  readonly network: Dict;
  /** `extern_data`, `num_inputs`, `behavior_version` and the like. Empty for a bare net dict. */
  readonly settings: Dict;
  /** Keys that have a notice and no part in the net or its hash. */
  readonly noticed?: Dict;
  readonly setup?: Setup;
  /** `train`, `dev` and the like, for their features and vocabularies. No part of the net or its hash. */
  readonly datasets?: Dict;
  /** If it was asked for: datasets and settings of the training, in full. No part of the net or its hash. */
  readonly engine?: Dict;
  /** The config's globals that `eval` strings reach through `global_config().typed_value(...)`. */
  readonly globals: ReadonlyMap<string, Value>;
  readonly notices: readonly Problem[];
  /** The hash that a frozen file gives for itself. */
  readonly statedHash?: string;
}
