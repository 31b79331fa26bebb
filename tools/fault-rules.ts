// Faults in code that scoring a batch with its targets never runs.
import ts from "typescript";
import { callOf, computes, methodOf, optionOf, replacing, text, withOption } from "./fault-syntax";
import type { Mutator } from "./fault-syntax";

export const pathMutators: Record<string, Mutator> = {
  "without targets"(node) {
    if (!ts.isIfStatement(node) || !/instanceof nn\.Tensor/.test(text(node.expression))) return [];
    const result = ts.isReturnStatement(node.thenStatement) && node.thenStatement.expression;
    if (!result) return [];
    const changes = ["() => []", "([name, y]) => [[name, y.mul(1.05)]]"];
    const changed = [0, -1].flatMap((at) =>
      changes.map((change) => `withOutput(${text(result)}, ${at}, ${change})`),
    );
    return [...replacing(node, ";"), ...replacing(result, ...changed)];
  },
  ending(node) {
    const { method, args } = methodOf(node);
    if (method === "end") {
      const includesEos = optionOf(node, "includeEos") ?? false;
      return [
        ...replacing(node, "undefined", withOption(node, `includeEos: !${includesEos}`)),
        ...replacing(args[0], `${text(args[0])}.and(false)`, text(args[0]).replace(/\b0\b/, "1")),
      ];
    }
    const limit = callOf(node)?.callee === "nn.Loop" && optionOf(node, "maxSteps");
    const limits = limit
      ? ["add(1)", "sub(1)", "mul(2)"].map((change) => `${limit}.${change}`)
      : [];
    return replacing(node, ...limits.map((other) => withOption(node, `maxSteps: ${other}`)));
  },
  search(node) {
    const callee = callOf(node)?.callee;
    if (callee !== "nn.beamSearch" && callee !== "nn.choice") return [];
    const options = [
      `lengthNormalization: !${optionOf(node, "lengthNormalization") ?? true}`,
      "lengthNormalizationExponent: 0.7",
      "lengthNormalizationExponent: 1.1",
      "beamSize: 2",
    ];
    return replacing(node, ...options.map((option) => withOption(node, option)));
  },
};

/** These show only with `--gradients`. */
export const trainingMutators: Record<string, Mutator> = {
  dropout(node) {
    const call = callOf(node);
    if (call?.callee !== "nn.dropout") return [];
    const [source, rate] = [text(call.args[0]), optionOf(node, "rate")];
    return replacing(
      node,
      source,
      withOption(node, `rate: 1.5 * ${rate}`),
      withOption(node, `axis: ${source}.dims`),
    );
  },
  "training setting"(node) {
    if (callOf(node)?.callee === "nn.BatchNorm") {
      const options = ["momentum: 0.5", "delayUpdate: true"];
      return replacing(node, ...options.map((option) => withOption(node, option)));
    }
    if (!ts.isBinaryExpression(node) || !text(node.left).endsWith(".weightDecay")) return [];
    const frozen = `(${text(node)}, ${text(node.left).replace("weightDecay", "trainable")} = false)`;
    return [...replacing(node.right, "0", `2 * ${text(node.right)}`), ...replacing(node, frozen)];
  },
  "stopped gradient"(node) {
    const { method, args } = methodOf(node);
    if (method !== "forward" || !computes(node) || args.length === 0) return [];
    return replacing(args[0], `nn.stopGradient(${text(args[0])})`);
  },
};
