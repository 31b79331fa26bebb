// Layers that change a variable other than by a gradient.
import * as kernels from "../../../backend";
import { quote } from "../../../support/problems";
import { Data } from "../../graph/data";
import type { Layer } from "../../graph/frame";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { behindViews, variableValue, view } from "../../run/core-operations";
import { operation } from "../../run/operation";
import type { Run } from "../../run/run";
import type { Tagged } from "../../run/tagged";
import { conformed } from "../math/matching";
import { Term } from "../math/term";
import { constant } from "../sources/values";

function store(run: Run, parameter: Node, value: Tagged): Tagged {
  if (run.training && parameter.is(variableValue))
    run.update(parameter.facts.variable, run.expand(value, parameter.data.dims));
  return value.map(kernels.stopGradient);
}

/** Gives `value`. Training stores it in the variable that `parameter` reads. */
export const assign = operation<{ parameter: Node; value: Node }>(
  "assign",
  { parameter: "always", value: "always" },
  (run, { parameter, value }) => store(run, parameter, run.get(value)),
);

/** Gives the variable. Training then moves it towards the mean of the batch. */
export const runningMean = operation<{ parameter: Node; mean: Node; momentum: number }>(
  "runningMean",
  { parameter: "always", mean: "always" },
  (run, { parameter, mean, momentum }) => {
    const before = run.get(parameter);
    store(run, parameter, before.add(run.get(mean).sub(before).mul(momentum)));
    return before;
  },
);

const accumulateMean = layerClass({
  name: "accumulate_mean",
  becomes: "`nn.runningMean`",
  options: {
    ...inputOptions,
    exp_average: option.number,
    axes: option.axes.or("bt"),
    initial_value: option.number.optional,
    is_prob_distribution: option.flag.or(false),
    use_time_mask: option.flag.or(true),
  },
  build(layer, options) {
    const x = new Term(layer, layer.input());
    const mean = x.reduce("mean", layer.axes(x.node, options.axes, "axes"), options.use_time_mask);
    const { dims } = mean.data;
    const uniform = options.is_prob_distribution && dims[0] ? 1 / layer.sizeOf(dims[0]) : undefined;
    // TensorFlow has given the name "mean" to the reduction before it names the variable.
    const variable = layer.variable("mean_1", dims, {
      init: options.initial_value ?? uniform,
      role: options.is_prob_distribution ? "variance" : "bias",
      trainable: false,
    });
    const parameter = Term.parameter(layer, variable, dims).node;
    const facts = { parameter, mean: mean.node, momentum: options.exp_average };
    return layer.add(runningMean, facts, mean.data);
  },
});

interface Contents {
  readonly parameter: Node;
  readonly value: Node;
  /** How many assignments lie before it. */
  readonly age: number;
}

/** What a variable holds after the layer with this node has read or assigned it. */
const contents = new WeakMap<Node, Contents>();

/** RETURNN fixes the order of accesses only along `var` and `control_dependencies`. */
function contentsBefore(layer: LayerBuilder, name: string, after: readonly string[]): Contents {
  if (layer.scope.loop) layer.fail("variables cannot be read or assigned step by step in a loop");
  const source = layer.layer(name, "var");
  const parameter = behindViews(source.node);
  const own =
    contents.get(source.node) ??
    (parameter.is(variableValue) ? { parameter, value: parameter, age: 0 } : undefined);
  if (!own) {
    const hint = "Name a variable layer that adds no axes, or a layer that reads or assigns one.";
    return layer.fail(`${quote(name)} is not a variable`, hint, "var");
  }
  const earlier = new Set<Layer>(after.map((other) => layer.layer(other, "control_dependencies")));
  for (const other of earlier) for (const dependency of other.dependencies) earlier.add(dependency);
  return [...earlier]
    .flatMap(({ node }) => contents.get(node) ?? [])
    .filter((other) => other.parameter === own.parameter)
    .reduce((newest, other) => (other.age > newest.age ? other : newest), own);
}

/** The layers that an access waits for. They run even if nothing reads them. */
function named(layer: LayerBuilder): Node[] {
  return [...layer.references.values()].map(({ node }) => node);
}

const accessOptions = { var: option.layer, control_dependencies: option.layer.list.or([]) };

const variableRead = layerClass({
  name: "variable_read",
  becomes: "the parameter, or what was assigned to it",
  defaultSources: [],
  options: accessOptions,
  build(layer, options) {
    const held = contentsBefore(layer, options.var, options.control_dependencies);
    const node = layer.add(
      view,
      { x: held.value, alsoComputes: named(layer) },
      held.parameter.data,
    );
    contents.set(node, held);
    return node;
  },
});

const variableAssign = layerClass({
  name: "variable_assign",
  becomes: "`nn.assignInTraining`",
  defaultSources: [],
  options: {
    ...accessOptions,
    value: option.layer,
    op: option.oneOf("assign", "add").or("assign"),
  },
  build(layer, options) {
    const held = contentsBefore(layer, options.var, options.control_dependencies);
    const { parameter } = held;
    const { data } = parameter;
    const given = new Term(layer, conformed(layer, layer.read(options.value, "value"), data));
    const total = options.op === "add" ? new Term(layer, held.value).add(given) : given;
    const value = layer.add(assign, { parameter, value: total.as(data) }, data);
    layer.notice("outside training, what it assigns lasts only until the end of the call");
    const zero = layer.add(constant, { value: 0 }, new Data({ dims: [], dtype: "int32" }));
    const node = layer.add(view, { x: zero, alsoComputes: [value, ...named(layer)] }, zero.data);
    contents.set(node, { parameter, value, age: held.age + 1 });
    return node;
  },
});

export const variableLayers = [accumulateMean, variableRead, variableAssign];
