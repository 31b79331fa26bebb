import type { Variable } from "../legacy/graph/variable";
import { SpatialDim } from "../nn/core/dim";
import { type Initial, Parameter } from "../nn/core/parameter";
import * as init from "../nn/init";

const modes = { fan_in: "fanIn", fan_out: "fanOut", fan_avg: "fanAvg" } as const;

function initialOf({ start: initializer }: Variable): Initial {
  switch (initializer.kind) {
    case "blocks":
      return ([size]) =>
        new Float32Array(size).map(
          (_, at) => initializer.values[Math.floor((at * initializer.values.length) / size)],
        );
    case "constant":
      return initializer.value;
    case "normal":
      return init.normal({ ...initializer, stddev: initializer.deviation });
    case "uniform":
      return init.uniform({ min: initializer.low, max: initializer.high });
    case "orthogonal":
      return init.orthogonal(initializer);
    case "varianceScaling": {
      const { scale, mode, distribution: written } = initializer;
      const distribution = written === "truncated_normal" ? "truncatedNormal" : written;
      return init.VarianceScaling({ scale, mode: modes[mode], distribution });
    }
  }
}

/** A parameter laid out as the variable is in a checkpoint. It takes over its noise and dropout. */
export function parameterFor(variable: Variable): Parameter {
  const dims = variable.shape.map((size, axis) => SpatialDim(`axis${axis}`, size));
  const { trainable, l2, noise, dropout } = variable;
  variable.noise = variable.dropout = 0;
  return new Parameter(dims, {
    initial: initialOf(variable),
    trainable,
    noise,
    dropout,
    weightDecay: trainable ? l2 : 0,
  });
}
