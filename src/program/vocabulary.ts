/** The names and arguments that a program may use. They follow from nn's own types. */
import type * as nn from "../nn";
import type { Expression, Literal, Variable } from "./program";

type Callable = (...args: never) => unknown;
type Constructable = abstract new (...args: never) => unknown;
type KeysWith<Owner, Kind> = {
  [Key in keyof Owner & string]: Owner[Key] extends Kind ? Key : never;
}[keyof Owner & string];
type Within<Prefix extends string, Owner> = {
  [Key in KeysWith<Owner, Callable> as `${Prefix}.${Key}`]: Owner[Key];
};

/** What each name stands for: `relu`, `Linear`, `init.Glorot`. */
export type Library = typeof nn &
  Within<"init", typeof nn.init> &
  Within<"ModuleList", typeof nn.ModuleList>;

export type LibraryName = keyof Library;
export type FunctionName = KeysWith<Library, Callable>;
export type ClassName = KeysWith<Library, Constructable>;
/** What a member can be. */
export type TypeName = ClassName | "LegacyLayer";

type Made<Callee> = Callee extends abstract new (...args: never) => infer Instance
  ? Instance
  : Callee extends (...args: never) => infer Result
    ? Result
    : never;
export type InstanceOf<Name extends ClassName> = Made<Library[Name]>;
export type ResultOf<Name extends FunctionName> = Made<Library[Name]>;

type AnyInstance = InstanceOf<ClassName> | nn.LegacyLayer;
/** Leaves out index signatures, which would let every name pass. */
type Declared<Owner> = { [Key in keyof Owner as string extends Key ? never : Key]: Owner[Key] };
export type MethodName<Owner = AnyInstance> = Owner extends unknown
  ? Exclude<KeysWith<Declared<Owner>, Callable>, "toString">
  : never;
export type AttributeName<Owner = AnyInstance> = Owner extends unknown
  ? keyof Declared<Owner> & string
  : never;
export type CalledName = LibraryName | TypeName | MethodName;
export type ByName<Value> = Partial<Record<CalledName, Value>>;

/** Those of a function's last two overloads, or of a constructor. */
type ParametersOf<Callee> = Callee extends {
  (...args: infer List extends readonly unknown[]): unknown;
  (...args: infer Other extends readonly unknown[]): unknown;
}
  ? List | Other
  : Callee extends abstract new (...args: infer List extends readonly unknown[]) => unknown
    ? List
    : never;
export type LibraryParameters<Name extends LibraryName> = ParametersOf<Library[Name]>;
export type MethodParameters<Owner, Name> = Owner extends unknown
  ? Name extends MethodName<Owner>
    ? ParametersOf<Owner[Name & keyof Owner]>
    : never
  : never;

declare const holds: unique symbol;

/** Tells the compiler what some code gives when it runs. Code without it may stand anywhere. */
export interface Holding<Value> {
  readonly [holds]?: Value;
}

/** A value that only exists when the model runs. */
export type Computed = Expression | Variable;

/** What has the methods of this code's value. */
export type Receiver<Code> = Code extends unknown
  ? typeof holds extends keyof Code
    ? NonNullable<Code[typeof holds]>
    : AnyInstance
  : never;

/** Only code can give these. */
type Opaque =
  nn.Tensor | nn.Dim | nn.Module | nn.Loop | Callable | ArrayBufferView | { dispose(): void };

/** What a program may pass where nn wants a `Value`: code, or the value written out. */
export type Argument<Value> = (Computed & Holding<Value>) | WrittenOut<Value>;
type WrittenOut<Value> = unknown extends Value
  ? unknown
  : Value extends Literal | undefined
    ? Value
    : Value extends Opaque
      ? never
      : Value extends readonly (infer Item)[]
        ? Item[] extends Value
          ? readonly Argument<Item>[]
          : Arguments<Value>
        : { readonly [Key in keyof Value]: Argument<Value[Key]> };
export type Arguments<List extends readonly unknown[]> = {
  readonly [At in keyof List]: Argument<List[At]>;
};

type Written<Value> = Exclude<Value, Computed | Literal | undefined>;
type KeysOf<Value> = Value extends Opaque | readonly unknown[] ? never : keyof Value & string;
type PartOf<Value, Key> = Value extends unknown
  ? Key extends keyof Value
    ? Value[Key]
    : Value extends readonly (infer Item)[]
      ? Item
      : never
  : never;

/** The keys within `Given` that `Wanted` lacks. The compiler by itself sees only some of them. */
type UnknownKeys<Given, Wanted> = unknown extends Wanted
  ? never
  : Given extends readonly unknown[]
    ? number extends Given["length"]
      ? never
      : { [At in keyof Given]: UnknownKeys<Written<Given[At]>, PartOf<Wanted, At>> }[number]
    : string extends KeysOf<Written<Wanted>>
      ? never
      : Given extends object
        ? {
            [Key in keyof Given]-?: Key extends KeysOf<Written<Wanted>>
              ? UnknownKeys<Written<Given[Key]>, PartOf<Wanted, Key>>
              : Key;
          }[keyof Given]
        : never;

/** Put on a call's name, so that the compiler's message says which option nn does not have. */
export type WithKnownOptions<Given, Wanted> = [UnknownKeys<Given, Wanted> & string] extends [never]
  ? unknown
  : { unknownOption: UnknownKeys<Given, Wanted> & string };

type OptionsIn<List> = List extends readonly (infer Each)[] ? Written<Each> : never;

/** The options of a function or class as a program gives them, for those built apart from the call. */
export type Options<Name extends LibraryName> = Partial<
  Exclude<WrittenOut<OptionsIn<LibraryParameters<Name>>>, readonly unknown[]>
>;
type NamedKeys<Value> = Value extends unknown
  ? string extends keyof Value
    ? never
    : KeysOf<Value>
  : never;
export type OptionOf<Name extends LibraryName> = NamedKeys<OptionsIn<LibraryParameters<Name>>>;
/** An option of any function, class or `forward`. */
export type OptionName =
  OptionOf<LibraryName> | NamedKeys<OptionsIn<MethodParameters<AnyInstance, "forward">>>;

/** An ending that some names have, such as `LSTM`. */
export type NameEnding<Ending extends string> = [
  Extract<LibraryName, `${string}${Ending}`>,
] extends [never]
  ? never
  : Ending;
