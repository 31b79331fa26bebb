// Cells as LSTM and GRU nodes. One step, and a cell that ONNX lacks, are written gate by gate.
import * as nn from "../../../nn";
import type { ModuleCall } from "../../trace/calls";
import { type CellSettings, gruByGates, lstmByGates } from "../../trace/cells";
import { gathered } from "../frames";
import type { Graph, Node, Port } from "../graph";
import {
  apart,
  type Builder,
  castTo,
  choose,
  combine,
  dimsBeside,
  grouped,
  has,
  transposed,
  ungrouped,
  unionOf,
  unsqueezed,
  type Value,
} from "../values";
import type { Writer } from "../writer";
import { type Family, type ModuleRule, type Rule, rule } from "./rule";

/** A cell's parameters as nn stores them. The lists are joined along the gates, their last axis. */
interface Cell {
  readonly op: "LSTM" | "GRU";
  readonly size: number;
  readonly input: readonly Port[];
  readonly recurrent: readonly Port[];
  readonly bias: readonly Port[];
  /** For the input, output and forget gate, or none. */
  readonly peepholes: readonly Port[];
}

interface Direction extends Cell {
  readonly isReverse: boolean;
  readonly frames: Port;
  readonly lengths?: Port;
  /** For each part of the state; none where it starts as zeros. */
  readonly initial: readonly (Port | undefined)[];
}

/** Where nn has each of ONNX's gates: input, output, forget, candidate; and update, reset, candidate. */
const gateOrders = { LSTM: [0, 3, 1, 2], GRU: [1, 0, 2] };
const stateParts = { LSTM: ["h", "c"], GRU: ["h"] };

/** The directions that have no partner yet, each with the nodes that pick its results. */
const singles = new WeakMap<Graph, { direction: Direction; picks: Node[] }[]>();

/** The runtime computes these once, when it loads the file. Each node costs it a copy of the weights. */
function weightsOf(graph: Graph, cells: readonly Cell[]): (Port | undefined)[] {
  const [{ op, size }] = cells;
  const width = gateOrders[op].length * size;
  const columns = Array.from({ length: cells.length * width }, (_, at) => {
    const gate = gateOrders[op][Math.floor((at % width) / size)];
    return at - (at % width) + gate * size + (at % size);
  });
  const order = graph.array(columns, "int32", [cells.length, width]);
  const joined = (ports: readonly Port[]): Port =>
    ports.length > 1 ? graph.op("Concat", ports, { axis: -1 }) : ports[0];
  const [input, recurrent] = (["input", "recurrent"] as const).map((key) =>
    graph.op("Gather", [
      transposed(graph, joined(cells.flatMap((cell) => cell[key])), [1, 0]),
      order,
    ]),
  );
  const zeros = graph.op("Expand", [graph.scalar(0, "float32"), graph.ints([width])]);
  const biases = joined(cells.flatMap(({ bias }) => (bias.length > 0 ? bias : zeros)));
  // ONNX has a second bias, for the recurrent product.
  const bias = graph.op("Pad", [graph.op("Gather", [biases, order]), graph.ints([0, 0, 0, width])]);
  const peepholes = joined(cells.flatMap((cell) => cell.peepholes));
  const rows = graph.ints([cells.length, -1]);
  return [input, recurrent, bias, peepholes && graph.op("Reshape", [peepholes, rows])];
}

function cellNode(graph: Graph, directions: readonly Direction[]): Port[] {
  const [{ op, size, isReverse, frames, lengths, initial }] = directions;
  const [input, recurrent, bias, peepholes] = weightsOf(graph, directions);
  const state = initial.map((part) => part && unsqueezed(graph, part, [0]));
  const inputs = [frames, input, recurrent, bias, lengths, ...state, peepholes];
  const direction = directions.length > 1 ? "bidirectional" : isReverse ? "reverse" : "forward";
  const types = [frames, ...initial].map(() => "float32" as const);
  const given = inputs.slice(0, inputs.findLastIndex(Boolean) + 1);
  return graph.ops(op, given, { hidden_size: size, direction }, types);
}

function canPair(one: Direction, other: Direction): boolean {
  return (
    one.isReverse !== other.isReverse &&
    (["op", "size", "frames", "lengths"] as const).every((key) => one[key] === other[key]) &&
    one.peepholes.length === other.peepholes.length &&
    // The one's first state might be the other's last.
    ![...one.initial, ...other.initial].some(Boolean)
  );
}

/** Gives the outputs and the last state. A direction that was written before may join the node. */
function writeDirection(graph: Graph, direction: Direction): Port[] {
  const index = (at: number): Port => graph.scalar(at, "int64");
  const pick = (results: Port[], at: number): Node[] =>
    results.map((port, part) =>
      graph.node("Gather", [port, index(at)], { axis: part === 0 ? 1 : 0 }, ["float32"]),
    );
  const waiting = singles.get(graph) ?? [];
  const partner = waiting.find(
    (other) => canPair(other.direction, direction) && other.picks[0].scope === graph.scope,
  );
  const at = Number(direction.isReverse);
  let picks: Node[];
  if (partner) {
    const both = cellNode(graph, [partner.direction].toSpliced(at, 0, direction));
    partner.picks.forEach((node, part) => (node.inputs = [both[part], index(1 - at)]));
    picks = pick(both, at);
  } else picks = pick(cellNode(graph, [direction]), 0);
  const others = waiting.filter((other) => other !== partner);
  singles.set(graph, partner ? others : [...others, { direction, picks }]);
  return picks.map(({ outputs }) => outputs[0]);
}

