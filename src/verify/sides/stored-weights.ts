// A weights file for a model, in any language.
import { InputError, nearest, type Problem, quote } from "../../support/problems";
import { formatShape } from "../../weights/host-array";
import { openSafetensors } from "../../weights/safetensors";
import { asFloats } from "../checks/arrays";
import type { Runner } from "./runner";

const problemsShown = 20;

export interface StoredWeights {
  /** The arguments for the model's `assign`. */
  readonly assignment: Parameters<Runner["assign"]>;
  close(): void;
}

/** Refuses a file that does not give each parameter its values, unless it `mayLack` it, or that has others too. */
export function openWeightsFor(
  shapes: ReadonlyMap<string, readonly number[]>,
  file: string,
  mayLack?: (name: string) => boolean,
): StoredWeights {
  const stored = openSafetensors(file);
  const spare = [...stored.shapes.keys()].filter((name) => !shapes.has(name));
  const problems = [...shapes].flatMap(([name, shape]): Problem[] => {
    const given = stored.shapes.get(name);
    if (given ? given.join() === shape.join() : mayLack?.(name)) return [];
    const near = given ? undefined : nearest(name, spare);
    const message = `the parameter ${quote(name)} ${formatShape(shape)} is ${given ? formatShape(given) : "missing"} here.`;
    return [
      {
        message,
        hint:
          near &&
          `The nearest is ${quote(near)}. After a renaming, change the map file and convert again with --weights-only.`,
      },
    ];
  });
  problems.push(
    ...spare.map((name) => ({ message: `${quote(name)} is no parameter of the model.` })),
  );
  if (problems.length > problemsShown)
    problems.splice(problemsShown, Infinity, {
      message: `and ${problems.length - problemsShown} more.`,
    });
  if (problems.length > 0) {
    stored.close();
    throw new InputError(problems.map((problem) => ({ position: { file }, ...problem })));
  }
  return {
    assignment: [(name) => asFloats(stored.read(name).values), (name) => !stored.shapes.has(name)],
    close: () => stored.close(),
  };
}
