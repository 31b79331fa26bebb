// Every file behind a command's arguments.
import { dataFilePath } from "../../data/data-file";
import { checkpointFiles } from "../../weights/checkpoint";
import { weightMapPath } from "../../weights/weight-map";

/** The files of one net, under the names of their flags. */
export interface Inputs {
  /** A net, config or manifest; `-` is stdin. What a config opens shows when it is evaluated. */
  readonly net?: string;
  readonly model?: string;
  readonly bind?: Readonly<Record<string, string>>;
  readonly checkpoint?: string;
  readonly weights?: string;
  readonly reference?: string;
  readonly input?: string;
  /** A model that is being generated again. A bound function may import its dims. */
  readonly regenerated?: string;
}

export async function filesBehind(inputs: Inputs, withImports: boolean): Promise<string[]> {
  const { net, model, bind = {}, checkpoint, weights, reference, input, regenerated } = inputs;
  const bound = Object.values(bind).filter((target) => target !== "identity");
  const modules = model === undefined ? bound : [model, ...bound];
  const imported =
    withImports && modules.length > 0
      ? (await import("../../verify/sides/imports.js")).filesImportedBy(modules, regenerated)
      : [];
  return [
    ...[net, weights, reference, input, model && weightMapPath(model)],
    model && dataFilePath(model),
    ...modules,
    ...imported,
    ...(checkpoint === undefined ? [] : checkpointFiles(checkpoint)),
  ].filter((file) => file !== undefined);
}
