// Writes ONNX files, all or none, with one weight in memory at a time.
import { basename } from "node:path";
import { DraftFile } from "../../support/files";
import { byteLength, bytesOfPiece, modelPieces, type Piece } from "./encode";
import type { Constant } from "./graph";
import { type Cut, cut, type OnnxModel } from "./model";

export interface OnnxFile {
  /** Goes before the ending, as in `model.step.onnx`. */
  readonly suffix: string;
  readonly model: OnnxModel;
}

export interface PlannedFile {
  readonly path: string;
  readonly graph: Cut;
  /** `data` is the path of its external data, if that is not the usual one. */
  readonly pieces: (data?: string) => readonly Piece[];
  /** The content of its external data. */
  readonly external?: readonly Piece[];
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

export function sizeOf(pieces: readonly Piece[]): number {
  return pieces.reduce((total, piece) => total + byteLength(piece), 0);
}

/** The whole file, for a small model. */
export function encodeModel(model: OnnxModel): Uint8Array {
  return Buffer.concat(modelPieces(cut(model), model.metadata).map(bytesOfPiece));
}

function planFile(path: string, model: OnnxModel, limit: number): PlannedFile {
  const graph = cut(model);
  const whole = modelPieces(graph, model.metadata);
  if (sizeOf(whole) <= limit) return { path, graph, pieces: () => whole };
  const offsets = new Map<Constant, number>();
  const external: Piece[] = [];
  let end = 0;
  for (const constant of graph.constants.values()) {
    const length = byteLength(constant);
    if (length < smallestExternal) continue;
    const step = length < 16 * alignment ? 64 : alignment;
    const offset = Math.ceil(end / step) * step;
    external.push(new Uint8Array(offset - end), constant);
    offsets.set(constant, offset);
    end = offset + length;
  }
  const pieces = (data = externalDataPath(path)): Piece[] =>
    modelPieces(graph, model.metadata, { location: basename(data), offsets });
  return { path, graph, pieces, external };
}

/** A model above `limit` bytes gets a second file for its weights. */
export function planFiles(
  path: string,
  files: readonly OnnxFile[],
  limit = largestMessage,
): PlannedFile[] {
  return files.map(({ suffix, model }) => planFile(pathWithSuffix(path, suffix), model, limit));
}

/** Files that are written under other names, so that they can be tried before they replace any. */
export class Drafts {
  readonly #drafts = new Map<string, DraftFile>();
  readonly #trials: DraftFile[] = [];

  write({ path, pieces, external }: PlannedFile): void {
    if (external) this.#fill(externalDataPath(path), external);
    this.#fill(path, pieces());
  }

  /** Where a runtime can load a written file now. */
  loadablePath({ path, pieces, external }: PlannedFile): string {
    const now = (file: string): string => (this.#drafts.get(file) as DraftFile).pathWhileWriting;
    if (!external) return now(path);
    const data = now(externalDataPath(path));
    const trial = new DraftFile(`${data}.onnx`);
    this.#trials.push(trial);
    for (const piece of pieces(data)) trial.write(bytesOfPiece(piece));
    return trial.pathWhileWriting;
  }

  commit(): void {
    for (const draft of this.#drafts.values()) draft.commit();
  }

  /** Harmless after `commit`. */
  discard(): void {
    for (const draft of [...this.#drafts.values(), ...this.#trials]) draft.discard();
  }

  #fill(path: string, pieces: readonly Piece[]): void {
    const draft = new DraftFile(path);
    this.#drafts.set(path, draft);
    for (const piece of pieces) draft.write(bytesOfPiece(piece));
  }
}

export function writeOnnxFiles(path: string, files: readonly OnnxFile[], limit?: number): void {
  const drafts = new Drafts();
  try {
    for (const file of planFiles(path, files, limit)) drafts.write(file);
    drafts.commit();
  } finally {
    drafts.discard();
  }
}
