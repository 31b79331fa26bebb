// Normalisations, as the nodes that runtimes have kernels for.
import * as nn from "../../../nn";
import type { Call } from "../../trace/calls";
import type { Port } from "../graph";
import {
  arranged,
  axisOf,
  type Builder,
  castTo,
  combine,
  dimsBeside,
  filled,
  mapped,
  type Value,
} from "../values";
import { convBehind } from "./conv";
import type { Family, ModuleRule } from "./rule";

function layerNormalization(
  builder: Builder,
  x: Value,
  dims: readonly nn.Dim[],
  epsilon: number,
  [scale = filled(builder, 1, dims, "float32"), bias]: (Value | undefined)[] = [],
): Value {
  const own = dims.toSorted((a, b) => axisOf(x, a) - axisOf(x, b));
  const order = [...dimsBeside(x, dims), ...own];
  const source = arranged(builder, castTo(builder, x, "float32"), order);
  const weights = (bias ? [scale, bias] : [scale]).map((weight) => arranged(builder, weight, own));
  const attributes = { axis: -dims.length, epsilon: { float: epsilon } };
  return {
    port: builder.graph.op("LayerNormalization", [source, ...weights], attributes),
    dims: order,
  };
}

const layerNorm: ModuleRule<nn.LayerNorm> = (writer, module, { args, result }) => {
  const { dims, epsilon, scale, bias } = module;
  const x = writer.valueOf(args[0] as nn.Tensor);
  const weights = [scale, bias].map((weight) => weight && writer.valueOf(weight));
  writer.assign(result as nn.Tensor, layerNormalization(writer, x, dims, epsilon, weights));
  return true;
};

/** The trace has no body for it, so one that looks at the batch is run here. */
const batchNorm: ModuleRule<nn.BatchNorm> = (writer, module, { args, result }) => {
  const {
    epsilon = 1e-3,
    forceSample,
    delayUpdate = true,
    updateOnlyInTraining = true,
  } = module.options;
  const source = args[0] as nn.Tensor;
  const assign = (y: Value): boolean => (writer.assign(result as nn.Tensor, y), true);
  if (forceSample || (!delayUpdate && !updateOnlyInTraining))
    return assign(
      writer.valueOf(writer.lower(() => nn.BatchNorm.prototype.forward.call(module, source))),
    );

  const x = castTo(writer, writer.valueOf(source), "float32");
  const { dims, runningMean, runningVariance } = module;
  const [scale, bias, mean, variance] = [
    module.scale,
    module.bias,
    runningMean,
    runningVariance,
  ].map((weight, at) =>
    weight ? writer.valueOf(weight) : filled(writer, 1 - at, dims, "float32"),
  );
  if (dims.length === 1 && axisOf(x, dims[0]) === 1) {
    // Right behind a Conv node, the runtime folds it into the filter.
    const [image, restore] = convBehind(writer.graph, x.port) ?? [x.port, (port: Port) => port];
    const inputs = [image, ...[scale, bias, mean, variance].map(({ port }) => port)];
    const port = writer.graph.op("BatchNormalization", inputs, { epsilon: { float: epsilon } });
    return assign({ port: restore(port), dims: x.dims });
  }
  const deviation = mapped(writer, "Sqrt", combine(writer, "Add", [variance, epsilon]));
  const factor = combine(writer, "Div", [scale, deviation]);
  const centred = combine(writer, "Sub", [x, mean]);
  return assign(combine(writer, "Add", [combine(writer, "Mul", [centred, factor]), bias]));
};

function optionsOf(body: readonly Call[], name: string): Record<string, unknown> | undefined {
  return body.flatMap((call) => (call.kind === "primitive" && call.name === name ? call : []))[0]
    ?.options;
}

export const norms: Family = {
  functions: {
    normalize(writer, { inputs: [x], body, result }) {
      const dims = optionsOf(body, "reduce")?.axis as nn.Dim[] | undefined;
      const epsilon = (optionsOf(body, "add")?.constants as number[] | undefined)?.[1];
      if (!dims?.length || epsilon === undefined || !dims.every((dim) => dim.isStatic))
        return false;
      writer.assign(
        result as nn.Tensor,
        layerNormalization(writer, writer.valueOf(x), dims, epsilon),
      );
      return true;
    },
  },
  modules: [
    [nn.LayerNorm, layerNorm],
    [nn.BatchNorm, batchNorm],
  ],
};
