// Exports models with random weights, runs the configs in RETURNN, and compares with the models.
import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { exportModel } from "../../src/export/returnn";
import * as nn from "../../src/nn";
import { randomSource } from "../../src/nn/core/random";
import { ModelFile } from "../../src/verify/sides/model-file";
import { fileOrder, lengthsOf } from "../../src/data/results/tensors";
import { writeCheckpoint } from "../../src/weights/checkpoint-writer";

const tolerance = 1e-4;
const isDynamic = (dim: nn.Dim) => !dim.isStatic && dim.kind !== "batch";
const product = (sizes: number[]) => sizes.reduce((a, b) => a * b, 1);

export interface Values {
  axes: { name: string; size: number; lengths?: number[] }[];
  values: (number | string)[];
  scores?: number[];
}

/** The first dynamic dim gets `lengths`, and the others `otherLengths`. */
export function randomInputs(externData: nn.ExternData, lengths = [13, 8], otherLengths = [3, 2]) {
  const random = randomSource(5);
  const [first] = Object.values(externData).flatMap(({ dims }) => dims.filter(isDynamic));
  const inputs = Object.entries(externData).map(([key, spec]) => {
    const { dims, sparseDim } = spec;
    const ofDims = dims.map((dim) =>
      isDynamic(dim) ? (dim === first ? lengths : otherLengths) : null,
    );
    const shape = dims.map((dim, at) =>
      dim.isStatic ? dim.size : (ofDims[at]?.[0] ?? lengths.length),
    );
    const draw = () =>
      sparseDim ? 1 + Math.floor(random() * (sparseDim.size - 1)) : 2 * random() - 1;
    const values = Array.from({ length: product(shape) }, draw);
    const byDim = new Map(
      dims.flatMap((dim, at) => (ofDims[at] ? [[dim, ofDims[at]] as const] : [])),
    );
    return [key, nn.maskPadding(nn.input(spec, values, { shape, lengths: byDim }))] as const;
  });
  return Object.fromEntries(inputs);
}

export function randomizeWeights(model: nn.Module) {
  const random = randomSource(7);
  for (const [name, parameter] of model.namedParameters()) {
    const { shape } = parameter;
    const spread = shape.length > 1 ? 2 / Math.sqrt(product(shape.slice(0, -1))) : 0.3;
    const center = /(variance|scale)$/i.test(name) ? 1 : 0;
    parameter.assign(
      Float32Array.from({ length: product(shape) }, () => center + spread * (2 * random() - 1)),
    );
  }
}

export function valuesOf(x: nn.Tensor): Values {
  const order = fileOrder(x);
  const axes = order.map((dim) => ({
    name: dim.name,
    size: x.size(dim),
    lengths: lengthsOf(x, dim),
  }));
  if (x.beamDim) axes.splice(0, 2, { ...axes[0], size: axes[0].size * axes[1].size });
  const scores = x.beamDim && [...nn.beamScores(x).data([nn.batchDim, x.beamDim])];
  return { axes, values: [...x.data(order)], scores };
}

const tensorsOf = (result): [string, nn.Tensor][] =>
  Object.entries(result instanceof nn.Tensor ? { output: result } : result).filter(
    ([, x]) => x instanceof nn.Tensor,
  ) as [string, nn.Tensor][];

/** Writes the config and checkpoint of a model, and notes what it computes. */
export async function prepare(file: string, stem: string, ...lengths: number[][]) {
  await nn.ready();
  const source = new ModelFile(file);
  const { model, externData, defaultSearch } = source;
  randomizeWeights(model);
  const exported = exportModel(source);
  const [config, checkpoint] = [`${stem}.config`, `${stem}.ckpt`];
  writeFileSync(config, exported.print([]));
  await writeCheckpoint(checkpoint, exported.variables);

  const inputs = randomInputs(externData, ...lengths);
  const expected = nn.scope(() => {
    const { result, losses } = nn.collectLosses(() => model.forward(inputs));
    const trained = model.parameters().filter(({ trainable }) => trainable);
    return {
      outputs: Object.fromEntries(
        tensorsOf(result).map(([name, x]) => [exported.outputs.get(name), valuesOf(x)]),
      ),
      losses: Object.fromEntries(
        [...losses].map(([name, loss]) => [
          exported.losses.get(name),
          [loss.sum.item(), loss.normalized.item()],
        ]),
      ),
      objective: losses.size > 0 ? nn.totalLoss(model, losses).item() : undefined,
      trainable: trained.reduce((sum, { shape }) => sum + product(shape), 0),
    };
  });
  const search =
    defaultSearch &&
    nn.scope(() => {
      const found = tensorsOf(model.forward({ ...inputs, ...defaultSearch }));
      return valuesOf(
        found.find(([name]) => exported.outputs.get(name) === exported.searchOutput)[1],
      );
    });
  const fed = Object.entries(inputs).map(([key, x]) => {
    const { dims } = externData[key];
    const shape = dims.map((dim) => x.size(dim));
    return [
      key,
      { shape, values: [...x.data(dims)], lengths: dims.map((dim) => lengthsOf(x, dim)) },
    ];
  });
  const outputs = Object.keys(expected.outputs);
  const request = {
    config,
    checkpoint,
    outputs,
    searches: Boolean(search),
    inputs: Object.fromEntries(fed),
  };
  return { request, expected: { ...expected, search } };
}

