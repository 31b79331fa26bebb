// Writes ONNX files, all or none, with one weight in memory at a time.
import { basename } from "node:path";
import { DraftFile } from "../../support/files";
import { byteLength, bytesOfPiece, type ExternalPlace, modelPieces, type Piece } from "./encode";
import type { Constant } from "./graph";
import { cut, type OnnxModel } from "./model";

export interface OnnxFile {
  /** Goes before the ending, as in `model.step.onnx`. */
  readonly suffix: string;
  readonly model: OnnxModel;
}

export interface PlannedFile {
  readonly path: string;
  readonly pieces: readonly Piece[];
}

/** No protocol buffer may be larger. */
const largestMessage = 2 ** 31 - 1;
/** Shapes and axes stay in the model, where shape inference needs them. */
const smallestExternal = 1024;
/** Lets a runtime map each weight into memory, on Windows too. */
const alignment = 65536;

export function pathWithSuffix(path: string, suffix: string): string {
  return path.replace(/(\.onnx)?$/i, (ending) => suffix + ending);
}

export function externalDataPath(path: string): string {
  return `${path}.data`;
}

export function sizeOf({ pieces }: Pick<PlannedFile, "pieces">): number {
  return pieces.reduce((total, piece) => total + byteLength(piece), 0);
}

/** The whole file, for a small model. */
export function encodeModel(model: OnnxModel): Uint8Array {
  return Buffer.concat(modelPieces(cut(model), model.metadata).map(bytesOfPiece));
}

function planFile(path: string, model: OnnxModel, limit: number): PlannedFile[] {
  const graph = cut(model);
  const whole = { path, pieces: modelPieces(graph, model.metadata) };
  if (sizeOf(whole) <= limit) return [whole];
  const location = basename(externalDataPath(path));
  const places = new Map<Constant, ExternalPlace>();
  const pieces: Piece[] = [];
  let end = 0;
  for (const constant of graph.constants.values()) {
    const length = byteLength(constant);
    if (length < smallestExternal) continue;
    const step = length < 16 * alignment ? 64 : alignment;
    const offset = Math.ceil(end / step) * step;
    pieces.push(new Uint8Array(offset - end), constant);
    places.set(constant, { location, offset });
    end = offset + length;
  }
  return [
    { path, pieces: modelPieces(graph, model.metadata, places) },
    { path: externalDataPath(path), pieces },
  ];
}

/** A model above `limit` bytes gets a second file for its weights. */
export function planFiles(
  path: string,
  files: readonly OnnxFile[],
  limit = largestMessage,
): PlannedFile[] {
  return files.flatMap(({ suffix, model }) => planFile(pathWithSuffix(path, suffix), model, limit));
}

export function writePlanned(files: readonly PlannedFile[]): void {
  const drafts: DraftFile[] = [];
  try {
    for (const { path, pieces } of files) {
      const draft = new DraftFile(path);
      drafts.push(draft);
      for (const piece of pieces) draft.write(bytesOfPiece(piece));
    }
    for (const draft of drafts) draft.commit();
  } finally {
    for (const draft of drafts) draft.discard();
  }
}

export function writeOnnxFiles(path: string, files: readonly OnnxFile[]): void {
  writePlanned(planFiles(path, files));
}
