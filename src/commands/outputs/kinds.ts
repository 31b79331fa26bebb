// The kinds of file that the commands know: their endings, and how one that we wrote is recognised.
import { BinaryFile } from "../../weights/binary-file";
import { versionKey } from "../../weights/safetensors-parser";

export interface FileKind {
  /** With its article. */
  readonly name: string;
  readonly endings: readonly string[];
  /** What to do about another kind's ending, where a list of `endings` would mislead. */
  readonly endingHint?: string;
  /** Whether we wrote the file that starts with this text. Kinds that people edit have none: see edits.ts. */
  readonly recognises?: (start: string) => boolean;
}

const bytesToRecognise = 4096;

const matching =
  (pattern: RegExp) =>
  (start: string): boolean =>
    pattern.test(start);

/** A zip whose first member is an array of 1 January 2000, the date that `writeNpz` gives. */
const ourNpz = /^PK..{7}\0\0\x21\x28.{16}[^]*?\.npy/s;

export const kinds = {
  model: {
    name: "a model",
    endings: [".ts", ".mts", ".cts", ".js", ".mjs", ".cjs"],
    endingHint:
      "Its name should end in .ts or .py. For ONNX, write model.ts first, then: migrate export model.ts -o model.onnx",
  },
  pythonModel: { name: "a model", endings: [".py"] },
  support: { name: "a support file", endings: [".py"] },
  map: { name: "a map file", endings: [".map.json"] },
  data: { name: "a data file", endings: [".data.json"] },
  weights: {
    name: "a weights file",
    endings: [".safetensors"],
    recognises: (start) => start.startsWith('{"__metadata__"', 8) && start.includes(versionKey),
  },
  checkpoint: {
    name: "a checkpoint",
    endings: [".index", ".data-00000-of-00001", ".meta", ".ckpt"],
  },
  config: { name: "a config", endings: [".config", ".py"] },
  frozenNet: {
    name: "a frozen net",
    endings: [".json", ".json5"],
    recognises: matching(/"format":\s*"returnn-migrate\/frozen-net"/),
  },
  recording: {
    name: "a recording",
    endings: [".ref.json", ".json"],
    recognises: matching(
      /^\s*\{[^{]*"(params|cases)":\s*\{\s*(\}|"[^\n]*?":\s*\{\s*"(shape|inputs)")/,
    ),
  },
  arrays: { name: "a file of results", endings: [".npz"], recognises: matching(ourNpz) },
  report: {
    name: "a report",
    endings: [".json", ".xml", ".html"],
    recognises: matching(
      /^\{\s*"version":\s*\d+,\s*"status":\s*"(equal|different|unverified)"|<testsuite name="migrate verify"|<title>migrate verify: /,
    ),
  },
  onnx: {
    name: "an ONNX model",
    endings: [".onnx"],
    // The producer's name follows the version of the format.
    recognises: (start) => start.startsWith("returnn-migrate", 4),
  },
  onnxData: { name: "the weights of an ONNX model", endings: [".onnx.data"] },
  dataset: { name: "a dataset", endings: [".hdf", ".h5", ".zip", ".npy"] },
  text: { name: "a text file", endings: [".txt"] },
  searchOutput: {
    name: "a search's output",
    endings: [".py"],
    // A net dict starts alike, but has classes.
    recognises: matching(/^(?![^]*['"]class['"]:)\{\n(['"]).*\1: ['"[{]/),
  },
  hdfResults: {
    name: "a file of results",
    endings: [".hdf", ".h5", ".hdf5"],
    recognises: matching(/^\x89HDF[^]*writtenBy[^]*returnn-migrate/),
  },
  torch: { name: "a PyTorch checkpoint", endings: [".pt", ".pth"] },
} as const satisfies Record<string, FileKind>;

/** The ending of this name, if it belongs to other kinds only. `.map.json` goes before `.json`. */
export function foreignEnding(file: string, kind: FileKind): string | undefined {
  const [ending] = Object.values<FileKind>(kinds)
    .flatMap(({ endings }) => endings)
    .filter((each) => file.toLowerCase().endsWith(each))
    .sort((a, b) => b.length - a.length);
  return kind.endings.includes(ending) ? undefined : ending;
}

/** Byte for byte, so that binary files can be matched too. */
export function startOf(file: string): string {
  const opened = new BinaryFile(file);
  try {
    return opened.read(0, Math.min(opened.size, bytesToRecognise)).toString("latin1");
  } finally {
    opened.close();
  }
}
