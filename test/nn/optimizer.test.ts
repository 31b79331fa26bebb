import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import * as nn from "../../src/nn";
import { scratchFolder } from "../support/environment";

const dim = nn.FeatureDim("pair", 2);

class Pair extends nn.Module {
  a = new nn.Parameter([dim], { initial: [1, -2] });
  b = new nn.Parameter([dim], { initial: [1.5, 3] });

  forward() {
    this.a.mul(this.a).mul(100).add(this.b.mul(this.b)).markAsLoss("loss");
  }
}

const steps = (count, model, optimizer, clipping?) => {
  for (let step = 0; step < count; step++)
    nn.trainStep(model, optimizer, () => model.forward(), clipping);
};
const values = (parameter) => [...parameter.data(parameter.dims)];

const makers = {
  sgd: () => nn.optimizers.sgd(0.001),
  momentum: () => nn.optimizers.momentum(0.001, 0.9),
  adam: () => nn.optimizers.adam(0.1),
  adamax: () => nn.optimizers.adamax(0.1, 0.9, 0.999, undefined, 0.1),
  adagrad: () => nn.optimizers.adagrad(0.1),
  adadelta: () => nn.optimizers.adadelta(1, 0.95, 1e-3),
  rmsprop: () => nn.optimizers.rmsprop(0.01, 0.9, 0.5),
  "centred rmsprop": () => nn.optimizers.rmsprop(0.01, 0.9, 0.5, undefined, true),
};

beforeAll(() => nn.ready());
afterEach(() => nn.setGlobalStep(0));

describe.each(Object.entries(makers))("%s", (_, make) => {
  test("freezing a parameter for a while leaves the others' steps as they are", () => {
    const [plain, frozen, optimizer] = [new Pair(), new Pair(), make()];
    steps(6, plain, make());
    steps(2, frozen, optimizer);
    const before = values(frozen.a);
    frozen.a.trainable = false;
    steps(2, frozen, optimizer);
    expect(values(frozen.a)).toEqual(before);
    frozen.a.trainable = true;
    steps(2, frozen, optimizer);
    expect(values(frozen.a)).not.toEqual(before);
    expect(values(frozen.b)).toEqual(values(plain.b));
  });

  test("a training that is saved and resumed ends where an unbroken one does", async () => {
    const [weights, state] = ["w", "o"].map((name) => join(scratchFolder(), name));
    const [model, optimizer] = [new Pair(), make()];
    steps(3, model, optimizer);
    nn.setLearningRate(optimizer, nn.learningRate(optimizer) / 2);
    await nn.saveWeights(model, weights);
    await nn.saveOptimizer(model, optimizer, state);
    steps(3, model, optimizer);

    const [resumed, again] = [await new Pair().loadWeights(weights), make()];
    await nn.loadOptimizer(resumed, again, readFileSync(state));
    expect(nn.globalStep().item()).toBe(3);
    steps(3, resumed, again);
    expect([resumed.a, resumed.b].map(values)).toEqual([model.a, model.b].map(values));
  });

  test("at a learning rate of 0 nothing moves", () => {
    const [model, optimizer] = [new Pair(), make()];
    nn.setLearningRate(optimizer, 0);
    steps(1, model, optimizer);
    expect(values(model.b)).toEqual([1.5, 3]);
  });
});

test("the state follows the names into a changed model, and other files are refused", async () => {
  const [state, weights, later] = ["o", "w", "later"].map((name) => join(scratchFolder(), name));
  const [model, optimizer] = [new Pair(), makers.adam()];
  steps(1, model, optimizer);
  await nn.saveOptimizer(model, optimizer, state);
  await nn.saveWeights(model, weights);
  const changed = Object.assign(new nn.Module(), { c: model.a, b: model.b });
  expect(await nn.loadOptimizer(changed, makers.adam(), state)).toEqual({
    loaded: ["b"],
    new: ["c"],
    left: ["a"],
  });
  await expect(nn.loadOptimizer(model, makers.sgd(), state)).rejects.toThrow("adam, not sgd");
  await expect(nn.loadOptimizer(model, optimizer, weights)).rejects.toThrow("no file of save");
  const text = readFileSync(state, "latin1");
  writeFileSync(later, text.replace('optimizer-version":"1', 'optimizer-version":"2'), "latin1");
  await expect(nn.loadOptimizer(model, optimizer, later)).rejects.toThrow("has version 2");
});

// The gradients are [200, -400] and [3, 6].
const norm = Math.hypot(200, 400, 3, 6);
test.each([
  [{ clipValue: 4 }, [4, -4, 3, 4]],
  [{ clipNorm: 10 }, [10 / 5 ** 0.5, -20 / 5 ** 0.5, 3, 6]],
  [{ clipGlobalNorm: 10 }, [200, -400, 3, 6].map((value) => (10 * value) / norm)],
  [{ clipGlobalNorm: 1000, clipValue: 0 }, [200, -400, 3, 6]],
])("clipping by %j", (clipping, expected) => {
  const model = new Pair();
  steps(1, model, nn.optimizers.sgd(1), clipping);
  const moved = [model.a, model.b].flatMap(values).map((value, at) => [1, -2, 1.5, 3][at] - value);
  expect(moved).toEqual(expected.map((value) => expect.closeTo(value, 4)));
});

test("bad limits and rates are refused", () => {
  expect(() => steps(1, new Pair(), makers.sgd(), { clipNorm: -1 })).toThrow("clipNorm is -1");
  expect(() => nn.setLearningRate(makers.adam(), NaN)).toThrow("learning rate NaN");
});

test("weights load into a changed model, with a report", async () => {
  const file = join(scratchFolder(), "weights");
  await nn.saveWeights(Object.assign(new nn.Module(), { pair: new Pair(), c: new Pair().a }), file);
  const inner = Object.assign(new nn.Module(), {
    a: new nn.Parameter([dim]),
    b: new nn.Parameter([nn.FeatureDim("three", 3)], { initial: 7 }),
  });
  const model = Object.assign(new nn.Module(), { inner, d: new nn.Parameter([dim]) });
  await expect(nn.loadMatchingWeights(model, file)).rejects.toThrow("none of the model's");
  const load = (renamed) => nn.loadMatchingWeights(model, file, { renamed });
  await expect(load({ pai: "inner" })).rejects.toThrow('no "pai" to rename');
  await expect(load({ c: "pair.a" })).rejects.toThrow("would become pair.a");
  expect(await load({ pair: "inner" })).toEqual({
    loaded: ["inner.a"],
    new: ["inner.b", "d"],
    left: ["pair.b", "c"],
  });
  expect([inner.a, inner.b].flatMap(values)).toEqual([1, -2, 7, 7, 7]);
});
