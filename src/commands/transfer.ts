// Writes the weights of a model again, for that model after a change.
import { initBackend } from "../backend";
import { readText } from "../support/files";
import { quote } from "../support/problems";
import { counted } from "../verify/report/text";
import { preloadTypeScript } from "../verify/sides/compile";
import { ModelFile } from "../verify/sides/model-file";
import type { HostArray, LazyArray } from "../weights/host-array";
import { openSafetensors, writeSafetensors } from "../weights/safetensors";
import { applySteps } from "../weights/steps";
import { type Origin, planTransfer } from "../weights/transfer";
import { parseWeightMap, weightMapPath } from "../weights/weight-map";
import { guardFiles } from "./outputs/guard";
import { kinds } from "./outputs/kinds";
import { print, printProblems } from "./terminal";

export interface TransferFlags {
  readonly weights: string;
  /** The map file of the model that `weights` are of. By default the model's own. */
  readonly from?: string;
  readonly output: string;
  readonly force?: boolean;
}

function listed(label: string, names: readonly string[]): string {
  return names.length > 0 ? `  ${label}: ${names.map(quote).join(", ")}\n` : "";
}

async function transfer(path: string, { weights, from, output }: TransferFlags): Promise<void> {
  const [before, after] = [from ?? weightMapPath(path), weightMapPath(path)].map((file) =>
    parseWeightMap(readText(file), file),
  );
  await initBackend("cpu");
  await preloadTypeScript(path);
  const source = new ModelFile(path);
  printProblems("notice", source.notices);
  const stored = openSafetensors(weights);
  try {
    const origins = planTransfer(
      { shapes: stored.shapes, map: before },
      { shapes: source.parameterShapes(), map: after },
    );
    const arrays = source.model.namedParameters().map(([name, parameter]): LazyArray => {
      const [head, origin] = [
        { shape: parameter.shape, dtype: "float32" } as const,
        origins.get(name),
      ];
      const initial = (): HostArray => ({ ...head, values: parameter.hostValues() });
      const read = (): HostArray =>
        origin
          ? applySteps(stored.read(origin.name), origin.steps)
          : source.guarded(`the initialiser of ${quote(name)} threw`, initial);
      return { name, ...head, read };
    });
    writeSafetensors(output, arrays);
    const taken = new Set([...origins.values()].map(({ name }) => name));
    const isConverted = ([name, origin]: [string, Origin]): boolean =>
      origin.name !== name || origin.steps.length > 0;
    print(
      `wrote ${output}: ${counted(arrays.length, "tensor")}\n` +
        listed(
          "renamed or converted",
          [...origins].filter(isConverted).map(([name]) => name),
        ) +
        listed(
          "new",
          arrays.flatMap(({ name }) => (origins.has(name) ? [] : name)),
        ) +
        listed(
          "left",
          [...stored.shapes.keys()].filter((name) => !taken.has(name)),
        ),
    );
  } finally {
    stored.close();
  }
}

export async function transferCommand(path: string, flags: TransferFlags): Promise<void> {
  const { weights, from, output, force } = flags;
  const outputs = [{ file: output, kind: kinds.weights }];
  const inputs = [{ model: path, weights, input: from }];
  await guardFiles({ outputs, inputs, force }, () => transfer(path, flags));
}
