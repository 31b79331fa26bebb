// From a TensorFlow checkpoint to the safetensors file of a migrated model.
import { setImmediate } from "node:timers/promises";
import { DraftFile } from "../support/files";
import { InputError, type Problem, quote } from "../support/problems";
import { type Allocate, BufferPool } from "./buffer-pool";
import { elementCount, type HostArray, type LazyArray } from "./host-array";
import type { VariableValues } from "./match";
import { byteLength, safetensorsChunks } from "./safetensors";
import { applySteps, shapeAfterSteps } from "./steps";
import type { VariableShape, WeightSource } from "./weight-source";

export interface Conversion {
  /** Opens the checkpoints, which are to read into what `allocate` gives. */
  readonly open: (allocate: Allocate) => Promise<VariableValues>;
  readonly variables: readonly VariableShape[];
  /** By the new parameter's name. */
  readonly parameters: ReadonlyMap<string, WeightSource>;
  readonly output: string;
  readonly onProgress?: (doneBytes: number, totalBytes: number) => void;
}

export interface ConversionSummary {
  readonly tensors: number;
  readonly values: number;
  /** Optimiser slots and counters. */
  readonly ignored: number;
  readonly notices: readonly Problem[];
}

/** Holds one variable in memory at a time. The output appears whole or not at all. */
export async function convertCheckpoint({
  open,
  variables,
  parameters,
  output,
  onProgress,
}: Conversion): Promise<ConversionSummary> {
  const largest = variables.reduce(
    (most, { shape }) => Math.max(most, byteLength({ shape: [...shape], dtype: "float32" })),
    0,
  );
  const [sources, results] = [new BufferPool(largest), new BufferPool(largest)];
  const match = await open(sources.allocate);
  const shapes = new Map(variables.map(({ name, shape }) => [name, shape]));

  // The parameters that are cut from one variable follow each other, so that it is read once.
  const ordered = [...parameters].sort(([, a], [, b]) =>
    a.variable < b.variable ? -1 : Number(a.variable > b.variable),
  );
  let held: HostArray | undefined;
  const tensors = ordered.map(([name, { variable, steps }], i): LazyArray => {
    const shape = shapes.get(variable);
    if (!shape)
      throw new InputError({
        message: `parameter ${quote(name)} comes from ${quote(variable)}, which the net does not have`,
      });
    const read = (): HostArray => {
      if (!held) sources.reclaim();
      results.reclaim();
      const source = held ?? match.read(variable);
      held = ordered[i + 1]?.[1].variable === variable ? source : undefined;
      return applySteps(source, steps, results.allocate);
    };
    return { name, dtype: match.dtypeOf(variable), shape: shapeAfterSteps(shape, steps), read };
  });

  const total = tensors.reduce((sum, tensor) => sum + byteLength(tensor), 0);
  const draft = new DraftFile(output);
  try {
    // The first chunk is the header, which does not count.
    let done: number | undefined;
    for (const chunk of safetensorsChunks(tensors)) {
      draft.write(chunk);
      done = done === undefined ? 0 : done + chunk.length;
      onProgress?.(done, total);
      // Lets signal handlers run.
      await setImmediate();
    }
    draft.commit();
  } finally {
    draft.discard();
  }
  const values = tensors.reduce((sum, { shape }) => sum + elementCount(shape), 0);
  return { tensors: tensors.length, values, ignored: match.ignored, notices: match.notices };
}
