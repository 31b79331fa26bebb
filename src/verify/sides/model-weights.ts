import type { Net } from "../../legacy/net";
import { type Allocate, BufferPool } from "../../weights/buffer-pool";
import { unsetArray } from "../../weights/host-array";
import { applySteps } from "../../weights/steps";
import type { WeightSource } from "../../weights/weight-source";
import { changedVariables, type Weights } from "../trials/trial";
import type { ParameterMap } from "./parameter-sources";
import type { Runner, ValuesOf } from "./runner";
import { openWeightsFor } from "./stored-weights";

/** Gives a model each trial's weights, converting only those that it does not hold yet. */
export class ModelWeights {
  private held?: Weights;

  constructor(
    private readonly net: Net,
    private readonly model: Runner,
    private readonly map: ParameterMap,
    /** A safetensors file for the model to take in place of any trial's weights. */
    private readonly file?: string,
  ) {}

  async give(weights: Weights): Promise<void> {
    const { map, model, file } = this;
    if (weights === this.held || model.lacks.weights) return;
    const changed = changedVariables(this.held, weights);
    this.held = weights;
    const isNew = (name: string): boolean => !map.parameters.has(name);
    if (file !== undefined) {
      const stored = openWeightsFor(model.parameterShapes(), file, isNew);
      try {
        return await model.assign(...stored.assignment);
      } finally {
        stored.close();
      }
    }
    if (!changed) return model.assign(this.converted(weights), isNew);
    const names = [...model.parameterShapes().keys()].filter(
      (name) =>
        !isNew(name) && changed.includes((map.parameters.get(name) as WeightSource).variable),
    );
    return model.reassign(names, this.converted(weights));
  }

  async free(): Promise<void> {
    this.held = undefined;
    await this.model.dispose();
  }

  private converted(weights: Weights): ValuesOf {
    const pool = new BufferPool();
    return (name, lent) => {
      const { variable, steps = [] } = this.map.parameters.get(name) as WeightSource;
      const shape = [...(this.net.variables.get(variable)?.shape ?? [])];
      if (steps.every(({ op }) => op === "reshape"))
        return weights({ name: variable, shape }, lent);
      pool.reclaim();
      const source = unsetArray("float32", shape, pool.allocate);
      const values = weights({ name: variable, shape }, source.values as Float32Array);
      const inLent: Allocate = () => new Uint8Array(lent.buffer as ArrayBuffer, lent.byteOffset);
      return applySteps({ ...source, values }, steps, pool.allocate, inLent).values as Float32Array;
    };
  }
}
