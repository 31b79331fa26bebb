import { callOf, operand } from "../syntax";
import { type Family, initializing, native, type Rule, supported } from "./rule";

const weights = { scale: { name: "gamma" }, bias: { name: "beta" } };
const batchNormKeywords = { epsilon: "eps", momentum: "momentum" };

/** Where there is nothing to mask, `rf.BatchNorm` would track the unbiased variance. */
const maskedCall: Rule = ({ args: [x], module, has, print }) =>
  has("timeless")
    ? callOf("support.masked_batch_norm", [print(module!), print(x)])
    : callOf(operand(print(module!)), [print(x)]);

const masked = native("rf.BatchNorm", { keywords: batchNormKeywords, fixed: { use_mask: "True" } });

/** The mapping gives these two only where they are not the default. */
const fused = native("rf.BatchNorm", {
  keywords: { ...batchNormKeywords, maskPadding: "use_mask" },
  needs: ["maskPadding", "unbiasedVariance"],
  ignores: ["unbiasedVariance"],
});

const initials = { scaleInit: "gamma", biasInit: "beta" };

export const norm: Family = {
  functions: {
    normalize: [
      native("rf.normalize", {
        keywords: { axis: "axis", epsilon: "epsilon" },
        unless: ["dynamic"],
      }),
    ],
  },
  classes: {
    LayerNorm: [{ make: native("rf.LayerNorm", { keywords: { epsilon: "eps" } }) }],
    BatchNorm: [
      { make: initializing(masked, initials), type: "rf.BatchNorm", forward: maskedCall, weights },
      { make: initializing(fused, initials), type: "rf.BatchNorm", weights },
      { make: supported("BatchNorm"), weights },
    ],
  },
};
