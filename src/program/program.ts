/**
 * A model as data. Mapping yields one flat class; the passes shape it; a printer turns it into text.
 * Variables are compared by identity and assigned once. A pass changes them only through `revising`.
 */
import type { LibraryName, TypeName } from "./vocabulary";

export type VariableType =
  | "tensor"
  | "dim"
  | "number"
  | "state"
  /** The states that a model hands from one batch to the next. */
  | "carried"
  | "loop"
  /** Given targets, or a search function in their place. */
  | "target"
  /** A module or a parameter. */
  | "member"
  /** A value of one of the program's record types. Its fields are read as properties. */
  | "record"
  | "function"
  | "class";

export interface Variable {
  readonly type: VariableType;
  /** What to name it after: usually the old layer's path, such as `encoder/block_1_ff`. */
  readonly hint: string;
  /** What it is within that layer, where the layer has several: `logits`, `state`, `heads`. */
  readonly role?: string;
  /** The identifier, once the names are chosen. */
  readonly name?: string;
  /** It holds a list of values of its type. */
  readonly list?: boolean;
  /** It may be absent. */
  readonly optional?: boolean;
  /** What a method's last parameter is if it is left out. */
  readonly byDefault?: Expression;
  /** The class of a member that is passed by reference, or the type of a record. */
  readonly instanceOf?: Expression;
  /** That member is a list of such modules. */
  readonly isModuleList?: boolean;
  /** It is this input, known to be a tensor once a guard has been passed. */
  readonly narrows?: Variable;
  /** It takes over the name of this variable, whose value is no longer needed. */
  readonly overwrites?: Variable;
  /** A later variable takes over its name. */
  readonly reassigned?: boolean;
  /** It only passes from one step to the next, and needs no name of its own. */
  readonly passing?: boolean;
  /** For a dim that stands for several: what their hints have in common. */
  readonly sharedHint?: string;
}

export type Literal = number | string | boolean | null;

export type Expression =
  /** A literal with a `setting`, such as `dropout`, is worth offering as an option. */
  | { readonly kind: "literal"; readonly value: Literal; readonly setting?: string }
  | { readonly kind: "variable"; readonly variable: Variable }
  /** The module whose code this is. It only stands as the owner of a method that is called. */
  | { readonly kind: "self" }
  /** A name in the nn library: `relu`, `Linear`, `init.Glorot`. */
  | { readonly kind: "library"; readonly name: LibraryName | TypeName }
  | { readonly kind: "property"; readonly owner: Expression; readonly name: string }
  | {
      readonly kind: "call";
      readonly callee: Expression;
      readonly args: readonly Expression[];
      /** What a language has noted for its printer. Calls with other marks do not fold. */
      readonly marks?: readonly string[];
    }
  | { readonly kind: "new"; readonly callee: Expression; readonly args: readonly Expression[] }
  | { readonly kind: "list"; readonly items: readonly Expression[] }
  | {
      readonly kind: "record";
      readonly entries: readonly (readonly [string, Expression])[];
      /** A record with further entries. */
      readonly spread?: Expression;
      /** One of the program's record types, all of whose fields it has, in their order. */
      readonly recordType?: Variable;
    }
  /** Arithmetic on plain numbers. Tensors and dims use method calls. */
  | {
      readonly kind: "arithmetic";
      readonly operator: "+" | "-" | "*" | "/" | "**" | "??";
      readonly left: Expression;
      readonly right: Expression;
    }
  | {
      readonly kind: "lambda";
      readonly parameters: readonly Variable[];
      readonly body: readonly Statement[];
      readonly result: Expression;
    }
  /** An entry of a list, or `fallback` where the list is shorter. */
  | {
      readonly kind: "element";
      readonly list: Expression;
      readonly index: Expression;
      readonly fallback?: Expression;
    }
  | {
      readonly kind: "ifEqual";
      readonly left: Expression;
      readonly right: Expression;
      readonly then: Expression;
      readonly otherwise: Expression;
    }
  /** A list of `count` items, each made anew. */
  | {
      readonly kind: "times";
      readonly count: Expression;
      readonly index: Variable;
      readonly item: Expression;
    };

interface StatementOrigin {
  /** The path of the old layer that this came from. */
  readonly layer?: string;
  /** One line for the reader, such as a known trap. */
  readonly comment?: string;
  /** It must run even if its values are not used. */
  readonly effect?: boolean;
}

/** Binds a value, or the parts of a tuple. With an empty list of targets it runs for its effect. */
export interface Assignment extends StatementOrigin {
  readonly kind: "assign";
  readonly target: Variable | readonly Variable[];
  readonly value: Expression;
  /** The depth of a stack that it relies on, and which therefore cannot be an option. */
  readonly fixes?: Variable;
}

/** `new nn.Loop(options)`, run over a body. */
export interface LoopStatement extends StatementOrigin {
  readonly kind: "loop";
  readonly loop: Variable;
  readonly options: Expression;
  readonly state: readonly LoopState[];
  readonly body: readonly Statement[];
  /** Values of each step, and the variables that hold them stacked after the loop. */
  readonly stack: readonly { readonly value: Expression; readonly target: Variable }[];
  /** The dim that they are stacked along. */
  readonly axis: Variable;
}

