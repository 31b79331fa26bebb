import { construct, method as call } from "../build";
import { axis, eitherWay, fn, is, member, method, named, number, numberOf } from "./patterns";
import { oneOf, type Pattern, product, sum } from "./patterns";
import { hasDims, parameterOf, type Rule } from "./rule";

const x = named("x");
const meanOf = (values: Pattern): Pattern =>
  fn("reduce", [values], { mode: is("mean"), axis: axis(named("dim")) });
const mean = named("mean", meanOf(x));
const centered = named("centered", method(x, "sub", mean));
// The deviations sum to zero, so no gradient would flow through the mean here anyway.
const heldMean = oneOf(mean, fn("stopGradient", [mean]));
const squares = oneOf(
  eitherWay(x, heldMean, (left, right) => fn("squaredDifference", [left, right])),
  fn("square", [method(x, "sub", heldMean)]),
  method(centered, "mul", centered),
  method(centered, "pow", is(2)),
);
const variance = sum(meanOf(squares), number("epsilon"));
const normalized = oneOf(
  product(centered, fn("rsqrt", [variance])),
  method(centered, "div", fn("sqrt", [variance])),
);
const scaled = product(normalized, member("scale", "Parameter"));

export const layerNorm: Rule = {
  pattern: oneOf(sum(scaled, member("bias", "Parameter")), scaled),
  replace(found, code) {
    const [scale, bias] = [found.scale, found.bias].map((each) => parameterOf(each, code));
    if (!hasDims(scale, [found.dim], code)) return undefined;
    if (found.bias && !hasDims(bias, [found.dim], code)) return undefined;
    const value = construct("LayerNorm", found.dim, {
      epsilon: numberOf(found.epsilon) === 1e-6 ? undefined : found.epsilon,
      bias: bias ? undefined : false,
      scaleInit: numberOf(scale.initial) === 1 ? undefined : (scale.initial ?? 0),
      biasInit: bias?.initial,
    });
    return {
      module: { value, holds: { scale: found.scale, bias: found.bias } },
      call: (module) => call(module, "forward", found.x),
    };
  },
};
