// Arithmetic on tensors without dims, as nn does it.
import type { Expression } from "../program";
import type { ByName, CalledName, OptionName } from "../vocabulary";
import { calledName, isOption } from "../walk";

export interface Scalar {
  readonly value: number | boolean;
  /** None for a plain number, which takes the type of the tensor that it meets. */
  readonly dtype?: string;
}

const arithmetic: ByName<(a: number, b: number) => number> = {
  add: (a, b) => a + b,
  sub: (a, b) => a - b,
  mul: (a, b) => a * b,
  div: (a, b) => a / b,
  floorDiv: (a, b) => Math.floor(a / b),
  mod: (a, b) => a - b * Math.floor(a / b),
  pow: (a, b) => a ** b,
  minimum: Math.min,
  maximum: Math.max,
  neg: (a) => -a,
};

const logic: ByName<(a: number, b: number) => boolean> = {
  eq: (a, b) => a === b,
  ne: (a, b) => a !== b,
  lt: (a, b) => a < b,
  le: (a, b) => a <= b,
  gt: (a, b) => a > b,
  ge: (a, b) => a >= b,
  and: (a, b) => a !== 0 && b !== 0,
  or: (a, b) => a !== 0 || b !== 0,
  not: (a) => a === 0,
};

const textOf = (part: Expression | undefined): string | undefined =>
  part?.kind === "literal" && typeof part.value === "string" ? part.value : undefined;

/** The value of a literal, or of `nn.constant` or `nn.zeros` with no dims. */
export function scalarOf(part: Expression): Scalar | undefined {
  if (part.kind === "literal") {
    const { value, setting } = part;
    const isPlain = typeof value === "number" || typeof value === "boolean";
    return isPlain && !setting ? { value } : undefined;
  }
  const name = calledName(part);
  if (part.kind !== "call" || (name !== "constant" && name !== "zeros")) return undefined;
  const value = name === "zeros" ? 0 : scalarOf(part.args[0])?.value;
  const [dims, options = { kind: "record", entries: [] }] = part.args.slice(
    name === "zeros" ? 0 : 1,
  );
  if (value === undefined || dims?.kind !== "list" || dims.items.length > 0) return undefined;
  if (options.kind !== "record" || options.entries.some(([key]) => !isOption(key, "dtype")))
    return undefined;
  const usual = typeof value === "boolean" ? "bool" : "float32";
  return { value, dtype: textOf(options.entries.at(0)?.[1]) ?? usual };
}

export function tensorOf({ value, dtype }: Scalar): Expression {
  const args: Expression[] = [
    { kind: "literal", value },
    { kind: "list", items: [] },
  ];
  const type = ["dtype" satisfies OptionName, { kind: "literal", value: dtype! }] as const;
  if (dtype === "int32") args.push({ kind: "record", entries: [type] });
  return { kind: "call", callee: { kind: "library", name: "constant" }, args };
}

/** Nothing unless all that the operation reads is known. */
export function evaluate(
  name: CalledName | undefined,
  known: readonly (Scalar | undefined)[],
  operands: readonly Expression[],
): Scalar | undefined {
  if (name === "cast")
    return known[0]?.dtype ? typed(Number(known[0].value), textOf(operands[1])) : undefined;
  const all = known.filter((each) => each !== undefined);
  if (!name || all.length < known.length || !all.some(({ dtype }) => dtype)) return undefined;
  const values = name === "where" ? all.slice(1) : all;
  const isWhole =
    values.some(({ dtype }) => dtype) &&
    values.every(({ value, dtype }) => (dtype ? dtype === "int32" : Number.isInteger(value)));
  const [a, b] = values.map(({ value }) => (isWhole ? Number(value) : Math.fround(Number(value))));
  if (Object.hasOwn(logic, name)) return { value: logic[name]!(a, b), dtype: "bool" };
  if (values.some(({ value }) => typeof value === "boolean")) return undefined;
  const dtype = isWhole && name !== "div" ? "int32" : "float32";
  if (name === "where") return typed(all[0].value ? a : b, dtype);
  if (!Object.hasOwn(arithmetic, name)) return undefined;
  // With fractions, the last bit of the quotient decides, and back ends differ in that.
  if ((name === "floorDiv" || name === "mod") && ![a, b].every(Number.isInteger)) return undefined;
  const value = arithmetic[name]!(a, b);
  return dtype === "int32" && !Number.isInteger(value) ? undefined : typed(value, dtype);
}

function typed(value: number, dtype: string | undefined): Scalar | undefined {
  if (dtype === "bool") return { value: value !== 0, dtype };
  if (dtype === "int32") return Math.abs(value) < 2 ** 31 ? { value: value | 0, dtype } : undefined;
  const single = Math.fround(value);
  if (dtype !== "float32" || !Number.isFinite(single)) return undefined;
  // The fewest digits that give the same float.
  for (let digits = 1; ; digits++) {
    const short = Number(single.toPrecision(digits));
    if (Math.fround(short) === single) return { value: short, dtype };
  }
}