/** The node multiplies by a matrix in any case. For labels, their rows stand in for the input. */
function inputOf(
  builder: Builder,
  x: Value,
  inDim: nn.Dim,
  cell: Cell,
): [Value, nn.Dim, readonly Port[]] {
  const { graph } = builder;
  if (x.port.type === "float32" || has(x, inDim))
    return [castTo(builder, x, "float32"), inDim, cell.input];
  const gates = nn.FeatureDim("gates", gateOrders[cell.op].length * cell.size);
  const parts = cell.input.map((port) =>
    gathered(builder, { port, dims: [inDim, gates] }, inDim, x),
  );
  const port = graph.op(
    "Concat",
    parts.map((rows) => rows.port),
    { axis: -1 },
  );
  const square = [graph.scalar(0, "float32"), graph.ints([gates.size, gates.size])];
  return [
    { port, dims: parts[0].dims },
    gates,
    [graph.op("EyeLike", [graph.op("Expand", square)])],
  ];
}

function writeCell(writer: Writer, module: nn.LSTM | nn.GRU, call: ModuleCall, cell: Cell): void {
  const { graph, extents } = writer;
  const { outDim } = module;
  const [source, { axis, direction, state }] = call.args as [nn.Tensor, nn.RecurrentCallOptions];
  const [output, last] = call.result as [nn.Tensor, nn.LayerState];
  const [x, inDim, input] = inputOf(writer, writer.valueOf(source), module.inDim, cell);
  const given = stateParts[cell.op].map((part) => state?.[part] && writer.valueOf(state[part]));
  const lengths = extents.lengths(axis);
  const rows = unionOf([
    dimsBeside(x, [axis, inDim]),
    ...given.map((part) => part?.dims.filter((dim) => !dim.equals(outDim)) ?? []),
    lengths?.dims ?? [],
  ]);
  const [y, ...ends] = writeDirection(graph, {
    ...cell,
    input,
    isReverse: direction === -1,
    frames: grouped(writer, x, [[axis], rows, [inDim]]),
    lengths: lengths && grouped(writer, lengths, [rows]),
    initial: given.map(
      (part) => part && grouped(writer, castTo(writer, part, "float32"), [rows, [outDim]]),
    ),
  });
  const padding = { dims: [axis], value: 0 };
  writer.assign(output, { ...ungrouped(writer, y, [[axis], rows, [outDim]]), padding });
  stateParts[cell.op].forEach((name, at) => {
    const [first, end] = [given[at], ungrouped(writer, ends[at], [rows, [outDim]])];
    // For an empty sequence the node gives zeros, not the state that it was given.
    const hasFrames = first && lengths && combine(writer, "Greater", [lengths, 0], "bool");
    writer.assign(
      nn.statePart(last, name),
      hasFrames ? choose(writer, hasFrames, end, first) : end,
    );
  });
}

function portsOf(writer: Writer, ...weights: (nn.Tensor | undefined)[]): Port[] {
  return weights.flatMap((own) =>
    own ? grouped(writer, writer.valueOf(own), apart(own.dims)) : [],
  );
}

function isSequence({ args }: ModuleCall): boolean {
  return (args[1] as nn.RecurrentCallOptions).axis !== nn.singleStepDim;
}

const lstm: ModuleRule<nn.LSTM> = (writer, module, call) => {
  const { cellClip, cellZoneout, outputZoneout } = module.options as nn.ZoneoutOptions;
  const hasZoneout = module instanceof nn.ZoneoutLSTM && (cellZoneout || outputZoneout);
  if (!isSequence(call) || cellClip || hasZoneout || module.projection) return false;
  const { inputPeephole, outputPeephole, forgetPeephole } = module;
  writeCell(writer, module, call, {
    op: "LSTM",
    size: module.outDim.size,
    input: portsOf(writer, module.ffWeight),
    recurrent: portsOf(writer, module.recWeight),
    bias: portsOf(writer, module.bias),
    peepholes: portsOf(writer, inputPeephole, outputPeephole, forgetPeephole),
  });
  return true;
};

const gru: ModuleRule<nn.GRU> = (writer, module, call) => {
  const { bias, candidateBias } = module;
  if (!isSequence(call) || !bias !== !candidateBias) return false;
  writeCell(writer, module, call, {
    op: "GRU",
    size: module.outDim.size,
    input: portsOf(writer, module.ffWeight, module.candidateFfWeight),
    recurrent: portsOf(writer, module.recWeight, module.candidateRecWeight),
    bias: portsOf(writer, bias, candidateBias),
    peepholes: [],
  });
  return true;
};

const byGates = (step: typeof lstmByGates, overrides?: nn.ZoneoutOptions): Rule =>
  rule<CellSettings>(({ writer, inputs, options }) =>
    writer.lower(() => step(inputs, { ...options, ...overrides })),
  );

export const cells: Family = {
  primitives: {
    lstm: byGates(lstmByGates, { cellZoneout: 0, outputZoneout: 0 }),
    zoneoutLstm: byGates(lstmByGates),
    gru: byGates(gruByGates),
  },
  modules: [
    [nn.LSTM, lstm],
    [nn.ZoneoutLSTM, lstm],
    [nn.GRU, gru],
  ],
};
