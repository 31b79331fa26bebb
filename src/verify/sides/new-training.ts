// One training step of a model, which leaves its parameters as they were.
import { binary } from "../../backend";
import type { Draw, Draws } from "../../backend/draws";
import type { Net } from "../../legacy/net";
import * as nn from "../../nn";
import { drawingFrom } from "../../nn/core/draws";
import type { Outcome } from "../trials/trial";
import { gradientsOf, objective, readBack } from "./device-arrays";
import { recording } from "./drawn";
import { axesOf } from "./model-tensors";
import { drawnForParameter, type ParameterMap } from "./parameter-sources";

export interface Pass {
  readonly result: ReadonlyMap<string, nn.Tensor>;
  readonly losses: ReadonlyMap<string, nn.Loss>;
}

export interface TrainedModel {
  readonly net: Net;
  readonly map: ParameterMap;
  readonly parameters: ReadonlyMap<string, nn.Parameter>;
}

function throughMap(draws: Draws, { net, map, parameters }: TrainedModel): Draws {
  const names = new Map<unknown, string>([...parameters].map(([name, own]) => [own, name]));
  return (draw) =>
    drawnForParameter(net, map.parameters.get(names.get(draw.weight) ?? ""), draw, draws);
}

function objectiveOf(
  { net, parameters }: TrainedModel,
  { result, losses }: Pass,
): nn.Tensor["raw"] {
  const trainable = [...parameters.values()].filter((parameter) => parameter.trainable);
  const total = nn.totalLoss({ parameters: () => trainable }, losses).raw;
  if ([...losses.values()].some(({ scale }) => scale !== 0)) return total;
  const outputs = net.outputs.flatMap(({ path }) => result.get(path) ?? []);
  const values = outputs.map((output) => ({ tensor: output.raw, axes: axesOf(output) }));
  return binary("add", total, objective([], values));
}

/** `read` copies the outputs and losses off the device. To be called within `nn.scope`. */
export function trainModel<Read extends Outcome>(
  model: TrainedModel,
  given: Draws,
  forward: () => Pass["result"],
  read: (pass: Pass) => Read,
): Read {
  const all = [...model.parameters];
  const before = new Map<string, Float32Array>();
  for (const [name, parameter] of all) {
    parameter.beforeAssign = () => {
      if (!before.has(name)) before.set(name, readBack(parameter.variable) as Float32Array);
    };
  }
  const trainable = all.filter(([, parameter]) => parameter.trainable);
  const drawn: Draw[] = [];
  const draws = recording(throughMap(given, model), drawn);
  const statistics = new Map<string, Float32Array>();
  let outcome: Read | undefined;
  try {
    const gradients = gradientsOf(
      new Map(trainable.map(([name, { variable }]) => [name, variable])),
      () => {
        const pass = drawingFrom(draws, () => nn.training(() => nn.collectLosses(forward)));
        const sum = objectiveOf(model, pass);
        outcome = { ...read(pass), objective: sum.dataSync()[0] };
        return sum;
      },
    );
    return { ...(outcome as Read), gradients, statistics, drawn };
  } finally {
    for (const [name, parameter] of all) {
      parameter.beforeAssign = undefined;
      const values = before.get(name);
      if (!values) continue;
      statistics.set(name, readBack(parameter.variable) as Float32Array);
      parameter.adopt(values);
    }
  }
}
