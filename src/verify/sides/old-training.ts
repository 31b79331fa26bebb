// One training step of the old graph.
import type { Tensor } from "@tensorflow/tfjs-core";
import { binary, tf, unary } from "../../backend";
import type { Draw, Draws } from "../../backend/draws";
import { runNet } from "../../legacy";
import type { Variable } from "../../legacy/graph/variable";
import type { Net } from "../../legacy/net";
import type { RunOptions, RunResult } from "../../legacy/run/options";
import { drawingFrom } from "../../nn/core/draws";
import { training } from "../../nn/training/steps";
import type { Outcome } from "../trials/trial";
import { gradientsOf, objective, total } from "./device-arrays";
import { recording } from "./drawn";

function penaltyOf(variables: readonly Variable[], weights: RunOptions["weights"]): Tensor {
  return variables
    .filter(({ l2 }) => l2 !== 0)
    .map((variable) =>
      binary("mul", total(unary("square", weights(variable))), tf.scalar(variable.l2)),
    )
    .reduce((sum, term) => binary("add", sum, term), tf.scalar(0));
}

function lossesOf(net: Net, { layers, losses }: RunResult): Tensor {
  const scaled = net.losses.flatMap(({ name, scale, trainsNormalized }) => {
    const loss = losses.get(name);
    if (!loss || scale === 0) return [];
    return { sum: loss.sum, scale: trainsNormalized ? scale / loss.normalizer : scale };
  });
  return objective(
    scaled,
    net.outputs.flatMap(({ path }) => layers.get(path) ?? []),
  );
}

/** `read` copies the outputs and losses off the device. To be called within `nn.scope`. */
export function trainOldGraph(
  net: Net,
  options: RunOptions,
  given: Draws,
  read: (result: RunResult) => Outcome,
): Outcome {
  const { weights } = options;
  const variables = [...net.variables.values()];
  const trainable = variables.filter((variable) => variable.trainable);
  const drawn: Draw[] = [];
  const draws = recording(given, drawn);
  const statistics = new Map<string, Float32Array>();
  const onUpdate: RunOptions["onUpdate"] = ({ name }, values) => void statistics.set(name, values);
  let outcome: Outcome | undefined;
  const gradients = gradientsOf(
    new Map(trainable.map((variable) => [variable.name, weights(variable)])),
    () => {
      // A function from --bind is nn code, and trains too.
      const result = drawingFrom(draws, () =>
        training(() => runNet(net, { ...options, training: draws, onUpdate })),
      );
      const sum = binary("add", lossesOf(net, result), penaltyOf(trainable, weights));
      outcome = { ...read(result), objective: sum.dataSync()[0] };
      return sum;
    },
  );
  const frozen = variables.filter((variable) => !variable.trainable);
  const frozenPenalty = penaltyOf(frozen, weights).dataSync()[0];
  return { ...(outcome as Outcome), gradients, statistics, drawn, frozenPenalty };
}
