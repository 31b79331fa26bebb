/** Python expressions as text that knows how tightly it binds. */

const levels = [
  ["lambda", "if"],
  ["==", "!=", "<", "<=", ">", ">="],
  ["|"],
  ["&"],
  ["+", "-"],
  ["*", "/", "//", "%"],
  ["unary"],
  ["**"],
  ["atom"],
] as const;

export type Operator = (typeof levels)[number][number];

export interface Code {
  readonly text: string;
  readonly outermost: Operator;
  /** The call that gives a pair, of which this is the first part. */
  readonly pair?: string;
}

const levelOf = (operator: Operator): number =>
  levels.findIndex((level: readonly Operator[]) => level.includes(operator));

export const atom = (text: string): Code => ({ text, outermost: "atom" });

/** The text, in brackets unless it binds at least as tightly as `operator`. */
export function operand({ text, outermost }: Code, operator: Operator = "atom"): string {
  return levelOf(outermost) >= levelOf(operator) ? text : `(${text})`;
}

export function infix(left: Code, operator: Operator, right: Code): Code {
  const tighter = levels[levelOf(operator) + 1][0];
  const chains = levelOf(operator) !== levelOf("==") && operator !== "**";
  const text = `${operand(left, chains ? operator : tighter)} ${operator} ${operand(right, tighter)}`;
  return { text, outermost: operator };
}

export const prefix = (sign: "-" | "~", value: Code): Code => ({
  text: sign + operand(value, "**"),
  outermost: "unary",
});

export const conditional = (then: Code, test: string, otherwise: Code): Code => ({
  text: `${operand(then, "==")} if ${test} else ${operand(otherwise, "==")}`,
  outermost: "if",
});

export const attributeOf = (owner: Code, name: string): Code => atom(`${operand(owner)}.${name}`);

export const callOf = (callee: string, args: readonly (Code | string)[]): Code =>
  atom(`${callee}(${args.map((arg) => (typeof arg === "string" ? arg : arg.text)).join(", ")})`);

export const firstOfPair = ({ text }: Code): Code => ({ ...atom(`${text}[0]`), pair: text });

export const tupleOf = (items: readonly Code[]): Code =>
  atom(`(${items.map(({ text }) => text).join(", ")}${items.length === 1 ? "," : ""})`);
