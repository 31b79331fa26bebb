import type { Tensor } from "@tensorflow/tfjs-core";
import { tf } from "../backend";
import { runNet } from "../legacy";
import type { InputValue, Net, NetVariable, RunResult } from "../legacy/net";
import type { LabelledArray, Values } from "./arrays";
import type { Dropout, Outcome, Trial, Weights } from "./trial";

export function toTensor({ values, axes }: LabelledArray): Tensor {
  const dtype =
    values instanceof Float32Array ? "float32" : values instanceof Int32Array ? "int32" : "bool";
  return tf.tensor(
    values,
    axes.map((axis) => axis.size),
    dtype,
  );
}

/** A copy: some back ends hand out the memory that they go on using. */
export function readBack(tensor: Tensor): Values {
  return tensor.dataSync().slice();
}

/** Runs the old graph, and holds its weights on the device from trial to trial. */
export class OldSide {
  private readonly tensors = new Map<string, Tensor>();
  private weights?: Weights;

  constructor(private readonly net: Net) {}

  run(trial: Trial, keepLayers = true): Outcome {
    let outcome: Outcome | undefined;
    const dropouts: Dropout[] = [];
    tf.tidy(() => {
      const result = runNet(this.net, {
        weights: (variable) => this.tensorOf(variable, trial.weights),
        inputs: inputValues(trial),
        search: trial.search,
        keepLayers,
        onDropout: (dropout) => dropouts.push(dropout),
      });
      outcome = { ...this.read(result), dropouts };
    });
    return outcome as Outcome;
  }

  /** The gradients of `objective` for the variables that it depends on. */
  gradients(trial: Trial, objective: (result: RunResult) => Tensor): Map<string, Float32Array> {
    const gradients = new Map<string, Float32Array>();
    const variables = [...this.net.variables.values()].filter((variable) => variable.trainable);
    if (variables.length === 0) return gradients;
    const values = variables.map((variable) => this.tensorOf(variable, trial.weights));
    tf.tidy(() => {
      const total = (): Tensor => {
        const weights = (variable: NetVariable): Tensor => this.tensorOf(variable, trial.weights);
        const result = runNet(this.net, { weights, inputs: inputValues(trial) });
        // The tape refuses a function that depends on no variable at all.
        return tf.add(objective(result), tf.mul(tf.sum(values[0]), 0));
      };
      const { grads } = tf.engine().gradients(total, values, undefined, true);
      variables.forEach(({ name }, index) => {
        if (grads[index]) gradients.set(name, readBack(grads[index]) as Float32Array);
      });
    });
    return gradients;
  }

  dispose(): void {
    for (const tensor of this.tensors.values()) tensor.dispose();
    this.tensors.clear();
  }

  private tensorOf(variable: NetVariable, weights: Weights): Tensor {
    if (weights !== this.weights) this.dispose();
    this.weights = weights;
    let tensor = this.tensors.get(variable.name);
    if (!tensor) {
      tensor = tf.keep(tf.tensor(weights(variable), [...variable.shape], "float32"));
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
