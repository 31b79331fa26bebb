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

export interface ModuleClass<Source = unknown> {
  readonly variable: Variable;
  /** The old layers that it was, as a phrase. */
  readonly was: string;
  /** The constructor's, apart from the options. */
  readonly parameters: readonly Variable[];
  readonly members: readonly Member<Source>[];
  /** The parameters of `forward`. */
  readonly inputs: readonly Variable[];
  /** Those of them that come first, in one record. */
  readonly namedInputs?: readonly Variable[];
  /** What `forward` returns, for their types. Empty for the model, which returns a record. */
  readonly outputs: readonly Variable[];
  readonly body: readonly Statement[];
  readonly result: Expression;
  readonly resultComment?: string;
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
