import { Dict, DimTag, type Value } from "../../../read/values";
import { didYouMean, quote } from "../../../support/problems";
import { Dim } from "../../graph/dim";
import type { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import type { CellSetting } from "../../resolve/cell-class";
import { inputOptions, layerClass } from "../../resolve/layer-class";
import { option } from "../../resolve/options";
import { concatenate } from "../axes/copy";
import { inDimOf, outDimOf } from "../linear/layers";
import { buildLoop, loopOptions } from "../loop/rec-unit";
import { applyBinary } from "../math/elementwise";
import { readState, statePart, wholeState, writtenPart } from "./recurrence";
import { keeping } from "../../resolve/kept-state";
import { isKeptOverEpoch } from "../../run/kept-state";

interface CellChoice {
  readonly unit: string;
  readonly unitOptions?: Dict;
  readonly axis?: Value;
  readonly backward?: boolean;
  readonly init: CellSetting["init"];
}

function buildCell(layer: LayerBuilder, choice: CellChoice): Node {
  const { cells } = layer.scope.resolver.library;
  const cell = cells.get(choice.unit);
  if (!cell) {
    const known = [...cells.keys()];
    const hint = didYouMean(choice.unit, known) ?? `The units are ${known.join(", ")}.`;
    return layer.fail(`there is no unit ${quote(choice.unit)}`, hint, "unit");
  }
  const options = layer.nestedOptions(
    cell.options,
    choice.unitOptions,
    `unit ${quote(choice.unit)}`,
  );
  const x = layer.input();
  const [inDim, outDim] = [inDimOf(layer, x), outDimOf(layer, inDimOf(layer, x))];
  const isGivenState = Boolean(layer.dict.get("state"));
  const axis = isGivenState ? Dim.singleStep : axisOf(layer, x, choice.axis);
  const carries = !isGivenState && (axis !== Dim.singleStep || layer.scope.loop !== undefined);
  const input = x.data.sparseDim ? x.data : x.data.with({ feature: inDim });
  const typed = input.withFeature(outDim).moving(outDim, -1);
  const data = typed.has(axis) ? typed.moving(axis, 0).with({ time: axis }) : typed.batchMajor;

  const prefix = layer.options.name_scope === undefined ? "rec/" : "";
  const stateData = data.without(axis);
  const stateKey = isGivenState ? "state" : "initial_state";
  const initial = readState(layer, stateKey, cell.parts, stateData, prefix);
  const kept = cell.parts.filter((part, at) =>
    isKeptOverEpoch(writtenPart(layer, stateKey, part, at)),
  );
  const recurrence = {
    x,
    inDim,
    outDim,
    axis,
    backward: choice.backward ?? false,
    initial,
    carries,
    keeps: keeping(layer, x, axis, kept, kept.length < cell.parts.length),
  };
  const of = cell.build(layer, { recurrence, data, prefix, init: choice.init }, options);
  layer.lastState = new Map(
    cell.parts.map((part) => [part, (reader) => reader.add(statePart, { of, part }, stateData)]),
  );
  return of;
}

function axisOf(layer: LayerBuilder, x: Node, spelling: Value | undefined): Dim {
  if (spelling === undefined) return layer.timeOrStep(x);
  const tagged = spelling instanceof DimTag ? layer.dim(spelling) : undefined;
  const isStep = tagged && (tagged === Dim.singleStep || tagged === layer.scope.loop?.axis);
  return isStep ? Dim.singleStep : layer.axis(x, spelling);
}

const stateOptions = { initial_state: option.any.optional, state: option.any.optional };

const rec = layerClass({
  name: "rec",
  becomes: "`nn.LSTM`, `nn.ZoneoutLSTM` or `nn.GRU`; with a net dict as its unit, `nn.Loop`",
  options: {
    ...inputOptions,
    ...loopOptions,
    ...stateOptions,
    unit: option.any.or("lstm"),
    unit_opts: option.dict.optional,
    direction: option.integer.or(1),
    input_projection: option.refused("the input is always projected", true),
    forward_weights_init: option.initializer.optional,
    recurrent_weights_init: option.initializer.optional,
    bias_init: option.initializer.optional,
  },
  build(layer, options) {
    const { unit, direction } = options;
    if (Math.abs(direction) !== 1) layer.refuse("direction", "It is 1 or -1.");
    if (unit instanceof Dict) {
      if (direction < 0) layer.refuse("direction", "RETURNN runs a net dict forwards only.");
      return buildLoop(layer, unit, options);
    }
    if (typeof unit !== "string") return layer.refuse("unit", "It is a cell's name or a net dict.");
    return buildCell(layer, {
      // On TensorFlow 2, RETURNN stands in other cells for the LSTMBlock of TensorFlow 1.
      unit: unit.toLowerCase().replace(/^lstmblock$/, "nativelstm2"),
      unitOptions: options.unit_opts,
      axis: options.axis,
      backward: direction < 0,
      init: {
        input: options.forward_weights_init,
        recurrent: options.recurrent_weights_init,
        bias: options.bias_init,
      },
    });
  },
});

const rnnCell = layerClass({
  name: "rnn_cell",
  becomes: "`nn.LSTM`, `nn.ZoneoutLSTM` or `nn.GRU`, with `axis: nn.singleStepDim`",
  options: {
    ...inputOptions,
    ...stateOptions,
    unit: option.text,
    unit_opts: option.dict.optional,
    weights_init: option.initializer.optional,
  },
  build: (layer, { unit, unit_opts, weights_init }) =>
    buildCell(layer, {
      unit: unit.toLowerCase().replace(/^lstmblock(fused)?$/, "standardlstm"),
      unitOptions: unit_opts,
      init: { input: weights_init },
    }),
});

const getLastHiddenState = layerClass({
  name: "get_last_hidden_state",
  becomes: "the state that the module returns",
  options: { combine: option.oneOf("concat", "add").or("concat"), key: option.any.or("*") },
  build(layer, { combine, key }) {
    const states = layer.sourceNames.map((reference) => {
      const { lastState } = layer.layer(reference);
      if (!lastState)
        return layer.fail(`${quote(reference)} has no hidden state`, undefined, "from");
      if (key === "*" || key === "flat") return wholeState(layer, reference, "from");
      const part = typeof key === "number" ? [...lastState.values()][key] : lastState.get(`${key}`);
      return part?.(layer) ?? layer.refuse("key", `The parts are ${[...lastState.keys()]}.`);
    });
    if (combine === "concat") return concatenate(layer, states);
    return states.reduce((left, right) => applyBinary(layer, "add", left, right));
  },
});

export const recurrentLayers = [rec, rnnCell, getLastHiddenState];
