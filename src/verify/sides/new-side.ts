import { written } from "../../backend";
import { LegacyLayer } from "../../bridge/make-layer";
import { fileOrder, lengthsOf } from "../../data/results/tensors";
import type { Net } from "../../legacy/net";
import type { Hypothesis } from "../../legacy/run/options";
import * as nn from "../../nn";
import { observe, type Observer } from "../../nn/core/primitive";
import { drawingFrom } from "../../nn/core/draws";
import { forwardDraws } from "../trials/seeded-draws";
import { quote } from "../../support/problems";
import type { LabelledArray } from "../checks/arrays";
import type { Trial } from "../trials/trial";
import { type Start, startOfParameter } from "../checks/initial-checks";
import { positionOfError } from "./compile";
import { gradientsOf, objective } from "./device-arrays";
import { ModelFile, type Stream } from "./model-file";
import { axesOf, toArray } from "./model-tensors";
import { type Pass, trainModel } from "./new-training";
import type { ParameterMap } from "./parameter-sources";
import type { ModelOutcome, Origin, ParameterSettings, Runner, ValuesOf } from "./runner";
import { stateName } from "../../legacy/run/kept-state";

/** From a stack deep enough to reach from within nn up to the model's own file. */
function here(): Origin {
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 60;
  const error = new Error();
  Error.stackTraceLimit = limit;
  return () => positionOfError(error);
}

function read({ result, losses }: Pass): ModelOutcome {
  return {
    layers: new Map([...result].map(([path, tensor]) => [path, toArray(tensor)])),
    losses: new Map(
      [...losses].map(([name, { sum, normalized, scale }]) => [
        name,
        { sum: sum.item(), normalized: normalized.item(), scale },
      ]),
    ),
    normalizedLosses: new Map([...losses].map(([name, loss]) => [name, loss.useNormalizedLoss])),
  };
}

/** Runs a TypeScript model in the trials of a verification. */
export class NewSide extends ModelFile implements Runner {
  readonly lacks = {};

  get searches(): boolean {
    return this.defaultSearch !== undefined;
  }

  get wrappedLayers(): number {
    const modules = new Set([...this.model.namedModules()].map(([, module]) => module));
    return [...modules].reduce(
      (count, module) => count + (module instanceof LegacyLayer ? module.layerCount : 0),
      0,
    );
  }

  parameterSettings(): Map<string, ParameterSettings> {
    return new Map(
      [...this.parameters].map(([name, parameter]) => {
        const { shape, trainable, weightDecay, noise, dropout } = parameter;
        const start = (): Start => startOfParameter(parameter);
        return [name, { shape, trainable, weightDecay, noise, dropout, start }];
      }),
    );
  }

  reassign(names: readonly string[], valuesOf: ValuesOf): void {
    for (const name of names) {
      const parameter = this.parameters.get(name);
      parameter?.adoptRaw(written(parameter.shape, (lent) => valuesOf(name, lent)));
    }
  }

  run(net: Net, trial: Trial, map: ParameterMap = { parameters: new Map() }): ModelOutcome {
    return drawingFrom(trial.forwardDraws ?? forwardDraws, () => this.outcome(net, trial, map));
  }

  private outcome(net: Net, trial: Trial, map: ParameterMap): ModelOutcome {
    if (trial.search) {
      return nn.scope(() => {
        const result = this.forward(trial.inputs, true);
        const beside = [...result].filter(
          ([path, tensor]) => !tensor.beamDim || net.searchOutputs.has(path),
        );
        return {
          layers: new Map(beside.map(([path, tensor]) => [path, toArray(tensor)])),
          losses: new Map(),
          normalizedLosses: new Map(),
          beams: this.beams(result, net.search?.layer ?? "output"),
        };
      });
    }
    const [{ parameters }, { training }] = [this, trial];
    const stream = this.streamBefore(net, trial);
    const forward = (): Pass["result"] => this.forward(trial.inputs, false, stream);
    const outcome = nn.scope(() =>
      training
        ? trainModel({ net, map, parameters }, training, forward, read)
        : read(nn.collectLosses(forward)),
    );
    return trial.gradients ? { ...outcome, gradients: this.gradients(net, trial) } : outcome;
  }

  watch(net: Net, trial: Trial, show: (array: LabelledArray, origin?: Origin) => void): void {
    const observer: Observer = ({ inputs, outputs }) => {
      for (const output of outputs) if (!inputs.includes(output)) show(toArray(output), here());
    };
    for (const input of trial.inputs.values()) show(input);
    for (const parameter of this.parameters.values())
      if (parameter.dims.length < 2) show(toArray(parameter));
    drawingFrom(trial.forwardDraws ?? forwardDraws, () => {
      const stream = this.streamBefore(net, trial);
      nn.scope(() => void observe(observer, () => this.forward(trial.inputs, false, stream)));
    });
  }

  /** Each batch in a scope of its own, as in a program that decodes a stream. */
  private streamBefore(net: Net, { earlier }: Trial): Stream | undefined {
    if (!earlier) return undefined;
    const stream = { name: stateName(net) };
    for (const inputs of earlier) nn.scope(() => (this.forward(inputs, false, stream), stream));
    return stream;
  }

  private gradients(net: Net, trial: Trial): Map<string, Float32Array> {
    const trainable = [...this.parameters].filter(([, parameter]) => parameter.trainable);
    return nn.scope(() =>
      gradientsOf(new Map(trainable.map(([name, { raw }]) => [name, raw])), () => {
        const { result, losses } = nn.collectLosses(() => this.forward(trial.inputs));
        const outputs = net.outputs.flatMap(({ path }) => result.get(path) ?? []);
        return objective(
          [...losses.values()].map(({ sum, scale }) => ({ sum: sum.raw, scale })),
          outputs.map((output) => ({ tensor: output.raw, axes: axesOf(output) })),
        );
      }),
    );
  }

  private beams(outputs: ReadonlyMap<string, nn.Tensor>, name: string): Hypothesis[][] | undefined {
    const labels = outputs.get(name);
    if (!labels) return undefined;
    const order = fileOrder(labels);
    // What `decide` leaves is a beam of one hypothesis, which has no dim.
    const [rows, time] = [order.slice(0, -1), order[order.length - 1]];
    const isBeams = ["batch", "batch,beam"].includes(rows.map(({ kind }) => kind).join());
    const lengths = isBeams ? lengthsOf(labels, time) : undefined;
    if (!lengths)
      this.refuse(
        `in a search its output ${quote(name)} has the dims [${order.join(", ")}], not batch, beam and time.`,
      );
    const scores = this.guarded(`its output ${quote(name)} has no scores`, () =>
      nn.beamScores(labels).data(rows),
    );
    const [values, steps] = [labels.data(order), labels.size(time)];
    const hypotheses = lengths.map((length, row) => ({
      labels: [...values.subarray(row * steps, row * steps + length)],
      score: scores[row],
    }));
    const width = hypotheses.length / labels.size(rows[0]);
    return Array.from({ length: labels.size(rows[0]) }, (_, sequence) =>
      hypotheses.slice(sequence * width, (sequence + 1) * width),
    );
  }
}
