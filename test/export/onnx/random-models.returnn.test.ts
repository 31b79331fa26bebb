// Random chains of nn's functions give the same in ONNX Runtime, on random batches.
import "../../support/onnx-runtime";
import fc from "fast-check";
import { exportOnnx } from "../../../src/export/onnx";
import { checkExport } from "../../../src/export/onnx/check";
import { encodeModel } from "../../../src/export/onnx/file";
import { openSession } from "../../../src/export/onnx/runtime";
import * as nn from "../../../src/nn";
import { randomSource } from "../../../src/nn/core/random";
import { describeWithReturnn } from "../../support/environment";
import { exactSteps, features, smoothSteps } from "./random-steps";

// More runs, or another seed, explore further.
const runsPerStep = Number(process.env.MIGRATE_TEST_RUNS ?? 10);
const seed = Number(process.env.MIGRATE_TEST_SEED ?? 1);

const time = nn.SpatialDim("time");
const externData = { data: { dims: [nn.batchDim, time, features] } };

class Chain extends nn.Module {
  parts = [];

  constructor(steps) {
    super();
    const own = (module) => (this.parts.push(module), module);
    this.steps = steps.map(({ make }) => make(own));
    const random = randomSource(1);
    for (const [name, parameter] of this.namedParameters()) {
      const least = name.endsWith("Variance") ? 0.5 : -0.5;
      parameter.assign(parameter.data(parameter.dims).map(() => least + random()));
    }
  }

  forward({ data }) {
    return this.steps.reduce(([x, axis], step) => step(x, axis), [data, time])[0];
  }
}

async function agrees(steps, lengths) {
  const model = new Chain(steps);
  const source = { file: "chain.ts", model, externData, parameterShapes: () => new Map() };
  const bytes = encodeModel(exportOnnx(source).files[0].model);
  const session = await openSession("chain.onnx", { device: "cpu", threads: 1, bytes });
  const subject = { externData, forward: model.forward };
  const { difference, agreed } = await checkExport(subject, session, [lengths]);
  await session.release();
  expect(difference).toBeUndefined();
  fc.pre(agreed.length > 0);
}

// They need no RETURNN, but take too long for the plain tests.
describeWithReturnn("random models", () => {
  beforeAll(() => nn.ready());
  const smooth = fc.oneof(...Object.values(smoothSteps).flat());
  // One sequence is long enough for every window.
  const batches = fc
    .tuple(
      fc.integer({ min: 30, max: 45 }),
      fc.array(fc.oneof(fc.nat(2), fc.nat(50)), { maxLength: 3 }),
    )
    .map(([long, others]) => others.toSpliced(1, 0, long));

  test.each(Object.entries({ ...exactSteps, ...smoothSteps }))("with %s", (name, steps) => {
    const [own, other] = [fc.oneof(...steps), fc.array(smooth, { maxLength: 1 })];
    const chains = fc.tuple(name in exactSteps ? fc.constant([]) : other, own, other);
    const property = fc.asyncProperty(chains, batches, (chain, lengths) =>
      agrees(chain.flat(), lengths),
    );
    return fc.assert(property, { numRuns: runsPerStep * steps.length, seed, endOnFailure: true });
  });
});
