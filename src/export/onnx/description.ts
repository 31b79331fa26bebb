// What the metadata of model.onnx says of its graphs. docs/onnx-decoding.md documents the format.
import { Fields, isCount, isList, isObject, isText, oneOf } from "../../data/fields";
import type * as nn from "../../nn";
import { InputError } from "../../support/problems";

export const descriptionKey = "returnn_migrate.graphs";
export const descriptionVersion = 1;

/** Each graph lies beside the main file, with this before the ending. */
export const suffixes = {
  main: "",
  encoder: ".encoder",
  step: ".step",
  result: ".result",
} as const;
export type GraphName = keyof typeof suffixes;

export interface AxisSpec {
  readonly kind: nn.Dim["kind"];
  /** Axes of the inputs that have one name are one dim. */
  readonly name: string;
  readonly size?: number;
  /** The value of the graph that has its lengths. */
  readonly lengths?: string;
}

export interface ArraySpec {
  readonly dtype: nn.DType;
  readonly axes: readonly AxisSpec[];
  /** For labels, how many there are. */
  readonly classes?: number;
  /** After a search, the value of the graph that has the hypotheses' scores. */
  readonly scores?: string;
}

export type ArraySpecs = Readonly<Record<string, ArraySpec>>;

export interface StateSpec {
  readonly input: string;
  readonly output: string;
  readonly dtype: nn.DType;
  /** A history starts empty, and grows. */
  readonly shape: readonly (number | "batch" | "beam" | "history" | "time")[];
}

export interface SearchSpec {
  /** The inputs that it stands in for. */
  readonly targets: readonly string[];
  readonly settings: nn.SearchSettings;
  readonly includeEos: boolean;
  readonly state: readonly StateSpec[];
  /** The outputs of the step that the result graph takes for all steps. */
  readonly frames: readonly string[];
  /** Of the encoder and of the result graph. */
  readonly outputs: ArraySpecs;
  /** For each output that the model gives in a search and these graphs do not, the reason. */
  readonly leftOut: Readonly<Record<string, string>>;
}

/** A step graph whose state starts at zero. */
export interface PieceSpec {
  readonly state: readonly StateSpec[];
  readonly outputs: ArraySpecs;
}

export interface Description {
  readonly version: typeof descriptionVersion;
  /** False if it was exported without weights. */
  readonly hasWeights: boolean;
  /** The names of the model's parameters, which the graphs hold as initializers where they need them. */
  readonly parameters: readonly string[];
  readonly inputs: ArraySpecs;
  readonly outputs: ArraySpecs;
  /** Those of the model's outputs that `--outputs` did not pick. */
  readonly unpicked: readonly string[];
  readonly search?: SearchSpec;
  /** `input` is the model's input of which `label` is one frame. */
  readonly languageModel?: PieceSpec & { readonly input: string };
  /** `name` is that of the model's input and output that hold the state. */
  readonly stream?: PieceSpec & { readonly name: string };
  /** Why a model that searches, or has state, has no step graph. */
  readonly noStep?: string;
}

const dtypes = oneOf(["float32", "int32", "bool"]);

function checkArrays(owner: Fields, key: string): void {
  owner.requiredPart(key);
  owner.entries(key, (part, name) => {
    const array = part.requiredPart(name);
    array.required("dtype", dtypes);
    array.optional("classes", isCount);
    array.required("axes", isList(isObject));
  });
}

const again = "`migrate export model.ts -o model.onnx` writes such a file.";

export function parseEntry(text: string, key: string, file: string): Record<string, unknown> {
  try {
    const json: unknown = JSON.parse(text);
    if (isObject.test(json)) return json;
  } catch {
    // Refused below.
  }
  throw new InputError({
    position: { file },
    message: `its metadata ${key} is damaged.`,
    hint: again,
  });
}

export function parseDescription(text: string | undefined, file: string): Description {
  const refuse = (message: string, hint: string): never => {
    throw new InputError({ position: { file }, message, hint });
  };
  if (text === undefined)
    return refuse(
      "its metadata does not describe a model: it is a step graph, or another tool's file.",
      again,
    );
  const json = parseEntry(text, descriptionKey, file);
  if (json.version !== descriptionVersion) {
    const message = `its metadata has format version ${json.version}, and this release reads up to version ${descriptionVersion}.`;
    return refuse(message, "Update returnn-migrate.");
  }
  const fields = new Fields(json, `${descriptionKey}.`, file);
  for (const key of ["inputs", "outputs"]) checkArrays(fields, key);
  for (const key of ["parameters", "unpicked"]) fields.required(key, isList(isText));
  for (const key of ["search", "languageModel", "stream"]) {
    const part = fields.part(key);
    if (!part) continue;
    checkArrays(part, "outputs");
    part.required("state", isList(isObject));
  }
  return json as unknown as Description;
}
