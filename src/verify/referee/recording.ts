import type { Hypothesis } from "../../legacy/run/options";
import { readJson } from "../../support/files";
import { InputError } from "../../support/problems";
import type { Axis } from "../checks/arrays";
import type { Objective } from "../checks/objective-checks";
import type { SeededValues } from "../trials/noise";
import type { LossValue } from "../trials/trial";

/** docs/formats.md describes the format. */
export const recordingVersion = 1;

export type RecordedInput = { readonly lengths?: readonly number[] } & (
  SeededValues | { readonly shape: readonly number[]; readonly values: unknown }
);

export interface RecordedLayer {
  readonly dtype: string;
  readonly axes: readonly Axis[];
  readonly rms: number;
  readonly probes: readonly (readonly [index: readonly number[], value: number])[];
}

export interface RecordedCase {
  readonly inputs: Readonly<Record<string, RecordedInput>>;
  readonly layers: Readonly<Record<string, RecordedLayer>>;
  readonly losses: Readonly<Record<string, LossValue>>;
  readonly objective?: Objective;
}

/** The parts that RETURNN made of a net. */
export interface Inventory {
  /** The paths of all layers, also of those whose values stay inside a loop. */
  readonly layers: readonly string[];
  /** The layers with a whole value that are `output`, `is_output_layer` or carry a loss. */
  readonly outputs: readonly string[];
  /** The losses that give a value without Sprint. */
  readonly losses: readonly string[];
  /** The variables that the updater gets, and the others that scoring has. */
  readonly trainable: readonly string[];
  readonly frozen: readonly string[];
  /** Whether the layers and outputs of a search are among them. */
  readonly withSearch: boolean;
}

/** What real RETURNN computed for a net. */
export interface Recording {
  readonly version?: number;
  /** The versions of RETURNN and TensorFlow. */
  readonly recordedWith?: string;
  readonly tolerance?: number;
  readonly inventory?: Inventory;
  readonly params: Readonly<Record<string, SeededValues>>;
  readonly cases: Readonly<Record<string, RecordedCase>>;
  readonly search?: {
    readonly params?: Recording["params"];
    readonly inputs: RecordedCase["inputs"];
    readonly beam: readonly Hypothesis[];
  };
}

/** Gives the path of the first part of a value that is not as it should be. */
type Validator = (value: unknown) => string[] | undefined;

const where =
  (holds: (value: unknown) => boolean): Validator =>
  (value) =>
    holds(value) ? undefined : [];
const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === "object" && value !== null && !Array.isArray(value);
const number = where((value) => typeof value === "number");
const count = where((value) => Number.isInteger(value) && (value as number) >= 0);
const text = where((value) => typeof value === "string");
const optional =
  (validator: Validator): Validator =>
  (value) =>
    value === undefined || value === null ? undefined : validator(value);

function firstFault(parts: [string, unknown, Validator][]): string[] | undefined {
  for (const [key, value, validator] of parts) {
    const fault = validator(value);
    if (fault) return [key, ...fault];
  }
  return undefined;
}

const entries =
  (isContainer: (value: unknown) => boolean) =>
  (item: Validator): Validator =>
  (value) =>
    isContainer(value)
      ? firstFault(Object.entries(value as object).map(([key, entry]) => [key, entry, item]))
      : [];
const listOf = entries(Array.isArray);
const recordOf = entries(isObject);
const fields =
  (shape: Record<string, Validator>): Validator =>
  (value) =>
    typeof value === "object" && value !== null
      ? firstFault(Object.keys(shape).map((key) => [key, Reflect.get(value, key), shape[key]]))
      : [];

const seeded = fields({ shape: listOf(count), offset: count, center: number, spread: number });
const lengths = optional(listOf(number));
const inputs = recordOf((input) =>
  isObject(input) && "values" in input
    ? fields({ shape: listOf(count), lengths })(input)
    : (seeded(input) ?? fields({ lengths })(input)),
);
const layer = fields({
  dtype: text,
  axes: listOf(fields({ kind: text, size: count, lengths })),
  rms: number,
  probes: listOf(fields({ 0: listOf(count), 1: number })),
});
const losses = recordOf(fields({ sum: number, normalized: number }));
const beam = listOf(fields({ labels: listOf(number), score: number }));
const objective = optional(fields({ total: number, constraints: number }));
const names = listOf(text);
const recording = fields({
  inventory: optional(
    fields({ layers: names, outputs: names, losses: names, trainable: names, frozen: names }),
  ),
  params: recordOf(seeded),
  cases: recordOf(fields({ inputs, layers: recordOf(layer), losses, objective })),
  search: optional(fields({ params: optional(recordOf(seeded)), inputs, beam })),
  tolerance: optional(where((value) => typeof value === "number" && value > 0 && value < 1)),
});

export function readRecording(file: string): Recording {
  const document = readJson(file);
  const position = { file };
  if (isObject(document) && (document.version ?? recordingVersion) !== recordingVersion) {
    throw new InputError({
      position,
      message: `this recording is of version ${JSON.stringify(document.version)}, and this release reads version ${recordingVersion}.`,
      hint: "Update returnn-migrate, or make the recording again with `migrate record`.",
    });
  }
  const fault = recording(document);
  if (fault) {
    throw new InputError({
      position,
      message: `this is not a recording: ${fault.join(".") || "its top level"} is missing or malformed.`,
      hint: "Make one with `migrate record NET -o NAME.ref.json`.",
    });
  }
  return document as Recording;
}
