// `returnn-migrate/data`: from audio or a sentence to text. It must stay loadable in a browser.
import * as nn from "../nn";
import { InputError, quote } from "../support/problems";
import type { Audio } from "./audio/features";
import { withBeamSize } from "./beam-size";
import { readDataSetup } from "./data-file";
import { outputOf } from "./results/output";
import { Reading, resultNames } from "./results/reading";
import { batchOutputOf, isDynamic } from "./results/tensors";
import { inputShapes, type Item, type Sequence, sequenceOf } from "./sequence";

export type { Audio };

/** What a generated model file exports. */
export interface ModelModule {
  readonly Model: new () => nn.Module & { forward(inputs: never): unknown };
  readonly externData: nn.ExternData;
  readonly defaultSearch?: Readonly<Record<string, nn.SearchFunc>>;
}

export interface RecognizerOptions {
  readonly weights: nn.WeightsSource;
  /** The parsed content of `model.data.json`. */
  readonly data: unknown;
  /** The output to read, such as a CTC layer. By default, the result of the search. */
  readonly output?: string;
  readonly beamSize?: number;
}

/** Takes samples, the bytes of a wav, flac or ogg file, or a sentence to translate. */
export type Recognizer = (input: Audio | Uint8Array | ArrayBuffer | string) => Promise<string>;

function itemOf(input: Parameters<Recognizer>[0]): Item {
  if (typeof input === "string") return { text: input };
  if ("samples" in input || ArrayBuffer.isView(input)) return { audio: input };
  return { audio: new Uint8Array(input) };
}

function tensorsOf(sequence: Sequence, externData: nn.ExternData): [string, nn.Tensor][] {
  return [...sequence].map(([key, { shape, values }]) => {
    const spec = externData[key];
    // With one sequence, the place of the batch axis does not change the values' order.
    const batchAxis = spec.dims.findIndex(({ kind }) => kind === "batch");
    return [key, nn.input(spec, values, { shape: shape.toSpliced(batchAxis, 0, 1) })];
  });
}

/** Builds the model, loads its weights, and gives the function from an input to its text. */
export async function loadRecognizer(
  { Model, externData, defaultSearch = {} }: ModelModule,
  { weights, data, output, beamSize }: RecognizerOptions,
): Promise<Recognizer> {
  const setup = readDataSetup(data, "the data file");
  const model = new Model();
  await nn.loadWeights(model, weights);
  const sized = (dim: nn.Dim): { kind: string; size: number | null } => ({
    kind: dim.kind,
    size: isDynamic(dim) || dim.kind === "batch" ? null : dim.size,
  });
  const shapes = inputShapes(
    Object.entries(externData).map(([key, { dims }]) => [key, { dims: dims.map(sized) }]),
  );
  const searches = Object.entries(defaultSearch).map(([key, search]) => [
    key,
    withBeamSize(search, beamSize),
  ]);
  return async (input) => {
    const sequence = await sequenceOf(itemOf(input), setup, shapes);
    return nn.scope(() => {
      const inputs = Object.fromEntries([...tensorsOf(sequence, externData), ...searches]);
      const result = model.forward(inputs as never);
      const outputs = new Map(
        Object.entries(result instanceof nn.Tensor ? { output: result } : (result ?? {})),
      );
      const name = output ?? resultNames(setup, [...outputs.keys()])[0];
      const tensor = outputs.get(name);
      if (!(tensor instanceof nn.Tensor))
        throw new InputError({ message: `the model has no output ${quote(String(name))}.` });
      return new Reading(setup, name).text(outputOf(batchOutputOf(tensor), 0).hypotheses[0]);
    });
  };
}