export type Prepared = Awaited<ReturnType<typeof prepare>>;

export function runInReturnn(python: string, folder: string, cases: Prepared[]) {
  const [requests, results] = [join(folder, "requests.json"), join(folder, "results.json")];
  writeFileSync(requests, JSON.stringify(cases.map(({ request }) => request)));
  const { status, stdout, stderr } = spawnSync(
    python,
    [join(__dirname, "run-configs.py"), requests, results],
    {
      encoding: "utf8",
      maxBuffer: 1 << 28,
      env: { ...process.env, DISABLE_CUDA: "1" },
    },
  );
  writeFileSync(join(folder, "returnn.log"), stdout + stderr);
  if (status !== 0) throw new Error(stderr.slice(-3000));
  return JSON.parse(readFileSync(results, "utf8").replace(/-?\bInfinity\b|\bNaN\b/g, "null"));
}

function isClose(expected: number, actual: number, scale = 0) {
  return (
    expected === actual || Math.abs(expected - actual) <= tolerance * (scale + Math.abs(expected))
  );
}

/** Axes are paired by name; RETURNN's own names for dynamic ones, by their lengths. */
export function compareValues(name: string, expected: Values, actual: Values): string[] {
  const free = [...actual.axes];
  const paired = expected.axes.map((axis) => {
    const fits = (own) => own.size === axis.size && String(own.lengths) === String(axis.lengths);
    const found = free.find((own) => fits(own) && own.name === axis.name) ?? free.find(fits);
    return found && actual.axes.indexOf(free.splice(free.indexOf(found), 1)[0]);
  });
  if (free.length > 0 || paired.includes(undefined)) {
    return [
      `${name} has the axes ${JSON.stringify(actual.axes)}, not ${JSON.stringify(expected.axes)}`,
    ];
  }
  const strides = paired.map((at) => product(actual.axes.slice(at + 1).map(({ size }) => size)));
  const pairs = expected.values.flatMap((value, flat) => {
    const index = expected.axes.map(() => 0);
    for (let at = index.length - 1; at >= 0; at--) {
      index[at] = flat % expected.axes[at].size;
      flat = Math.floor(flat / expected.axes[at].size);
    }
    if (expected.axes.some(({ lengths }, at) => lengths && index[at] >= lengths[index[0]]))
      return [];
    const own = actual.values[index.reduce((sum, step, at) => sum + step * strides[at], 0)];
    return [[Number(value), Number(String(own).replace("inf", "Infinity")), index] as const];
  });
  const finite = pairs.map(([value]) => value).filter(Number.isFinite);
  const rms = Math.sqrt(finite.reduce((sum, value) => sum + value * value, 0) / finite.length);
  const wrong = pairs.find(([value, own]) => !isClose(value, own, rms));
  if (wrong) return [`${name} is ${wrong[1]} at [${wrong[2]}], not ${wrong[0]}`];
  if (pairs.length === 0) return [`${name} has no values to compare`];
  const scoresFit =
    expected.scores?.every((score, at) => isClose(score, actual.scores?.[at])) ?? true;
  return scoresFit ? [] : [`${name} has the scores ${actual.scores}, not ${expected.scores}`];
}

/** All in which RETURNN's results differ from the model's. */
export function differences({ expected }: Prepared, actual): string[] {
  if (actual.error) return [actual.error];
  const found = Object.entries<Values>(expected.outputs).flatMap(([name, values]) =>
    compareValues(name, values, actual.outputs[name]),
  );
  for (const name of new Set([...Object.keys(expected.losses), ...Object.keys(actual.losses)])) {
    const [own, theirs] = [expected.losses[name], actual.losses[name]];
    const fits = own && theirs && own.every((value, at) => isClose(value, theirs[at]));
    if (!fits) found.push(`the loss ${name} is ${theirs}, not ${own}`);
  }
  if (expected.objective !== undefined && !isClose(expected.objective, actual.objective)) {
    found.push(`the objective is ${actual.objective}, not ${expected.objective}`);
  }
  if (actual.trainable !== expected.trainable) {
    found.push(`${actual.trainable} values are trainable, not ${expected.trainable}`);
  }
  const step = Number(actual.step);
  if (expected.trainable > 0 && !(step > 0 && step < Infinity))
    found.push(`training moves the weights by ${actual.step}`);
  return expected.search
    ? [...found, ...compareValues("the search", expected.search, actual.search)]
    : found;
}
