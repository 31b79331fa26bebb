/** Random numbers, losses and gradients. */
import { callOf } from "../syntax";
import { type Family, literalOf, native, type Rule } from "./rule";

const estimateTypes: Partial<Record<string, string>> = { logits: "logits", logProbs: "log-probs" };

/** Of probabilities, `rf.cross_entropy` takes a log that has no floor. */
const crossEntropy: Rule = ({ args: [estimate, target], options, has, print }) => {
  const type = estimateTypes[String(literalOf(options.get("from")) ?? "logits")];
  const isPlain = [...options.keys()].every((key) => key === "axis" || key === "from");
  if (!type || !isPlain || !options.has("axis") || has("lacksLabels") || has("broadcasts"))
    return undefined;
  return callOf("rf.cross_entropy", [
    `estimated=${print(estimate).text}`,
    `target=${print(target).text}`,
    `axis=${print(options.get("axis")!).text}`,
    `estimated_type="${type}"`,
  ]);
};

const dropout = native("rf.dropout", {
  positional: ["rate"],
  keywords: { axis: "axis", onForward: "on_forward" },
  unless: ["inSteps"],
});

export const training: Family = {
  functions: {
    crossEntropy: [crossEntropy],
    dropout: [dropout],
    randomUniform: [native("rf.random_uniform", { keywords: { min: "minval", max: "maxval" } })],
    randomNormal: [native("rf.random_normal", { keywords: { mean: "mean", stddev: "stddev" } })],
    randomTruncatedNormal: [native("rf.random_truncated_normal")],
    stopGradient: [native("rf.stop_gradient")],
    scaleGradient: [native("rf.scaled_gradient")],
  },
};
