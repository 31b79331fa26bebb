// An optimiser's state as a safetensors file; docs/formats.md describes it.
import { tf } from "../../backend";
import type { HostArray, LazyArray } from "../../weights/host-array";
import { NnError } from "../core/context";
import { ready } from "../core/device";
import type { Module } from "../core/module";
import { importFiles, openWeights, type WeightsReport, type WeightsSource } from "../weights";
import {
  layoutOf,
  learningRate,
  type Optimizer,
  ownersIn,
  positionsIn,
  setLearningRate,
} from "./optimizer-slots";
import { globalStep, setGlobalStep } from "./steps";

const version = 1;
const keys = {
  kind: "returnn-migrate.optimizer",
  version: "returnn-migrate.optimizer-version",
  rate: "learningRate",
  step: "globalStep",
} as const;

interface Slot {
  readonly originalName: string;
  readonly variable: tf.Variable;
}

const slotsAt = (optimizer: Optimizer, field: string): (Slot | undefined)[] =>
  Reflect.get(optimizer, field);
const scalarAt = (optimizer: Optimizer, field: string): tf.Variable =>
  Reflect.get(optimizer, field);

function arrayOf(name: string, variable: tf.Variable): LazyArray {
  const head = { shape: variable.shape, dtype: "float32" } as const;
  return { name, ...head, read: (): HostArray => ({ ...head, values: variable.dataSync() }) };
}

/** Writes the optimiser's state by parameter name, its learning rate and the global step. Only in Node. */
export async function saveOptimizer(
  model: Module,
  optimizer: Optimizer,
  path: string,
): Promise<void> {
  const { kind, slots, scalars = {} } = layoutOf(optimizer, "saveOptimizer");
  const { writeSafetensors } = await importFiles();
  const parameters = model.namedParameters();
  const arrays = positionsIn(optimizer, parameters).flatMap((position, index) =>
    Object.entries(slots).flatMap(([slot, field]) => {
      const held = slotsAt(optimizer, field)[position ?? -1];
      return held ? arrayOf(`${parameters[index][0]}/${slot}`, held.variable) : [];
    }),
  );
  for (const [name, field] of Object.entries(scalars))
    arrays.push(arrayOf(name, scalarAt(optimizer, field)));
  writeSafetensors(path, arrays, {
    [keys.kind]: kind,
    [keys.version]: String(version),
    [keys.rate]: String(learningRate(optimizer)),
    [keys.step]: String(globalStep().item()),
  });
}

function faultOfFile(metadata: Readonly<Record<string, string>>, kind: string): string | undefined {
  const [written, stored] = [metadata[keys.version], metadata[keys.kind]];
  if (stored === undefined) return "it is no file of saveOptimizer";
  if (written !== String(version))
    return `it has version ${written}, and this release reads ${version}; update returnn-migrate`;
  if (stored !== kind) return `it is of the optimiser ${stored}, not ${kind}`;
  const lacking = [keys.rate, keys.step].find((key) => !Number.isFinite(Number(metadata[key])));
  return lacking && `its ${lacking} is no number`;
}

/**
 * Replaces the optimiser's state and learning rate, and sets the global step. A parameter that the
 * file lacks in its shape starts with a new state. If the file is refused, nothing is changed.
 */
export async function loadOptimizer(
  model: Module,
  optimizer: Optimizer,
  source: WeightsSource,
): Promise<WeightsReport> {
  await ready();
  const { kind, slots, scalars = {} } = layoutOf(optimizer, "loadOptimizer");
  const file = await openWeights(source);
  try {
    const { shapes, metadata } = file;
    const refuse = (fault: string): never => {
      throw new NnError(`cannot load ${file.label} into the optimiser: ${fault}`);
    };
    const fault = faultOfFile(metadata, kind);
    if (fault) refuse(fault);
    const lacking = Object.keys(scalars).find((name) => shapes.get(name)?.length !== 0);
    if (lacking) refuse(`it lacks the scalar ${lacking}`);
    // RMSProp has a mean only if it is centred.
    const used = Object.entries(slots).filter(
      ([slot]) => slot !== "mean" || Reflect.get(optimizer, "centered"),
    );
    const parameters = model.namedParameters();
    const found = parameters.filter(([name, { shape }]) =>
      used.every(([slot]) => shapes.get(`${name}/${slot}`)?.join() === shape.join()),
    );
    const stored = new Set([...shapes.keys()].flatMap((name) => name.match(/^.*(?=\/)/) ?? []));
    if (stored.size > 0 && found.length === 0)
      refuse(`it has the state of no parameter of ${model.constructor.name}`);

    setLearningRate(optimizer, Number(metadata[keys.rate]));
    setGlobalStep(Number(metadata[keys.step]));
    const tensorOf = (name: string): tf.Tensor =>
      tf.tensor(new Float32Array(file.read(name).values), shapes.get(name));
    for (const [name, field] of Object.entries(scalars))
      tf.tidy(() => scalarAt(optimizer, field).assign(tensorOf(name)));
    for (const [slot, field] of used) {
      for (const held of slotsAt(optimizer, field)) held?.variable.dispose();
      const read = ([name]: (typeof found)[number]): Slot => ({
        originalName: `${name}/${slot}`,
        variable: tf.tidy(() => tf.variable(tensorOf(`${name}/${slot}`), false)),
      });
      Reflect.set(optimizer, field, found.map(read));
    }
    ownersIn(optimizer).splice(0, Infinity, ...found);
    const loaded = new Set(found.map(([name]) => name));
    return {
      loaded: [...loaded],
      new: parameters.flatMap(([name, { trainable }]) =>
        trainable && !loaded.has(name) ? name : [],
      ),
      left: [...stored].filter((name) => !loaded.has(name)),
    };
  } finally {
    file.close();
  }
}
