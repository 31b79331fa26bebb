import { searchOnlyVariables } from "../../legacy";
import type { Layer } from "../../legacy/graph/frame";
import { lossClasses } from "../../legacy/layers/table";
import type { Net } from "../../legacy/net";
import { stringsIn } from "../../read/document";
import { Dict } from "../../read/values";
import type { RecordedCase, RecordedLayer, Recording } from "../referee/recording";
import { searchTrialName } from "../trials/recorded-trials";
import type { Outcome, Trial } from "../trials/trial";
import { alignments, dot, findValue, type LabelledArray, statisticsOf } from "./arrays";
import {
  alignedDeviation,
  both,
  type Check,
  defaultTolerance,
  type Deviation,
  kindOfValues,
  lossChecks,
  mismatch,
  missing,
  type Pairing,
  relativeError,
  searchCheck,
  surplus,
  toCheck,
  worst,
} from "./checks";
import { inventoryChecks } from "./inventory-checks";
import { objectiveChecks } from "./objective-checks";

/**
 * A recording without an inventory does not say which axes have their lengths by frame. Along
 * such an axis, only the first position is known to be no padding.
 */
function withLengthsByFrame(layer: RecordedLayer): RecordedLayer {
  const isOpen = layer.axes.map(({ kind, lengths }) => kind === "dynamic" && !lengths);
  return {
    ...layer,
    axes: layer.axes.map((axis, at) => (isOpen[at] ? { ...axis, byFrame: true } : axis)),
    probes: layer.probes.filter(([index]) => index.every((i, at) => i === 0 || !isOpen[at])),
  };
}

function layerDeviation(layer: RecordedLayer, actual: LabelledArray, tolerance: number): Deviation {
  const isFloat = /float|complex/.test(layer.dtype);
  if (isFloat !== actual.values instanceof Float32Array) {
    return mismatch(both("values", kindOfValues(isFloat), kindOfValues(!isFloat)));
  }
  // The probes of a complex layer are its real parts, cut to whole numbers.
  const asProbed = layer.dtype.startsWith("complex") ? Math.trunc : Number;
  const { rms } = statisticsOf(actual, Number.MAX_VALUE);
  // Where lengths go by step, as in cum_concat, the recorded rms takes in padding.
  const batchSize = layer.axes.find(({ kind }) => kind === "batch")?.size;
  const hasRms = layer.axes.every(
    ({ lengths, byFrame }) =>
      !byFrame && (!lengths || [1, batchSize ?? lengths.length].includes(lengths.length)),
  );
  const overall: Deviation = {
    error: hasRms ? relativeError(layer.rms, rms, layer.rms) : 0,
    count: 0,
    describe: both("rms", layer.rms, rms),
  };
  const measure = (strides: number[]): Deviation => {
    const probes = layer.probes.map(([index, expected]): Deviation => {
      const value = asProbed(actual.values[dot(index, strides)]);
      const exact = value === expected ? 0 : Infinity;
      const error = isFloat ? relativeError(expected, value, layer.rms) : exact;
      return { error, count: 1, describe: both(`at [${index.join(", ")}]`, expected, value) };
    });
    return worst(probes.some(({ error }) => error > tolerance) ? probes : [...probes, overall]);
  };
  return alignedDeviation(layer.axes, actual, measure, tolerance);
}

/** That the net has exactly these variables, by name and shape. */
export function variableChecks(
  net: Net,
  shapes: Readonly<Record<string, { readonly shape: readonly number[] }>>,
  expected: Pairing["expected"],
): Check[] {
  const sides: Pairing = { expected, actual: "old graph", tolerance: 0 };
  const checks = Object.entries(shapes).map(([name, { shape }]) => {
    const own = net.variables.get(name)?.shape;
    const describe = both("shape", `[${shape.join(", ")}]`, `[${own?.join(", ")}]`);
    const error = own?.join() === shape.join() ? 0 : Infinity;
    return toCheck("variable", name, own ? { error, count: 0, describe } : missing, sides);
  });
  for (const name of net.variables.keys()) {
    if (!Object.hasOwn(shapes, name)) checks.push(toCheck("variable", name, surplus, sides));
  }
  return checks;
}

/** What can be held against a recording without running anything. */
export function structureChecks(net: Net, recording: Recording): Check[] {
  // RETURNN makes the variables that only a search reads when it searches.
  const unrecorded = recording.search ? new Set() : searchOnlyVariables(net);
  for (const name of Object.keys(recording.params)) unrecorded.delete(name);
  const checks = variableChecks(
    net,
    { ...recording.params, ...recording.search?.params },
    "recording",
  ).filter(({ name }) => !unrecorded.has(name));
  if (recording.inventory) checks.push(...inventoryChecks(net, recording.inventory, "recording"));
  if (recording.search && !net.search) {
    const sides: Pairing = { expected: "recording", actual: "old graph", tolerance: 0 };
    checks.push(toCheck("search", "output", missing, sides));
  }
  return checks;
}

function readBy(layers: Iterable<Layer>): Set<Layer> {
  const read = new Set(layers);
  for (const { dependencies } of read) for (const source of dependencies) read.add(source);
  return read;
}

