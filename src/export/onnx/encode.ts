// The protocol buffers of an ONNX file. The field numbers are those of onnx.proto.
import { Writer } from "protobufjs/minimal";
import { product } from "../../nn/core/host";
import { bytesOf, type Constant, type ElementType, typeCodes } from "./graph";
import { type Cut, isNamedGraph, type NamedGraph, type NamedNode, type NamedValue } from "./model";

export const opset = 17;
export const producer = "returnn-migrate";
const irVersion = 8;

const typeBytes: Record<ElementType, number> = { float32: 4, int32: 4, int64: 8, bool: 1 };

/** Bytes, or a constant whose bytes are read when they are due. */
export type Piece = Uint8Array | Constant;

/** The name of a file beside the model, and where each of some constants lies in it. */
export interface ExternalData {
  readonly location: string;
  readonly offsets: ReadonlyMap<Constant, number>;
}

export function byteLength(piece: Piece): number {
  return "read" in piece ? product(piece.shape) * typeBytes[piece.type] : piece.length;
}

export function bytesOfPiece(piece: Piece): Uint8Array {
  return "read" in piece ? bytesOf(piece.read()) : piece;
}

const tagged = (field: number, wireType: number): Writer =>
  Writer.create().uint32((field << 3) | wireType);
const integer = (field: number, value: number): Piece[] => [tagged(field, 0).int64(value).finish()];
const float = (field: number, value: number): Piece[] => [tagged(field, 5).float(value).finish()];
const text = (field: number, value: string): Piece[] => message(field, [Buffer.from(value)]);

function message(field: number, ...members: Piece[][]): Piece[] {
  const pieces = members.flat();
  const length = pieces.reduce((total, piece) => total + byteLength(piece), 0);
  const all = [tagged(field, 2).uint64(length).finish(), ...pieces];
  return all.every((piece) => !("read" in piece)) ? [Buffer.concat(all as Uint8Array[])] : all;
}

function entries(field: number, record: Readonly<Record<string, string | number>>): Piece[] {
  return Object.entries(record).flatMap(([key, value]) =>
    message(field, text(1, key), text(2, String(value))),
  );
}

function valueInfo(field: number, { name, type, shape }: NamedValue): Piece[] {
  const axes = shape?.flatMap((size) =>
    message(1, typeof size === "number" ? integer(1, size) : text(2, size)),
  );
  const tensorType = message(1, integer(1, typeCodes[type]), axes ? message(2, axes) : []);
  return message(field, text(1, name), message(2, tensorType));
}

function attribute([name, value]: NamedNode["attributes"][number]): Piece[] {
  const typed = (code: number, content: Piece[]): Piece[] =>
    message(5, text(1, name), content, integer(20, code));
  if (typeof value === "number") return typed(2, integer(3, value));
  if (typeof value === "string") return typed(3, text(4, value));
  if (isNamedGraph(value)) return typed(5, message(6, graphMembers(value)));
  if ("float" in value) return typed(1, float(2, value.float));
  return typed(
    7,
    value.flatMap((item) => integer(8, item)),
  );
}

function node({ name, op, inputs, outputs, attributes }: NamedNode): Piece[] {
  return message(
    1,
    inputs.flatMap((input) => text(1, input)),
    outputs.flatMap((output) => text(2, output)),
    text(3, name),
    text(4, op),
    attributes.flatMap(attribute),
  );
}

function graphMembers({ name, nodes, inputs, outputs }: NamedGraph): Piece[] {
  return [
    ...nodes.flatMap(node),
    ...text(2, name),
    ...inputs.flatMap((input) => valueInfo(11, input)),
    ...outputs.flatMap((output) => valueInfo(12, output)),
  ];
}

function initializer(name: string, constant: Constant, external?: ExternalData): Piece[] {
  const offset = external?.offsets.get(constant);
  const length = byteLength(constant);
  return message(
    5,
    constant.shape.flatMap((size) => integer(1, size)),
    integer(2, typeCodes[constant.type]),
    text(8, name),
    external && offset !== undefined
      ? [...entries(13, { location: external.location, offset, length }), ...integer(14, 1)]
      : message(9, [constant]),
  );
}

/** The pieces of the file, in order. The metadata comes before the weights, so that it is quick to find. */
export function modelPieces(
  graph: Cut,
  metadata: Readonly<Record<string, string>>,
  external?: ExternalData,
): Piece[] {
  const initializers = [...graph.constants].flatMap(([name, constant]) =>
    initializer(name, constant, external),
  );
  return [
    ...integer(1, irVersion),
    ...text(2, producer),
    ...message(8, text(1, ""), integer(2, opset)),
    ...entries(14, metadata),
    ...message(7, graphMembers(graph), initializers),
  ];
}
