import { clip, clippedExp, leakyRelu } from "../../legacy/layers/math/clipping";
import {
  binary,
  cast,
  clippedLog,
  select,
  softmax,
  unary,
} from "../../legacy/layers/math/elementwise";
import { expression, literal, method, nn } from "../../program/build";
import { scaleName } from "../eval/scales";
import { translation, unless } from "../translation";

/** The operations that are methods of a tensor, each with the one that takes swapped operands. */
const methods = {
  add: ["add", "add"],
  sub: ["sub"],
  mul: ["mul", "mul"],
  div: ["div"],
  floorDiv: ["floorDiv"],
  mod: ["mod"],
  pow: ["pow"],
  equal: ["eq", "eq"],
  notEqual: ["ne", "ne"],
  less: ["lt", "gt"],
  lessEqual: ["le", "ge"],
  greater: ["gt", "lt"],
  greaterEqual: ["ge", "le"],
  and: ["and", "and"],
  or: ["or", "or"],
} as const;

const isMethod = (kernel: string): kernel is keyof typeof methods => Object.hasOwn(methods, kernel);

export const elementwiseTranslations = [
  translation(unary, (to, { kernel, x }) =>
    kernel === "neg" || kernel === "not" ? method(to.value(x), kernel) : nn(kernel, to.value(x)),
  ),

  translation(binary, (to, { kernel, left, right }, node) => {
    const { data } = node;
    const [first, second] = [to.operand(left), to.operand(right)];
    if (!isMethod(kernel)) return nn(kernel, first, second);
    const [name, swapped] = methods[kernel];
    const scale = kernel === "mul" && scaleName(to.plan, node);
    if (scale) {
      const [x, factor] = typeof first === "number" ? [second, first] : [first, second];
      return method(expression(x), "mul", literal(factor as number, scale));
    }
    if (typeof first !== "number") return method(first, name, second);
    if (swapped) return method(expression(second), swapped, first);
    if (kernel === "sub") return method(method(expression(second), "neg"), "add", first);
    return method(
      nn("constant", first, [], { dtype: unless(data.dtype, "float32") }),
      name,
      second,
    );
  }),

  translation(select, (to, { condition, ifTrue, ifFalse }, { data }) => {
    const chosen = nn("where", to.value(condition), to.operand(ifTrue), to.operand(ifFalse));
    const hasType = [ifTrue, ifFalse].some(
      (side) => typeof side !== "number" && side.data.dtype === data.dtype,
    );
    return hasType ? chosen : nn("cast", chosen, data.dtype);
  }),

  translation(cast, (to, { x }, { data }) => {
    const value = x.data.dtype === data.dtype ? to.value(x) : nn("cast", to.value(x), data.dtype);
    const { sparseDim } = data;
    return sparseDim && sparseDim !== x.data.sparseDim
      ? nn("setSparseDim", value, to.dim(sparseDim))
      : value;
  }),

  translation(
    clippedLog,
    (to, { x, epsilon }) => nn("safeLog", to.value(x), { eps: unless(epsilon, 1e-20) }),
    {
      role: "logProbs",
    },
  ),

  translation(softmax, (to, { x, axis, log, masked, isFilled }) => {
    const leaks = axis.isDynamic && !masked;
    if (leaks && !isFilled) to.note("As in the old net, padded frames take part in this softmax.");
    const options = { axis: to.unlessOnlyFeature(x, axis), maskPadding: leaks ? false : undefined };
    return nn(log ? "logSoftmax" : "softmax", to.value(x), options);
  }),

  translation(clip, (to, { x, min, max }) => nn("clip", to.value(x), { min, max })),

  translation(clippedExp, (to, { x, epsilon }) =>
    nn("safeExp", to.value(x), { eps: unless(epsilon, 1e-20) }),
  ),

  translation(leakyRelu, (to, { x, slope }) =>
    nn("leakyRelu", to.value(x), { alpha: unless(slope, 0.2) }),
  ),
];
