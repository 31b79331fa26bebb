// Reads the fields of a JSON object, and names the one that is wrong.
import { didYouMean, InputError, quote } from "../support/problems";

export interface Check<T> {
  readonly wanted: string;
  readonly test: (value: unknown) => value is T;
}

function check<T>(wanted: string, test: (value: unknown) => boolean): Check<T> {
  return { wanted, test: (value): value is T => test(value) };
}

export const isText = check<string>("a string", (value) => typeof value === "string");
export const isToggle = check<boolean>("true or false", (value) => typeof value === "boolean");
export const isNumber = check<number>("a number", Number.isFinite);
export const isInteger = check<number>("a whole number", Number.isInteger);
export const isPositive = check<number>("a number above 0", (x) => isNumber.test(x) && x > 0);
export const isCount = check<number>("a whole number from 1", (x) => isInteger.test(x) && x > 0);
export const isObject = check<Record<string, unknown>>(
  "an object",
  (value) => typeof value === "object" && value !== null && !Array.isArray(value),
);

export const isIndex = (count: number): Check<number> =>
  check(`a label from 0 to ${count - 1}`, (x) => isInteger.test(x) && x >= 0 && x < count);

export const isList = <T>({ wanted, test }: Check<T>): Check<T[]> =>
  check(`a list in which each is ${wanted}`, (value) => Array.isArray(value) && value.every(test));

export const oneOf = <T>(choices: readonly T[]): Check<T> =>
  check(`one of ${choices.join(", ")}`, (value) => choices.includes(value as T));

/** Null counts as absent. */
export class Fields {
  constructor(
    private readonly object: Readonly<Record<string, unknown>>,
    /** Of the object, such as `audio.`. */
    private readonly prefix: string,
    private readonly file?: string,
  ) {}

  private refuse(key: string, fault: string, hint?: string): never {
    const position = this.file === undefined ? undefined : { file: this.file };
    throw new InputError({ position, message: `${quote(this.prefix + key)} ${fault}.`, hint });
  }

  keys(): string[] {
    return Object.keys(this.object).filter((key) => (this.object[key] ?? null) !== null);
  }

  optional<T>(key: string, { wanted, test }: Check<T>): T | undefined {
    const value = Object.hasOwn(this.object, key) ? (this.object[key] ?? undefined) : undefined;
    return value === undefined || test(value) ? value : this.refuse(key, `must be ${wanted}`);
  }

  required<T>(key: string, valid: Check<T>): T {
    return this.optional(key, valid) ?? this.refuse(key, "is missing");
  }

  part(key: string): Fields | undefined {
    const object = this.optional(key, isObject);
    return object && new Fields(object, `${this.prefix}${key}.`, this.file);
  }

  requiredPart(key: string): Fields {
    return this.part(key) ?? this.refuse(key, "is missing");
  }

  /** What `read` makes of each entry of the object under `key`. */
  entries<T>(key: string, read: (part: Fields, name: string) => T): Map<string, T> {
    const part = this.part(key);
    return new Map(part?.keys().map((name) => [name, read(part, name)]));
  }

  refuseOthers(known: readonly string[]): void {
    const other = this.keys().find((key) => !known.includes(key));
    if (other !== undefined) this.refuse(other, "is not supported", didYouMean(other, known));
  }
}
