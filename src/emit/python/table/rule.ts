/** What the table's entries are made of. */
import type { Expression, Literal } from "../../../program/program";
import type { ByName } from "../../../program/vocabulary";
import type { Hazard } from "../hazards";
import { callOf, type Code, operand } from "../syntax";
import { pythonName } from "../text";

/** A call of one of nn's functions, constructors or methods. */
export interface Call {
  /** The arguments before the options. For a method of a tensor or a dim, that comes first. */
  readonly args: readonly Expression[];
  readonly options: ReadonlyMap<string, Expression>;
  /** For `forward`: the module. */
  readonly module?: Expression;
  has(hazard: Hazard): boolean;
  print(expression: Expression): Code;
  /** `key=value` for each option but the given ones, under nn's name in snake case. */
  keywords(...without: string[]): string[];
  /** Whether the support library has this function or class, and it takes these keywords. */
  supports(name: string, keywords: readonly string[]): boolean;
}

/** The Python for a call, or nothing if this rule does not cover it. */
export type Rule = (call: Call) => Code | undefined;

/** A change of a parameter's layout, which is added to the steps in the map file. */
export type LayoutStep =
  /** From a filter over positions and two channel axes to one over those, swapped, and positions. */
  | { readonly op: "tapsLast" }
  | { readonly op: "transpose"; readonly order: readonly number[] }
  | { readonly op: "reshape"; readonly shape: readonly number[] }
  | { readonly op: "reorder"; readonly axis: number; readonly order: readonly number[] };

/** One way to have a class of nn in Python. */
export interface ModuleForm {
  readonly make: Rule;
  /** The class, for annotations. By default it is what `make` calls. */
  readonly type?: string;
  /** By default the module is called with nn's arguments. */
  readonly forward?: Rule;
  /** By nn's attribute chain: the parameters whose name or layout is not nn's in snake case. */
  readonly weights?: Readonly<
    Record<string, { readonly name?: string; readonly steps?: readonly LayoutStep[] }>
  >;
}

/** Entries are tried in their order. After them comes the support library's namesake, if any. */
export interface Family {
  readonly functions?: ByName<readonly Rule[]>;
  readonly classes?: ByName<readonly ModuleForm[]>;
}

export interface NativeOptions {
  /** Options that follow the arguments by position. They must be given. */
  readonly positional?: readonly string[];
  /** Their keyword for each option of ours that it takes. */
  readonly keywords?: Readonly<Record<string, string>>;
  /** Options that must be given. */
  readonly needs?: readonly string[];
  /** Keywords with their Python, for where no option gives them. */
  readonly fixed?: Readonly<Record<string, string>>;
  /** Options that have no effect on this function. */
  readonly ignores?: readonly string[];
  readonly unless?: readonly Hazard[];
  readonly when?: (call: Call) => boolean;
}

/** A function of returnn.frontend. It covers only calls whose options it knows. */
export function native(callee: string, how: NativeOptions = {}): Rule {
  const { positional = [], keywords = {}, needs = [], fixed = {}, ignores = [], unless = [] } = how;
  const known = [...positional, ...Object.keys(keywords), ...ignores];
  return (call) => {
    const { args, options, print } = call;
    if ([...options.keys()].some((key) => !known.includes(key))) return undefined;
    if ([...positional, ...needs].some((key) => !options.has(key))) return undefined;
    if (unless.some(call.has) || how.when?.(call) === false) return undefined;
    const given = [...options].flatMap(([key, value]) =>
      Object.hasOwn(keywords, key) ? [[keywords[key], print(value).text] as const] : [],
    );
    const all = [...given, ...Object.entries(fixed).filter(([key]) => !new Map(given).has(key))];
    const leading = [...args, ...positional.map((key) => options.get(key)!)].map(print);
    return callOf(callee, [...leading, ...all.map(([key, value]) => `${key}=${value}`)]);
  };
}

/** A function or class of the support library. For `forward`, the module is its first argument. */
export function supported(name: string, renamed: Readonly<Record<string, string>> = {}): Rule {
  return (call) => {
    const { args, options, module, print } = call;
    const keys = [...options.keys()];
    if (
      !call.supports(
        name,
        keys.map((key) => renamed[key] ?? pythonName(key)),
      )
    )
      return undefined;
    const moved = keys.filter((key) => Object.hasOwn(renamed, key));
    return callOf(`support.${name}`, [
      ...(module ? [module, ...args] : args).map(print),
      ...moved.map((key) => `${renamed[key]}=${print(options.get(key)!).text}`),
      ...call.keywords(...moved),
    ]);
  };
}

/** For `forward`: calls the module itself, as `native` calls a function. */
export function direct(how?: NativeOptions): Rule {
  return (call) => native(operand(call.print(call.module!)), how)(call);
}

export function firstOf(...rules: readonly Rule[]): Rule {
  return (call) => rules.reduce<Code | undefined>((code, rule) => code ?? rule(call), undefined);
}

/** The call as if these options had not been given. */
export function without(call: Call, ...keys: string[]): Call {
  return {
    ...call,
    options: new Map([...call.options].filter(([key]) => !keys.includes(key))),
    keywords: (...others) => call.keywords(...keys, ...others),
  };
}

/** Sets the first values of what `rule` makes: `{ weightInit: "weight" }`. */
export function initializing(rule: Rule, parameters: Readonly<Record<string, string>>): Rule {
  return (call) => {
    const made = rule(without(call, ...Object.keys(parameters)));
    const initials = [...call.options].flatMap(([key, value]) =>
      Object.hasOwn(parameters, key) ? `${parameters[key]}=${call.print(value).text}` : [],
    );
    return made && initials.length > 0 ? callOf("support.initialized", [made, ...initials]) : made;
  };
}

/** The value of a literal, and nothing for other code. */
export const literalOf = (expression: Expression | undefined): Literal | undefined =>
  expression?.kind === "literal" ? expression.value : undefined;

/** Whether the module gets no bias, or one of its own. */
export const ownsBias = ({ options }: Call): boolean =>
  !options.has("bias") || typeof literalOf(options.get("bias")) === "boolean";
