// One run of a model, as the calls of nn that it made. It knows no target.
import type * as nn from "../../nn";
import type { LoopOptions } from "../../nn/loop/loop";

/** Where in the model a call was made. */
export interface Place {
  readonly modulePath: string;
  /** Its stack reaches up to the model's own file. */
  readonly origin: Error;
}

/** An operation that nn does not build from others. Each output is a tensor of its own. */
export interface PrimitiveCall {
  readonly kind: "primitive";
  readonly name: string;
  readonly inputs: readonly nn.Tensor[];
  readonly options: Readonly<Record<string, unknown>>;
  readonly outputs: readonly nn.Tensor[];
}

/** A writer may take a function or a module as a whole, or write its body. */
export interface FunctionCall {
  readonly kind: "function";
  readonly name: string;
  readonly inputs: readonly nn.Tensor[];
  readonly options?: object;
  readonly result: unknown;
  readonly body: readonly Call[];
}

export interface ModuleCall {
  readonly kind: "module";
  readonly module: nn.Module;
  readonly args: readonly unknown[];
  readonly result: unknown;
  /** Absent for a BatchNorm, which would change its statistics if it ran. */
  readonly body?: readonly Call[];
}

/** A new dim, with its lengths or with the dim that lends it its own. */
export interface DimCall {
  readonly kind: "dim";
  readonly dim: nn.Dim;
  readonly lengths: nn.Tensor | nn.Dim;
}

export interface CondCall {
  readonly kind: "cond";
  readonly condition: nn.Tensor;
  /** For true, then for false. Tensors are known by their paths within the result. */
  readonly branches: readonly { readonly body: readonly Call[]; readonly results: Tensors }[];
  readonly results: Tensors;
}

export type Tensors = ReadonlyMap<string, nn.Tensor>;

/** One run of a loop's body. */
export interface Round {
  /** Each tensor of the state that it was given, with the one from the round before that it stands for. */
  readonly previous: ReadonlyMap<string, readonly [own: nn.Tensor, before: nn.Tensor]>;
  readonly body: readonly Call[];
  readonly next: Tensors;
  readonly stack: Tensors;
}

export interface LoopCall {
  readonly kind: "loop";
  readonly loop: nn.Loop;
  readonly options: LoopOptions;
  readonly initial: Tensors;
  /** A state may start empty. In the last round it has the shape that it keeps. */
  readonly rounds: readonly Round[];
  readonly axis: nn.Dim;
  readonly stacked: Tensors;
  readonly last: Tensors;
}

/** What only the body of `loop` can call. */
export type StepCall = { readonly loop: nn.Loop } & (
  | { readonly kind: "step"; readonly result: nn.Tensor }
  | {
      readonly kind: "unstack";
      readonly x: nn.Tensor;
      readonly axis: nn.Dim;
      readonly result: nn.Tensor;
    }
  | { readonly kind: "previousLabel"; readonly initial: nn.Operand; readonly result: nn.Tensor }
  | { readonly kind: "end"; readonly condition: nn.Tensor; readonly includeEos?: boolean }
  | {
      readonly kind: "choice";
      readonly logProbs: nn.Tensor;
      readonly options: nn.ChoiceOptions;
      /** The labels to score or the search, of the choice or else of its loop. */
      readonly target: nn.Tensor | nn.SearchFunc;
      /** The labels or the search that name the input which the choice stands in for. */
      readonly standsFor: nn.Tensor | nn.SearchFunc;
      readonly result: nn.Tensor;
    }
);

/** The frames so far, along `axis`. The state is a token, as its size changes with every step. */
export interface HistoryCall {
  readonly kind: "history";
  readonly axis: nn.Dim;
  /** In a loop, each frame that is added and the history that it is added to. */
  readonly growing: readonly (readonly [added: nn.Tensor, frames: nn.Tensor])[];
  readonly given?: nn.LayerState;
  readonly state: nn.LayerState;
}

/** In a plain trace: a dim without lengths, as large as its parts with their padding. */
export interface JoinedDimCall {
  readonly kind: "joinedDim";
  readonly dim: nn.Dim;
  readonly parts: readonly nn.Dim[];
}

export interface DecideCall {
  readonly kind: "decide";
  readonly x: nn.Tensor;
  readonly lengthNormalization: boolean;
  readonly result: nn.Tensor;
}

export type UnplacedCall =
  | PrimitiveCall
  | FunctionCall
  | ModuleCall
  | DimCall
  | CondCall
  | LoopCall
  | StepCall
  | HistoryCall
  | JoinedDimCall
  | DecideCall;

export type Call = UnplacedCall & Place;

/** A tensor that no call made and that is no input is a parameter, or was made from JavaScript values. */
export interface Trace {
  readonly inputs: Tensors;
  readonly calls: readonly Call[];
  readonly outputs: Tensors;
  /** The names of the results that hold state for the next batch. */
  readonly states: readonly string[];
}
