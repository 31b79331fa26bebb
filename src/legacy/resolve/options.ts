import { Dict, DimTag, type Value } from "../../read/values";

/** How one option of a layer or loss is read. The docs' table is made from these. */
export interface Option<T> {
  readonly effect: "translated" | "none" | "noticed" | "refused";
  /** What a value must be or, for one that is not translated, why. */
  readonly description: string;
  /** Absent if the option is required. */
  readonly fallback?: { readonly value: T };
  /** What None means, where that is not the same as leaving the option out. */
  readonly none?: { readonly value: T };
  /** For a dict of further options, such as `ctc_opts`. */
  readonly schema?: Schema;
  /** Gives undefined for a value that does not fit. */
  read(value: Value): T | undefined;
}

export type Schema = Readonly<Record<string, Option<unknown>>>;
export type OptionValues<S extends Schema> = {
  readonly [Key in keyof S]: S[Key] extends Option<infer T> ? T : never;
};

class Translated<T> implements Option<T> {
  readonly effect = "translated";

  constructor(
    readonly description: string,
    readonly read: (value: Value) => T | undefined,
    readonly fallback?: { readonly value: T },
  ) {}

  /** The value where the option is left out or None. */
  or(value: T): Option<T> {
    return new Translated(this.description, this.read, { value });
  }

  get optional(): Option<T | undefined> {
    return new Translated<T | undefined>(this.description, this.read, { value: undefined });
  }

  /** A list of these; a single one counts as a list of one. */
  get list(): Translated<T[]> {
    return new Translated(`${this.description}, or a list of such`, (value) => {
      const items = (Array.isArray(value) ? value : [value]).map(this.read);
      return items.includes(undefined) ? undefined : (items as T[]);
    });
  }
}

function fitting<T extends Value>(
  description: string,
  fits: (value: Value) => boolean,
): Translated<T> {
  return new Translated(description, (value) => (fits(value) ? (value as T) : undefined));
}

const flag = new Translated("True or False", (value) =>
  typeof value === "boolean" || value === 0 || value === 1 ? Boolean(value) : undefined,
);

/** `"T"`, `"dim:3"`, an index or a dim tag; a list names several, and None in it names none. */
export type AxesSpelling = string | number | DimTag | null | AxesSpelling[];

function isAxes(value: Value): boolean {
  if (Array.isArray(value)) return value.every(isAxes);
  return value === null || value instanceof DimTag || ["string", "number"].includes(typeof value);
}

export const option = {
  flag,
  /** A flag that is on by default, and that RETURNN takes to be off if it is None. */
  onByDefault: { ...flag.or(true), none: { value: false } } as Option<boolean>,
  number: fitting<number>("a number", (value) => typeof value === "number"),
  integer: fitting<number>("a whole number", Number.isSafeInteger),
  size: fitting<number>(
    "a whole number above 0",
    (value) => Number.isSafeInteger(value) && (value as number) > 0,
  ),
  rate: new Translated("a number from 0 to below 1", (value) =>
    value === false ? 0 : typeof value === "number" && value >= 0 && value < 1 ? value : undefined,
  ),
  text: fitting<string>("a string", (value) => typeof value === "string"),
  layer: fitting<string>("a layer's name", (value) => typeof value === "string"),
  dim: fitting<DimTag>("a dim tag", (value) => value instanceof DimTag),
  dict: fitting<Dict>("a dict", (value) => value instanceof Dict),
  axes: fitting<AxesSpelling>('an axis such as "T", "F" or a dim tag, or a list of such', isAxes),
  /** A flag counts as 0 or 1. */
  numberOrLayer: fitting<number | boolean | string>("a number or a layer's name", (value) =>
    ["number", "boolean", "string"].includes(typeof value),
  ),
  /** Takes every value: one that is not known gets a notice where the variable is made. */
  initializer: fitting<Value>("an initialiser", () => true),
  /** For what has many forms, which the layer tells apart itself. */
  any: fitting<Value>("a value", () => true),

  /** One of some words, in upper or lower case. */
  oneOf<const Word extends string>(...words: Word[]): Translated<Word> {
    return new Translated(`one of ${words.join(", ")}`, (value) =>
      words.find((word) => typeof value === "string" && value.toLowerCase() === word),
    );
  },

  /** Accepted, since the model computes and learns the same whatever its value. */
  noEffect(reason: string): Option<undefined> {
    const fallback = { value: undefined };
    return { effect: "none", description: reason, fallback, read: () => undefined };
  },

  /** It has an effect in RETURNN that the model lacks. Its layer must say so in a notice. */
  noticed(reason: string): Option<Value | undefined> {
    const fallback = { value: undefined };
    return { effect: "noticed", description: reason, fallback, read: (value) => value };
  },

  /** An optional dict of further options, for the layer to read with `nestedOptions`. */
  dictOf(schema: Schema): Option<Dict | undefined> {
    return { ...fitting<Dict>("a dict", (value) => value instanceof Dict).optional, schema };
  },

  /** Accepted only when it is off, or has one of the `harmless` values. */
  refused(reason: string, ...harmless: Value[]): Option<true> {
    const isOff = (value: Value): boolean =>
      harmless.length ? harmless.includes(value) : !value || isEmpty(value);
    const read = (value: Value): true | undefined => isOff(value) || undefined;
    return { effect: "refused", description: reason, fallback: { value: true }, read };
  },
};

function isEmpty(value: Value): boolean {
  return (
    (Array.isArray(value) && value.length === 0) || (value instanceof Dict && value.size === 0)
  );
}
