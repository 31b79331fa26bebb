import type * as nn from "../../../nn";
import type { Call, FunctionCall, ModuleCall } from "../../trace/calls";
import type { Value } from "../values";
import type { Writer } from "../writer";

/** One run of a primitive. `from` has the values of its inputs. */
export interface Run<Options> {
  readonly writer: Writer;
  readonly inputs: readonly nn.Tensor[];
  readonly from: Value[];
  readonly options: Options;
  readonly outputs: readonly nn.Tensor[];
}

/** Gives, for each output, its value or a tensor that was computed within `writer.lower`. */
export type Rule = (run: Run<unknown>) => Value | nn.Tensor | (Value | nn.Tensor)[];

/** `Options` are those that the primitive reports. */
export function rule<Options = object>(write: (run: Run<Options>) => ReturnType<Rule>): Rule {
  return write as Rule;
}

/** The writer gives each result the dtype and the dims of its tensor. */
export const unchanged = rule(({ from }) => from[0]);

/** These two assign the call's results and give true, or give false to have its body written. */
export type FunctionRule = (writer: Writer, call: FunctionCall) => boolean;
export type ModuleRule<M = never> = (writer: Writer, module: M, call: ModuleCall) => boolean;

type OtherKind = Exclude<Call["kind"], "primitive" | "function" | "module">;
export type CallRules = {
  readonly [Kind in OtherKind]?: (writer: Writer, call: Call & { kind: Kind }) => void;
};

export interface Family {
  readonly primitives?: Readonly<Record<string, Rule>>;
  readonly functions?: Readonly<Record<string, FunctionRule>>;
  /** By exact class: a subclass may compute something else. */
  readonly modules?: readonly (readonly [type: unknown, rule: ModuleRule])[];
  readonly calls?: CallRules;
}

export interface Rules {
  readonly primitives: ReadonlyMap<string, Rule>;
  readonly functions: ReadonlyMap<string, FunctionRule>;
  readonly modules: ReadonlyMap<unknown, ModuleRule>;
  readonly calls: CallRules;
}

export function rulesOf(families: readonly Family[]): Rules {
  return {
    primitives: new Map(families.flatMap(({ primitives = {} }) => Object.entries(primitives))),
    functions: new Map(families.flatMap(({ functions = {} }) => Object.entries(functions))),
    modules: new Map(families.flatMap(({ modules = [] }) => modules)),
    calls: Object.assign({}, ...families.map(({ calls }) => calls)),
  };
}
