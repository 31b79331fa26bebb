import type {
  Expression,
  FlatProgram,
  FunctionDefinition,
  Input,
  Member,
  Statement,
  Variable,
} from "./program";

export interface Definition {
  readonly variable: Variable;
  readonly value: Expression;
  readonly comment?: string;
}

export interface Constant extends Definition {
  readonly exported: boolean;
}

/** A type with named fields, such as a decoder's state. */
export interface RecordType {
  readonly variable: Variable;
  /** The class that it is named after. */
  readonly owner?: Variable;
  readonly comment: string;
  /** Their names are the keys, and never change. */
  readonly fields: readonly Variable[];
}

/** The code of `forward`, or of another method. */
export interface Routine {
  readonly inputs: readonly Variable[];
  /** What it returns, for their types. Empty for the model's `forward`, which returns its outputs by name. */
  readonly outputs: readonly Variable[];
  readonly body: readonly Statement[];
  readonly result: Expression;
  readonly resultComment?: string;
}

/** A method beside `forward`, such as `encode` or `step`. */
export interface Method extends Routine {
  /** The identifier. */
  readonly name: string;
  readonly comment: string;
}

/** As a routine, it is its `forward`. */
export interface ModuleClass<Source = unknown> extends Routine {
  readonly variable: Variable;
  /** The old layers that it was, as a phrase. */
  readonly was: string;
  /** The constructor's, apart from the options. */
  readonly parameters: readonly Variable[];
  readonly members: readonly Member<Source>[];
  /** Those of the inputs that come first, in one record. */
  readonly namedInputs?: readonly Variable[];
  readonly methods?: readonly Method[];
}

/** A model on its way through the passes. */
export interface Draft<Source = unknown> {
  readonly sourceName: string;
  readonly constants: readonly Constant[];
  /** With their defaults. One that is also a constant has that constant as its default. */
  readonly options: readonly Definition[];
  /** Dims that follow from the options. Each method works out those it needs. */
  readonly derived: readonly Definition[];
  readonly inputs: readonly Input[];
  readonly functions: readonly FunctionDefinition[];
  /** Each after those that it holds. */
  readonly records: readonly RecordType[];
  /** Each after those that it uses. */
  readonly classes: readonly ModuleClass<Source>[];
  readonly model: ModuleClass<Source>;
  /** What folding has yet to take into account. */
  readonly unfolded?: Pick<FlatProgram, "groups" | "distinctDims">;
}

/** What a printer gets: every variable is named. */
export interface Program<Source = unknown> extends Draft<Source> {
  /** The origin of each parameter, by attribute chain. */
  readonly weights: ReadonlyMap<string, Source>;
}

/** Changes the model and each of its classes. */
export function mapClasses<Source>(
  draft: Draft<Source>,
  change: (moduleClass: ModuleClass<Source>) => ModuleClass<Source>,
): Draft<Source> {
  return { ...draft, classes: draft.classes.map(change), model: change(draft.model) };
}

/** A class's `forward` and its other methods. */
export function routinesOf(moduleClass: ModuleClass): Routine[] {
  return [moduleClass, ...(moduleClass.methods ?? [])];
}

/** Changes each method, `forward` too, of the model and its classes. */
export function mapRoutines<Source>(
  draft: Draft<Source>,
  change: (routine: Routine) => Partial<Routine>,
): Draft<Source> {
  return mapClasses(draft, (each) => ({
    ...each,
    ...change(each),
    methods: each.methods?.map((method) => ({ ...method, ...change(method) })),
  }));
}
