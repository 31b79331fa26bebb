import type { Variable } from "../legacy/graph/variable";
import { SpatialDim } from "../nn/core/dim";
import { type Initial, Parameter } from "../nn/core/parameter";
import * as init from "../nn/init";

const modes = { fan_in: "fanIn", fan_out: "fanOut", fan_avg: "fanAvg" } as const;

function initialOf({ initializer, role }: Variable): Initial {
  switch (initializer?.kind) {
    case undefined:
      if (role === "weight" || role === "embedding") return init.Glorot();
      return role === "scale" || role === "variance" ? 1 : 0;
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

/** A parameter laid out as the variable is in a checkpoint. */
export function parameterFor(variable: Variable): Parameter {
  const dims = variable.shape.map((size, axis) => SpatialDim(`axis${axis}`, size));
  const { trainable, l2 } = variable;
  return new Parameter(dims, {
    initial: initialOf(variable),
    trainable,
    weightDecay: trainable ? l2 : 0,
  });
}
