import type { Tensor } from "@tensorflow/tfjs-core";
import { tf, written } from "../../backend";
import type { Draws } from "../../backend/draws";
import { runNet } from "../../legacy";
import type { Variable } from "../../legacy/graph/variable";
import type { Net } from "../../legacy/net";
import type { InputValue, RunOptions, RunResult } from "../../legacy/run/options";
import { scope } from "../../nn/core/scope";
import type { Values } from "../checks/arrays";
import { changedVariables, type Outcome, type Trial, type Weights } from "../trials/trial";
import { boundFunctions } from "./bound-functions";
import { gradientsOf, objective, readBack, toTensor } from "./device-arrays";
import { trainOldGraph } from "./old-training";

/** Runs the old graph, and holds its weights on the device from trial to trial. */
export class OldSide {
  private readonly tensors = new Map<string, Tensor>();
  private readonly callBound = boundFunctions();
  private weights?: Weights;

  constructor(
    private readonly net: Net,
    /** For what is random outside training too. */
    private readonly forwardDraws?: Draws,
  ) {}

  static runOnce(net: Net, trial: Trial, forwardDraws?: Draws): Outcome {
    const old = new OldSide(net, forwardDraws);
    try {
      return old.run(trial);
    } finally {
      old.dispose();
    }
  }

  run(trial: Trial): Outcome {
    let outcome: Outcome | undefined;
    // Within a scope of nn, what a bound function computes stays on the device.
    scope(() => {
      const options: RunOptions = {
        weights: (variable) => this.tensorOf(variable, trial.weights),
        inputs: inputValues(trial),
        callBound: this.callBound,
        forwardDraws: this.forwardDraws,
        kept: trial.earlier && new Map(),
      };
      for (const inputs of trial.earlier ?? [])
        runNet(this.net, { ...options, inputs: inputValues({ ...trial, inputs }) });
      const { search, training, onUpdate, onNode } = trial;
      outcome = training
        ? trainOldGraph(this.net, options, training, (result) => this.read(result))
        : this.read(runNet(this.net, { ...options, search, keepLayers: true, onUpdate, onNode }));
    });
    const gradients = trial.gradients && scope(() => this.gradients(trial));
    return { ...(outcome as Outcome), ...(gradients && { gradients }) };
  }

  private gradients(trial: Trial): Map<string, Float32Array> {
    const { net } = this;
    const weights = (variable: Variable): Tensor => this.tensorOf(variable, trial.weights);
    const trainable = [...net.variables.values()].filter((variable) => variable.trainable);
    return gradientsOf(
      new Map(trainable.map((variable) => [variable.name, weights(variable)])),
      () => {
        const { layers, losses } = runNet(net, {
          weights,
          inputs: inputValues(trial),
          callBound: this.callBound,
          forwardDraws: this.forwardDraws,
        });
        const scaled = net.losses.flatMap(({ name, scale }) => {
          const loss = losses.get(name);
          return loss ? { sum: loss.sum, scale } : [];
        });
        return objective(
          scaled,
          net.outputs.flatMap(({ path }) => layers.get(path) ?? []),
        );
      },
    );
  }

  dispose(): void {
    for (const tensor of this.tensors.values()) tensor.dispose();
    this.tensors.clear();
  }

  private tensorOf(variable: Variable, weights: Weights): Tensor {
    if (weights !== this.weights) {
      for (const name of changedVariables(this.weights, weights) ?? [...this.tensors.keys()]) {
        this.tensors.get(name)?.dispose();
        this.tensors.delete(name);
      }
    }
    this.weights = weights;
    let tensor = this.tensors.get(variable.name);
    if (!tensor) {
      tensor = tf.keep(written(variable.shape, (lent) => weights(variable, lent)));
      this.tensors.set(variable.name, tensor);
    }
    return tensor;
  }

  private read({ layers, losses, beams }: RunResult): Outcome {
    const scales = new Map(this.net.losses.map((loss) => [loss.name, loss.scale]));
    const copies = new Map<object, Values>();
    const arrays = [...layers].map(([path, { tensor, axes }]) => {
      const values = copies.get(tensor.dataId) ?? readBack(tensor);
      copies.set(tensor.dataId, values);
      return [path, { values, axes }] as const;
    });
    const lossValues = [...losses].map(([name, loss]) => {
      const sum = loss.sum.dataSync()[0];
      return [name, { sum, normalized: sum / loss.normalizer, scale: scales.get(name) }] as const;
    });
    return { layers: new Map(arrays), losses: new Map(lossValues), beams };
  }
}

function inputValues(trial: Trial): Map<string, InputValue> {
  return new Map(
    [...trial.inputs].map(([key, array]) => {
      const lengths = array.axes.flatMap((axis) => (axis.lengths ? [axis.lengths] : []));
      return [key, { tensor: toTensor(array), lengths }];
    }),
  );
}
