// What a plain trace records otherwise: see `RecorderSettings.plain`.
import * as nn from "../../nn";
import type { Interceptor } from "../../nn/core/intercept";
import { mapState } from "../../nn/core/state";
import { interceptorFor, type Tail } from "./intercept";
import { plainHistory } from "./plain-history";
import type { Recorder } from "./recorder";

type Handler = (details: never, proceed: () => unknown, record: () => unknown) => unknown;

/** A function of nn has read values in JavaScript. */
class Opaque extends Error {}

export function plainInterceptorFor(recorder: Recorder): Interceptor {
  const usual = interceptorFor(recorder);
  /** The scalars that are the same in every run outside training. */
  const settled = new WeakSet<nn.Tensor>();
  const runsOnce = (loop?: nn.Loop): boolean =>
    loop !== undefined && loop.axis !== nn.singleStepDim;
  const unlessRunOnce: Handler = ([loop]: [nn.Loop], proceed, record) =>
    runsOnce(loop) ? proceed() : record();
  const asUsual: Handler = (_, proceed) => proceed();
  /** No writer has a rule for it, so it is refused if an output needs it. */
  const opaque = (name: string, inputs: nn.Tensor[], outputs: nn.Tensor[]): void =>
    recorder.add({ kind: "primitive", name, inputs, options: {}, outputs });

  const handlers: Record<string, Handler> = {
    primitive([name, inputs]: [string, nn.Tensor[]], _, record) {
      const { beam } = recorder;
      if (beam && name === "beamScores")
        beam.scores = new Float32Array(nn.batchDim.size * beam.size);
      const result = record();
      const isSource = name === "trainFlag" || name === "constant";
      const follows = inputs.length > 0 && inputs.every((x) => settled.has(x));
      if ((isSource || follows) && result instanceof nn.Tensor && result.dims.length === 0)
        settled.add(result);
      return result;
    },

    read(_, __, record) {
      if (recorder.functions.length > 0) throw new Opaque();
      return record();
    },

    composite([name, inputs]: [string, nn.Tensor[]], proceed, record) {
      try {
        return record();
      } catch (error) {
        if (!(error instanceof Opaque)) throw error;
      }
      const outputs: nn.Tensor[] = [];
      const result = mapState(recorder.untraced(proceed) as nn.State, (y) => {
        outputs.push(recorder.copy(y));
        return outputs[outputs.length - 1];
      });
      opaque(name, inputs, outputs);
      return result;
    },

    cond([condition, ...branches]: [nn.Tensor | boolean, ...(() => unknown)[]], proceed, record) {
      if (typeof condition === "boolean") return proceed();
      if (!settled.has(condition)) return record();
      return branches[recorder.untraced(() => condition.item()) ? 0 : 1]();
    },

    requireBeam([caller]: [string], proceed, record) {
      return caller === "beamScores" || caller === "expectedLoss" ? proceed() : record();
    },

    forceChoice(_, proceed) {
      // The label is the given one in any case, so only a search need be refused.
      if (proceed()) opaque("forceChoice", [], []);
      return undefined;
    },

    choice: ([, { loop }]: [nn.Tensor, nn.ChoiceOptions], proceed, record) =>
      runsOnce(loop) ? proceed() : record(),
    history: (details: Tail<typeof plainHistory>) => plainHistory(recorder, ...details),
    decide: asUsual,
    jointLabel: asUsual,
    "loop.parallel": asUsual,
    "loop.run": unlessRunOnce,
    "loop.end": unlessRunOnce,
    "loop.previousLabel": unlessRunOnce,
  };

  return (name, details, proceed) => {
    const record = (): unknown => usual(name, details, proceed);
    return Object.hasOwn(handlers, name)
      ? handlers[name](details as never, proceed, record)
      : record();
  };
}
