import { construct, method as call, nn } from "../build";
import type { Expression } from "../program";
import { calledName } from "../walk";
import type { Code } from "./code";
import { dot, fn, list, member, named, oneOf, optional, part } from "./patterns";
import { type Match, type Pattern, product, sum } from "./patterns";
import { hasDims, parameterOf, type Replacement, type Rule } from "./rule";

const [x, inDim] = [named("x"), named("inDim")];
const weight = member("weight", "Parameter");
const withOrWithoutBias = (projected: Pattern): Pattern =>
  oneOf(sum(projected, member("bias", "Parameter")), projected);

/** A `weightInit` option, which is Glorot's if it is left out, where a parameter has zeros. */
export function weightInitOf(initial: Expression | undefined): Expression | number | undefined {
  const isDefault = initial?.kind === "call" && calledName(initial) === "init.Glorot";
  return isDefault && initial.args.length === 0 ? undefined : (initial ?? 0);
}

function projection(
  className: "Linear" | "Embedding",
  found: Match["found"],
  code: Code,
): Replacement | undefined {
  const [matrix, bias] = [found.weight, found.bias].map((each) => parameterOf(each, code));
  const [from, to] = [found.inDim, matrix?.dims[1]].map((dim) => dim && code.plain(dim));
  if (!from || !to || !hasDims(matrix, [from, to], code)) return undefined;
  if (found.bias && !hasDims(bias, [to], code)) return undefined;
  // A square matrix is read along the dim with the priority. Else `x` must not pair up with its columns.
  const isUpright = code.areSame(from, to)
    ? matrix.dims[0] !== code.plain(matrix.dims[0]) && matrix.dims[1] === to
    : !code.mayHave(found.x, to);
  if (!isUpright) return undefined;
  const value = construct(className, from, to, {
    bias: !!bias === (className === "Linear") ? undefined : !!bias,
    weightInit: weightInitOf(matrix.initial),
    biasInit: bias?.initial,
  });
  return {
    module: { value, holds: { weight: found.weight, bias: found.bias } },
    call: (module) => call(module, "forward", found.x),
  };
}

export const linear: Rule = {
  pattern: withOrWithoutBias(dot(x, weight, inDim)),
  // The product of two parameters is no layer.
  replace: (found, code) =>
    parameterOf(found.x, code) ? undefined : projection("Linear", found, code),
};

export const embedding: Rule = {
  pattern: withOrWithoutBias(fn("gather", [weight], { axis: inDim, indices: x })),
  replace: (found, code) =>
    code.holdsLabelsOf(found.x, found.inDim) && !code.mayHave(found.x, found.inDim)
      ? projection("Embedding", found, code)
      : undefined,
};

const halves = fn("split", [x], {
  axis: optional(named("axis")),
  outDims: list(named("half"), named("half")),
});

export const gating: Rule = {
  pattern: product(part(0, halves, ["values", "gates"]), fn("sigmoid", [named("gates")])),
  replace: (found) => ({
    call: () => nn("gating", found.x, { axis: found.axis, outDim: found.half }),
  }),
};