export interface LoopState {
  /** Within the body, the value from the step before. */
  readonly previous: Variable;
  readonly initial: Expression;
  readonly next: Expression;
  /** After the loop, the value from each sequence's last step. */
  readonly last?: Variable;
}

/** Returns early unless all these inputs were given as tensors. Only in the model's own body. */
export interface Guard extends StatementOrigin {
  readonly kind: "guard";
  readonly inputs: readonly Variable[];
  /** A search in place of an input will do: it returns only where one is absent. */
  readonly acceptsSearch?: boolean;
  readonly result: Expression;
}

/** Runs its body once for each of a stack of blocks. Only the passes make these. */
export interface Repeat extends StatementOrigin {
  readonly kind: "repeat";
  /** The list of modules, or the number of rounds if there is no `item`. */
  readonly over: Expression;
  readonly item?: Variable;
  readonly index: Variable;
  /** `current` is `initial`, then each round's `next`. It stays in scope afterwards. */
  readonly carried: readonly {
    readonly current: Variable;
    readonly initial: Expression;
    readonly next: Expression;
  }[];
  readonly body: readonly Statement[];
  /** Values of each round, and the lists that hold them afterwards. */
  readonly collected: readonly { readonly value: Expression; readonly target: Variable }[];
}

export type Statement = Assignment | LoopStatement | Guard | Repeat;

/** A module or parameter that a constructor makes. */
export interface Member<Source = unknown> extends StatementOrigin {
  readonly variable: Variable;
  /** Usually a `new` of a library class, which is then its type. */
  readonly value: Expression;
  /** Its type in the library, where `value` is not a `new`. */
  readonly libraryType?: TypeName;
  /** Set after construction: `[["weight", "weightDecay"], 0.01]`. */
  readonly assignments?: readonly (readonly [path: readonly string[], value: Expression])[];
  /** The origin of each of its parameters, by attribute chain; `""` if it is itself one. */
  readonly weights: Readonly<Record<string, Source>>;
  /** For what the passes make: the members within it, by attribute or by place in a list. */
  readonly parts?: readonly (readonly [key: Variable | number, part: Member<Source>])[];
  /** For a list of modules: their class. Its `assignments` apply to each of them. */
  readonly itemClass?: Expression;
}

/** A dim that exists before the model runs: an input's, or a static one. */
export interface DimDefinition {
  readonly variable: Variable;
  /** `nn.FeatureDim(name, size)`, `nn.SpatialDim(name, size?)`, or arithmetic on earlier dims. */
  readonly value: Expression;
  /** `input`: part of `externData`. `assumed`: so too, but the net dict did not give its size. */
  readonly origin: "input" | "assumed" | "layer";
}

export interface Input {
  readonly key: string;
  readonly variable: Variable;
  /** Its entry in `externData`. Carried state has none. */
  readonly description?: Expression;
  readonly optional: boolean;
  /** For a target: the search function that the old net decoded with. */
  readonly search?: Expression;
}

/** A function beside the classes: translated from Python, imported, or left for the user. */
export interface FunctionDefinition {
  readonly variable: Variable;
  readonly parameters: readonly Variable[];
  readonly comment?: string;
  readonly implementation:
    | { readonly kind: "body"; readonly body: readonly Statement[]; readonly result: Expression }
    | { readonly kind: "import"; readonly path: string; readonly name: string }
    /** Throws `message` until it is written. The Python stands above it as a comment. */
    | { readonly kind: "missing"; readonly message: string; readonly python?: string };
}

/** Layers that belonged together in the old net, and so become a class. */
export interface LayerGroup {
  readonly path: string;
  readonly kind: "subnetwork" | "loop";
  /** It was a module in the program that wrote the dict, and so keeps its parts. */
  readonly isAuthored?: boolean;
}

/** What is known of a tensor before the model runs. */
export interface TensorType {
  readonly dtype: string;
  /** Keys that are equal for equal dims: `batch`, or `static` or `dynamic` and a number. */
  readonly dims: readonly string[];
  readonly staticDims: readonly Variable[];
  readonly sparseDim?: Variable;
}

/** What mapping yields: the whole net as one constructor and one forward method. */
export interface FlatProgram<Source = unknown> {
  /** The net's file name, without folders. */
  readonly sourceName: string;
  readonly dims: readonly DimDefinition[];
  /** Sets of dims that occur in one tensor, and so may never be merged with each other. */
  readonly distinctDims: readonly (readonly Variable[])[];
  readonly inputs: readonly Input[];
  readonly functions: readonly FunctionDefinition[];
  readonly members: readonly Member<Source>[];
  readonly body: readonly Statement[];
  /** A record of the outputs under their old names. */
  readonly result: Expression;
  readonly groups: readonly LayerGroup[];
  readonly tensorTypes: readonly (readonly [Variable, TensorType])[];
  /** The members whose weights the net made as `variable` layers. */
  readonly assembled: readonly Variable[];
}
