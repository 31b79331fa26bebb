// Hands each call of nn that a model makes to the rule that writes it as layers.
import * as nn from "../nn";
import { context } from "../nn/core/context";
import type { HostInts } from "../nn/core/host";
import type { Interceptor } from "../nn/core/intercept";
import type { Layer } from "./layers";
import { historyRule, selfAttentionRule } from "./rules/attention";
import { cellRule, cellRules } from "./rules/cells";
import { runCond } from "./rules/cond";
import { convRules } from "./rules/conv";
import { elementwiseRules } from "./rules/elementwise";
import * as loops from "./rules/loop";
import { lossRules, type Scoring, scorings } from "./rules/losses";
import {
  batchNormRule,
  convRule,
  layerNormRule,
  linearRule,
  type ModuleRule,
} from "./rules/modules";
import { isDynamic, type Rule } from "./rules/rule";
import { shapeRules } from "./rules/shapes";
import { lengthLayer, sourceRules } from "./rules/sources";
import { maskRules } from "./rules/spec-augment";
import { Refusal, type Tracer } from "./tracer";

const primitiveRules = new Map<string, Rule>(
  Object.entries({
    ...elementwiseRules,
    ...sourceRules,
    ...shapeRules,
    ...convRules,
    ...cellRules,
    ...lossRules,
    ...maskRules,
  }),
);

/** By exact class: a subclass may compute something else. */
const moduleRules = new Map<unknown, ModuleRule<never, never>>([
  [nn.Linear, linearRule],
  [nn.Embedding, linearRule],
  [nn.Conv, convRule],
  [nn.LayerNorm, layerNormRule],
  [nn.BatchNorm, batchNormRule],
  [nn.LSTM, cellRule],
  [nn.ZoneoutLSTM, cellRule],
  [nn.GRU, cellRule],
  [nn.SelfAttention, selfAttentionRule],
  [nn.CausalSelfAttention, selfAttentionRule],
]);

/** The function that the model called, with the step of it that fails if that is another. */
function describeCall(tracer: Tracer, step: string): string {
  const [outermost = step] = tracer.functions;
  return outermost === step ? `nn.${step}` : `nn.${outermost} (its ${step})`;
}

function runPrimitive(
  tracer: Tracer,
  [name, inputs, options]: [string, nn.Tensor[], Record<string, unknown>],
  proceed: () => unknown,
): unknown {
  const rule = primitiveRules.get(name);
  if (!rule) throw new Refusal(describeCall(tracer, name), "RETURNN has no layer for it here.");
  const { from: old, to } = options as { from: nn.Dim; to: nn.Dim };
  // Two dims may be of one size in real data, and not in that of the trace.
  const keepsLengths = name === "replaceDim" && isDynamic(to) && tracer.definerOf(to);
  const result = keepsLengths
    ? tracer.untraced(() => nn.zeros(inputs[0].dims.with(inputs[0].axisOf(old), to), inputs[0]))
    : (tracer.untraced(proceed) as nn.Tensor | nn.Tensor[]);
  const outputs = [result].flat();
  const from = inputs.map((x) => tracer.layerOf(x));
  const written = [rule({ tracer, inputs, from, options, outputs })].flat();
  const traced = outputs.map((y, at) => {
    const own = written[at];
    return tracer.bind(y, own instanceof nn.Tensor ? tracer.layerOf(own) : own);
  });
  return Array.isArray(result) ? traced : traced[0];
}

export function interceptorFor(tracer: Tracer): Interceptor {
  const hostLengths = new WeakMap<HostInts, Layer>();
  let hasAskedForMode = false;

  const handlers: Record<string, (details: never, proceed: () => unknown) => unknown> = {
    primitive(details: Parameters<typeof runPrimitive>[1], proceed) {
      hasAskedForMode = false;
      return runPrimitive(tracer, details, proceed);
    },

    composite([name, inputs, options]: [string, nn.Tensor[], Scoring["options"]?], proceed) {
      tracer.functions.push(name);
      try {
        const result = proceed();
        if (options && result instanceof nn.Tensor) scorings.set(result, { name, inputs, options });
        return result;
      } finally {
        tracer.functions.pop();
      }
    },

    module([module, args]: [nn.Module, never], forward) {
      const rule = tracer.settings.unfolded.has(module)
        ? undefined
        : moduleRules.get(module.constructor);
      return rule?.(tracer, module as never, args, forward) ?? forward();
    },

    read([x]: [nn.Tensor]) {
      const [within] = tracer.functions;
      throw new Refusal(
        within ? `nn.${within}, which reads values in JavaScript,` : `reading ${x} in JavaScript`,
        "A net dict computes with tensors only. To choose by value, use nn.where or nn.Cond.",
      );
    },

    toHostInts([x]: [nn.Tensor], proceed) {
      const ints = tracer.untraced(proceed) as HostInts;
      hostLengths.set(ints, tracer.layerOf(x));
      // Any lengths will do, but the made-up inputs may give none at all.
      ints.values.forEach((length, at) => (ints.values[at] = Math.max(1, length)));
      return ints;
    },

    dimWithLengths([ints]: [HostInts], proceed) {
      const [dim, lengths] = [proceed() as nn.Dim, hostLengths.get(ints)];
      if (lengths) tracer.lengthsOf.set(dim, () => lengths);
      return dim;
    },

    standIn([dim, source]: [nn.Dim, nn.Dim], proceed) {
      tracer.lengthsOf.set(dim, () => lengthLayer(tracer, source));
      return proceed();
    },

    isTraining(_, proceed) {
      hasAskedForMode = true;
      return proceed();
    },

    cond([condition, ...branches]: [nn.Tensor | boolean, () => unknown, () => unknown], proceed) {
      if (condition instanceof nn.Tensor) return runCond(tracer, condition, branches);
      // A wrong guess shows when the trace of training is compared with this one.
      if (!hasAskedForMode) return proceed();
      const flag = nn.trainFlag();
      return runCond(tracer, condition === context.isTraining ? flag : flag.not(), branches);
    },

    decide([x, axis, lengthNormalization]: [nn.Tensor, nn.Dim | undefined, boolean]) {
      const options = {
        from: tracer.layerOf(x),
        length_normalization: lengthNormalization || undefined,
      };
      const y = tracer.bind(x, tracer.add("decide", options));
      return axis ? [y, axis] : y;
    },

    requireBeam() {
      throw new Refusal("computing with the scores or hypotheses of a beam");
    },

    history: (details: Tail<typeof historyRule>) => historyRule(tracer, ...details),
    choice: (details: Tail<typeof loops.choice>) => loops.choice(tracer, ...details),
    "loop.run": (details: Tail<typeof loops.runLoop>) => loops.runLoop(tracer, ...details),
    "loop.step": (details: Tail<typeof loops.stepNumber>) => loops.stepNumber(tracer, ...details),
    "loop.unstack": (details: Tail<typeof loops.unstack>) => loops.unstack(tracer, ...details),
    "loop.end": (details: Tail<typeof loops.end>) => loops.end(tracer, ...details),
    "loop.previousLabel": (details: Tail<typeof loops.previousLabel>) =>
      loops.previousLabel(tracer, ...details),
  };

  return (name, details, proceed) => {
    if (!Object.hasOwn(handlers, name)) throw new Refusal(`nn.${name}`);
    return handlers[name](details as never, proceed);
  };
}

type Tail<F> = F extends (tracer: Tracer, ...rest: infer Rest) => unknown ? Rest : never;