/**
 * The losses that RETURNN lacks, as far as a recording without an inventory can tell: it also
 * leaves out those that are not finite, and all that follows from a random draw.
 */
function unrecordedLosses(net: Net, { layers, losses }: RecordedCase, outcome: Outcome): string[] {
  if (Object.keys(layers).length === 0) return [];
  // RETURNN builds all losses or none, so one that needs Sprint leaves the recording without any.
  const hasUnbuildable = net.layers.some(
    ({ dict }) => lossClasses.get(String(dict?.get("loss")))?.refusal,
  );
  if (hasUnbuildable && Object.keys(losses).length === 0) return [];
  const dropsOut = [...stringsIn(net.config.network)].includes("dropout_on_forward");
  const mayDraw = ({ path, className }: Pick<Layer, "path" | "className">): boolean =>
    /rand|sampl/.test(className) ||
    ((dropsOut || className === "eval") && !path.includes("/") && !Object.hasOwn(layers, path));
  return net.losses.flatMap(({ name, className }) => {
    const loss = outcome.losses.get(name);
    if (Object.hasOwn(losses, name) || !loss || !Number.isFinite(loss.sum + loss.normalized))
      return [];
    const sources = [...readBy(net.layers.filter(({ path }) => path === name))];
    const written = sources.filter(({ synthetic }) => !synthetic);
    return [{ path: name, className }, ...written].some(mayDraw) ? [] : name;
  });
}

/** The names that the options for first values and random states hold, at any depth. */
function initialiserNames(dict: Dict): string[] {
  return [...dict].flatMap(([key, value]) => {
    if (value instanceof Dict) return initialiserNames(value);
    const isNamed = typeof value === "string" && initialiserOptions.includes(key);
    const isOutside = key !== "initial_output" || String(value).startsWith("base:");
    return isNamed && isOutside ? value.replace(/^(base:)+/, "") : [];
  });
}

const initialiserOptions = ["init_by_layer", "explicit_state", "initial_output"];

/** The paths of those layers and of all that they read. RETURNN builds them even if no result needs them. */
function initialiserPaths(network: Dict, prefix = ""): Set<string> {
  const dicts = [...network].filter((entry): entry is [string, Dict] => entry[1] instanceof Dict);
  const names = new Set(initialiserNames(network));
  for (const name of names)
    for (const read of stringsIn(network.get(name) ?? null)) names.add(read);
  const inner = dicts.flatMap(([name, dict]) => {
    const part = dict.get("subnetwork") ?? dict.get("unit");
    return part instanceof Dict ? [...initialiserPaths(part, `${prefix}${name}/`)] : [];
  });
  return new Set([...[...names].map((name) => prefix + name), ...inner]);
}

/** The old graph must have every recorded layer; the model, those that are outputs. */
export function recordingChecks(
  net: Net,
  recording: Recording,
  trial: Trial,
  outcome: Outcome,
  actual: "old graph" | "model",
): Check[] {
  const tolerance = recording.tolerance ?? defaultTolerance;
  const sides: Pairing = { expected: "recording", actual, trial: trial.name, tolerance };
  if (trial.search) {
    if (!recording.search || trial.name !== searchTrialName) return [];
    return [
      searchCheck(net.search?.layer ?? "output", [recording.search.beam], outcome.beams, sides),
    ];
  }
  if (!Object.hasOwn(recording.cases, trial.name)) return [];
  const { layers, losses, objective } = recording.cases[trial.name];
  const outputs = new Set(net.outputs.map((layer) => layer.path));
  const order = new Map(net.layers.map((layer, index) => [layer.path, index]));
  const initialisers = initialiserPaths(net.config.network);
  const layerChecks = Object.entries(layers)
    .filter(([path]) => actual === "old graph" || outputs.has(path))
    .filter(([path]) => outcome.layers.has(path) || !initialisers.has(path))
    .sort(([a], [b]) => (order.get(a) ?? order.size) - (order.get(b) ?? order.size))
    .map(([path, recorded]) => {
      const value = outcome.layers.get(path);
      const isUnpaired = value && alignments(recorded.axes, value.axes).length === 0;
      const layer = isUnpaired && !recording.inventory ? withLengthsByFrame(recorded) : recorded;
      let deviation = value ? layerDeviation(layer, value, tolerance) : missing;
      if (value && outputs.has(path) && findValue(value, Number.isNaN) !== undefined) {
        deviation = mismatch(() => `the ${actual} gives NaN`);
      }
      return toCheck(actual === "model" ? "output" : "layer", path, deviation, sides);
    });
  const unrecorded =
    actual === "old graph" && !recording.inventory
      ? unrecordedLosses(net, recording.cases[trial.name], outcome)
      : [];
  return [
    ...layerChecks,
    ...lossChecks(new Map(Object.entries(losses)), outcome.losses, sides),
    ...unrecorded.map((name) => toCheck("loss", name, surplus, sides)),
    ...(objective && actual === "old graph"
      ? objectiveChecks(net, objective, trial.weights, outcome, sides)
      : []),
  ];
}
