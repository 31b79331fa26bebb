/** The methods of a dim. Equal sizes must come out as one Dim here and in the support library. */
import { attributeOf, callOf, infix } from "../syntax";
import type { Rule } from "./rule";

export const dimMethods: Partial<Record<string, Rule>> = {
  add: ({ args: [dim, other], print }) => infix(print(dim), "+", print(other)),
  sub: ({ args: [dim, other], print }) => infix(print(dim), "-", print(other)),
  mul({ args: [dim, other], has, print }) {
    if (has("dynamic")) return callOf("support.product_dim", [print(dim), print(other)]);
    const isNumber =
      other.kind === "literal" || (other.kind === "variable" && other.variable.type === "number");
    // RETURNN has `2 * dim` equal `dim + dim`, but not `dim * 2`.
    return isNumber ? infix(print(other), "*", print(dim)) : infix(print(dim), "*", print(other));
  },
  div: ({ args: [dim, other], print }) => infix(print(dim), "//", print(other)),
  floorDiv: ({ args: [dim, other], print }) => infix(print(dim), "//", print(other)),
  ceilDiv: ({ args, print }) => callOf("support.ceil_divided_dim", args.map(print)),
  copy: ({ args: [dim], keywords, print }) =>
    callOf(attributeOf(print(dim), "copy").text, keywords()),
};
