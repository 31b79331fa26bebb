import { execFileSync } from "node:child_process";
import { migrate } from "returnn-migrate";
import * as nn from "returnn-migrate/nn";
import { importTypeScript } from "../../src/verify/sides/compile";
import { describeWithReturnn, returnnPython } from "../support/environment";
import { netFile } from "../support/verdicts";

const script = `
import json, sys
import tensorflow as tf
from returnn.config import Config
from returnn.tf.network import TFNetwork

tf.compat.v1.disable_eager_execution()
layers = json.loads(sys.argv[1])
network = TFNetwork(config=Config({"extern_data": {"data": {"dim": 1}}}), rnd_seed=1)
network.construct_from_dict(json.loads(sys.argv[1]))
with tf.compat.v1.Session() as session:
    session.run(tf.compat.v1.global_variables_initializer())
    drawn = session.run({name: network.layers[name].output.placeholder for name in layers})
print(json.dumps({name: values.tolist() for name, values in drawn.items()}))
`;

const count = 5000;
const drawing = (options) => ({
  class: "random",
  ...options,
  shape: [count],
  is_output_layer: true,
});
const network = {
  output: drawing({ distribution: "uniform", minval: 2, maxval: 5 }),
  bounded: drawing({ distribution: "uniform", bound: 3 }),
  spread: drawing({ distribution: "uniform", mean: 1, stddev: 2 }),
  normal: drawing({ distribution: "normal", mean: -1, stddev: 2 }),
  truncated: drawing({ distribution: "truncated_normal", stddev: 2 }),
  whole: drawing({ class: "rand_int", minval: -1, maxval: 3 }),
};

/** The statistic of the Kolmogorov-Smirnov test. */
function largestGap(first, second) {
  const shareUpTo = (values, limit) => values.filter((x) => x <= limit).length / values.length;
  const limits = [...first.slice(0, 200), ...second.slice(0, 200)];
  return Math.max(...limits.map((x) => Math.abs(shareUpTo(first, x) - shareUpTo(second, x))));
}

describeWithReturnn("random layers", () => {
  test("draw from the distributions that RETURNN draws from", async () => {
    const printed = execFileSync(returnnPython, ["-c", script, JSON.stringify(network)], {
      encoding: "utf8",
      stdio: "pipe",
    });
    const expected = JSON.parse(printed.trim().split("\n").at(-1));
    const file = netFile(network);
    const { Model } = importTypeScript(file.replace(/json$/, "ts"), (await migrate(file)).source);
    await nn.ready();
    nn.setSeed(1);
    const outputs = new Model().forward({});
    // Two samples of one distribution lie further apart once in 10,000 times.
    const critical = 2.23 * Math.sqrt(2 / count);
    for (const name of Object.keys(network)) {
      const gap = largestGap(expected[name], [...outputs[name].data(outputs[name].dims)]);
      expect({ name, isClose: gap < critical }).toEqual({ name, isClose: true });
    }
    expect(largestGap(expected.output, expected.spread)).toBeGreaterThan(critical);
  });
});
