// Stands in for each call of nn that a model makes, and records it.
import * as nn from "../../nn";
import { context } from "../../nn/core/context";
import type { HostInts } from "../../nn/core/host";
import type { Interceptor } from "../../nn/core/intercept";
import { recordCond } from "./cond";
import * as loops from "./loop";
import type { Recorder } from "./recorder";
import { Refusal } from "./refusal";

function recordPrimitive(
  recorder: Recorder,
  [name, inputs, options]: [string, nn.Tensor[], Record<string, unknown>],
  proceed: () => unknown,
): unknown {
  const { from, to } = options as { from: nn.Dim; to: nn.Dim };
  // Two dims may be of one size in real data, and not in that of the trace.
  const keepsLengths = name === "replaceDim" && to.kind !== "batch" && recorder.hasMet(to);
  const result = recorder.untraced(() =>
    keepsLengths
      ? nn.zeros(inputs[0].dims.with(inputs[0].axisOf(from), to), inputs[0])
      : (proceed() as nn.Tensor | nn.Tensor[]),
  );
  const outputs = [result].flat().map((y) => recorder.copy(y));
  recorder.add({ kind: "primitive", name, inputs, options, outputs });
  return Array.isArray(result) ? outputs : outputs[0];
}

function recordModule(
  recorder: Recorder,
  module: nn.Module,
  args: unknown[],
  forward: () => unknown,
): unknown {
  const outer = recorder.modulePath;
  recorder.modulePath = recorder.settings.moduleNames.get(module) ?? outer;
  try {
    const [result, body] =
      module.constructor === nn.BatchNorm
        ? [recorder.copy(args[0] as nn.Tensor)]
        : recorder.body(forward);
    recorder.add({ kind: "module", module, args, result, body });
    return result;
  } catch (error) {
    if (error instanceof Refusal) error.modulePath ??= recorder.modulePath;
    throw error;
  } finally {
    recorder.modulePath = outer;
  }
}

export function interceptorFor(recorder: Recorder): Interceptor {
  const hostLengths = new WeakMap<HostInts, nn.Tensor>();
  let hasAskedForMode = false;

  const handlers: Record<string, (details: never, proceed: () => unknown) => unknown> = {
    primitive(details: Parameters<typeof recordPrimitive>[1], proceed) {
      hasAskedForMode = false;
      return recordPrimitive(recorder, details, proceed);
    },

    composite([name, inputs, options]: [string, nn.Tensor[], object?], proceed) {
      recorder.functions.push(name);
      const [result, body] = recorder.body(() => {
        try {
          return proceed();
        } finally {
          recorder.functions.pop();
        }
      });
      recorder.add({ kind: "function", name, inputs, options, result, body });
      return result;
    },

    module: ([module, args]: [nn.Module, unknown[]], forward) =>
      recordModule(recorder, module, args, forward),

    read([x]: [nn.Tensor]) {
      const [within] = recorder.functions;
      throw new Refusal(
        within ? `nn.${within}, which reads values in JavaScript,` : `reading ${x} in JavaScript`,
        "An exported model computes with tensors only. To choose by value, use nn.where or nn.Cond.",
      );
    },

    toHostInts([x]: [nn.Tensor], proceed) {
      const ints = recorder.untraced(proceed) as HostInts;
      hostLengths.set(ints, x);
      // Any lengths will do, but the made-up inputs may give none at all.
      ints.values.forEach((length, at) => (ints.values[at] = Math.max(1, length)));
      return ints;
    },

    dimWithLengths([ints]: [HostInts], proceed) {
      const [dim, lengths] = [proceed() as nn.Dim, hostLengths.get(ints)];
      if (lengths) recorder.add({ kind: "dim", dim, lengths });
      return dim;
    },

    standIn([dim, lengths]: [nn.Dim, nn.Dim], proceed) {
      recorder.add({ kind: "dim", dim, lengths });
      return proceed();
    },

    isTraining(_, proceed) {
      hasAskedForMode = true;
      return proceed();
    },

    cond([condition, ...branches]: [nn.Tensor | boolean, () => unknown, () => unknown], proceed) {
      if (condition instanceof nn.Tensor) return recordCond(recorder, condition, branches);
      // A wrong guess shows when the trace of training is compared with this one.
      if (!hasAskedForMode) return proceed();
      const flag = nn.trainFlag();
      return recordCond(recorder, condition === context.isTraining ? flag : flag.not(), branches);
    },

    decide([x, axis, lengthNormalization]: [nn.Tensor, nn.Dim | undefined, boolean]) {
      const result = recorder.copy(x);
      recorder.add({ kind: "decide", x, lengthNormalization, result });
      return axis ? [result, axis] : result;
    },

    requireBeam([caller]: [string]) {
      throw new Refusal(`nn.${caller}, which computes with the scores or hypotheses of a beam,`);
    },

    onlyInSearch: (_, proceed) => (recorder.settings.withoutSearchOnly ? {} : proceed()),

    history: (details: Tail<typeof loops.history>) => loops.history(recorder, ...details),
    choice: (details: Tail<typeof loops.choice>) => loops.choice(recorder, ...details),
    "loop.parallel": () => false,
    "loop.run": (details: Tail<typeof loops.run>) => loops.run(recorder, ...details),
    "loop.step": (details: Tail<typeof loops.step>) => loops.step(recorder, ...details),
    "loop.unstack": (details: Tail<typeof loops.unstack>) => loops.unstack(recorder, ...details),
    "loop.end": ([loop, condition, includeEos]: [nn.Loop, nn.Tensor, boolean?]) =>
      recorder.add({ kind: "end", loop, condition, includeEos }),
    "loop.previousLabel": (details: Tail<typeof loops.previousLabel>) =>
      loops.previousLabel(recorder, ...details),
  };

  return (name, details, proceed) => {
    if (!Object.hasOwn(handlers, name)) throw new Refusal(`nn.${name}`);
    return handlers[name](details as never, proceed);
  };
}

export type Tail<F> = F extends (recorder: Recorder, ...rest: infer Rest) => unknown ? Rest : never;
