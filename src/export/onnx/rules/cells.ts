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
  filled,
  grouped,
  has,
  transposed,
  ungrouped,
  unionOf,
  unsqueezed,
  type Value,
} from "../values";
import type { Writer } from "../writer";
import { type Family, type ModuleRule, rule } from "./rule";

/** One direction of a node. Its weights lack the axis of directions. */
interface Direction {
  readonly op: "LSTM" | "GRU";
  readonly size: number;
  readonly isReverse: boolean;
  readonly frames: Port;
  readonly lengths?: Port;
  readonly weights: readonly [input: Port, recurrent: Port, bias: Port, peepholes?: Port];
  /** For each part of the state; none where it starts as zeros. */
  readonly initial: readonly (Port | undefined)[];
}

/** The directions that have no partner yet, each with the nodes that pick its results. */
const singles = new WeakMap<Graph, { direction: Direction; picks: Node[] }[]>();

function cellNode(graph: Graph, directions: readonly Direction[]): Port[] {
  const [{ op, size, isReverse, frames, lengths, initial }] = directions;
  const stacked = (pick: (own: Direction) => Port | undefined): Port | undefined => {
    const ports = directions.flatMap((own) => pick(own) ?? []);
    const rows = ports.map((port) => unsqueezed(graph, port, [0]));
    return rows.length > 1 ? graph.op("Concat", rows, { axis: 0 }) : rows[0];
  };
  const [input, recurrent, bias, peepholes] = [0, 1, 2, 3].map((at) =>
    stacked((own) => own.weights[at]),
  );
  const state = initial.map((_, at) => stacked((own) => own.initial[at]));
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
    Boolean(one.weights[3]) === Boolean(other.weights[3]) &&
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

/** In ONNX's order of gates, with the gates' axis last. */
interface Cell {
  readonly op: Direction["op"];
  readonly input: Port;
  readonly recurrent: Port;
  readonly bias?: Port;
  readonly peepholes?: Port;
  readonly parts: readonly string[];
}

/** The node multiplies by a matrix in any case. For labels, their rows stand in for the input. */
function inputOf(
  builder: Builder,
  x: Value,
  inDim: nn.Dim,
  cell: Cell,
  gates: nn.Dim,
): [Value, nn.Dim, Port] {
  const { graph } = builder;
  const isDense = x.port.type === "float32" || has(x, inDim);
  if (isDense) return [castTo(builder, x, "float32"), inDim, cell.input];
  const rows = gathered(builder, { port: cell.input, dims: [inDim, gates] }, inDim, x);
  const square = graph.op("Expand", [
    graph.scalar(0, "float32"),
    graph.ints([gates.size, gates.size]),
  ]);
  return [rows, gates, graph.op("EyeLike", [square])];
}

function writeCell(writer: Writer, module: nn.LSTM | nn.GRU, call: ModuleCall, cell: Cell): void {
  const { graph, extents } = writer;
  const { outDim } = module;
  const [source, { axis, direction, state }] = call.args as [nn.Tensor, nn.RecurrentCallOptions];
  const [output, last] = call.result as [nn.Tensor, nn.LayerState];
  const gates = nn.FeatureDim("gates", outDim.size * (cell.op === "LSTM" ? 4 : 3));
  const [x, inDim, input] = inputOf(writer, writer.valueOf(source), module.inDim, cell, gates);
  const given = cell.parts.map((part) => state?.[part] && writer.valueOf(state[part]));
  const lengths = extents.lengths(axis);
  const rows = unionOf([
    dimsBeside(x, [axis, inDim]),
    ...given.map((part) => part?.dims.filter((dim) => !dim.equals(outDim)) ?? []),
    lengths?.dims ?? [],
  ]);
  const zeros = filled(writer, 0, [gates], "float32").port;
  const [y, ...ends] = writeDirection(graph, {
    op: cell.op,
    size: outDim.size,
    isReverse: direction === -1,
    frames: grouped(writer, x, [[axis], rows, [inDim]]),
    lengths: lengths && grouped(writer, lengths, [rows]),
    weights: [
      transposed(graph, input, [1, 0]),
      transposed(graph, cell.recurrent, [1, 0]),
      graph.op("Concat", [cell.bias ?? zeros, zeros], { axis: 0 }),
      cell.peepholes,
    ],
    initial: given.map(
      (part) => part && grouped(writer, castTo(writer, part, "float32"), [rows, [outDim]]),
    ),
  });
  const padding = { dims: [axis], value: 0 };
  writer.assign(output, { ...ungrouped(writer, y, [[axis], rows, [outDim]]), padding });
  cell.parts.forEach((name, at) => {
    const [first, end] = [given[at], ungrouped(writer, ends[at], [rows, [outDim]])];
    // For an empty sequence the node gives zeros, not the state that it was given.
    const hasFrames = first && lengths && combine(writer, "Greater", [lengths, 0], "bool");
    writer.assign(
      nn.statePart(last, name),
      hasFrames ? choose(writer, hasFrames, end, first) : end,
    );
  });
}

/** Each parameter is stored as nn has it. The runtime rearranges them once, when it loads the file. */
function joinedBlocks(
  writer: Writer,
  weights: readonly nn.Tensor[],
  order: readonly number[],
): Port {
  const { graph } = writer;
  const ports = weights.map((weight) =>
    grouped(writer, writer.valueOf(weight), apart(weight.dims)),
  );
  const all = ports.length > 1 ? graph.op("Concat", ports, { axis: -1 }) : ports[0];
  const blocks = graph.ops(
    "Split",
    [all],
    { axis: -1 },
    order.map(() => "float32"),
  );
  return graph.op(
    "Concat",
    order.map((at) => blocks[at]),
    { axis: -1 },
  );
}

function isSequence({ args }: ModuleCall): boolean {
  return (args[1] as nn.RecurrentCallOptions).axis !== nn.singleStepDim;
}

const lstm: ModuleRule<nn.LSTM> = (writer, module, call) => {
  const { cellClip, cellZoneout, outputZoneout } = module.options as nn.ZoneoutOptions;
  const hasZoneout = module instanceof nn.ZoneoutLSTM && (cellZoneout || outputZoneout);
  if (!isSequence(call) || cellClip || hasZoneout || module.projection) return false;
  // From input, forget, candidate, output to input, output, forget, candidate.
  const gates = (weight: nn.Tensor): Port => joinedBlocks(writer, [weight], [0, 3, 1, 2]);
  const { inputPeephole, outputPeephole, forgetPeephole } = module;
  const peepholes = [inputPeephole, outputPeephole, forgetPeephole].flatMap((weight) =>
    weight ? writer.valueOf(weight).port : [],
  );
  writeCell(writer, module, call, {
    op: "LSTM",
    input: gates(module.ffWeight),
    recurrent: gates(module.recWeight),
    bias: module.bias && gates(module.bias),
    peepholes: inputPeephole && writer.graph.op("Concat", peepholes, { axis: 0 }),
    parts: ["h", "c"],
  });
  return true;
};

const gru: ModuleRule<nn.GRU> = (writer, module, call) => {
  const { bias, candidateBias } = module;
  if (!isSequence(call) || !bias !== !candidateBias) return false;
  // From reset, update, candidate to update, reset, candidate.
  const gates = (...weights: nn.Tensor[]): Port => joinedBlocks(writer, weights, [1, 0, 2]);
  writeCell(writer, module, call, {
    op: "GRU",
    input: gates(module.ffWeight, module.candidateFfWeight),
    recurrent: gates(module.recWeight, module.candidateRecWeight),
    bias: bias && candidateBias && gates(bias, candidateBias),
    parts: ["h"],
  });
  return true;
};

const lstmRule = rule<CellSettings>(({ writer, inputs, options }) =>
  writer.lower(() => lstmByGates(inputs, options)),
);

export const cells: Family = {
  primitives: {
    lstm: lstmRule,
    zoneoutLstm: lstmRule,
    gru: rule<CellSettings>(({ writer, inputs, options }) =>
      writer.lower(() => gruByGates(inputs, options)),
    ),
  },
  modules: [
    [nn.LSTM, lstm],
    [nn.ZoneoutLSTM, lstm],
    [nn.GRU, gru],
  ],
};
