// What the processes share that time a migrated model: its weights, its inputs and the clock.
import { join } from "node:path";
import { projectRoot } from "../test/support/environment";
import type { LabelledArray } from "../src/verify/checks/arrays";
import type { ModelFile } from "../src/verify/sides/model-file";
import type { Request, Timing } from "./bench-runtimes";

// eslint-disable-next-line @typescript-eslint/no-explicit-any
export const built = (path: string): Promise<any> => import(join(projectRoot, "dist", path));

export interface SeededModel {
  readonly modelFile: ModelFile;
  /** One sequence of this length. */
  inputsOf(length: number): Map<string, LabelledArray>;
}

export async function seededModel(file: string): Promise<SeededModel> {
  const { seededValues } = await built("verify/trials/noise.js");
  const { ModelFile } = await built("verify/sides/model-file.js");
  await (await built("backend/index.js")).initBackend("cpu");
  const modelFile: ModelFile = new ModelFile(file);
  const shapes = modelFile.parameterShapes();
  let offset = 0;
  modelFile.assign((name, lent) => {
    const shape = shapes.get(name);
    const range =
      shape.length > 1
        ? { center: 0, spread: Math.sqrt((3 * shape.at(-1)) / lent.length) }
        : { center: 0.5, spread: 0.2 };
    return seededValues({ shape, offset: (offset += 7919), ...range }, lent);
  });

  const { dims, sparseDim } = modelFile.externData.data;
  const inputsOf = (length: number): Map<string, LabelledArray> => {
    const shape = [1, length, ...dims.slice(2).map((dim) => dim.size)];
    const noise = seededValues({ shape, offset: 0, center: 0, spread: 1.7 });
    const values = sparseDim ? Int32Array.from(noise, (_, at) => at % sparseDim.size) : noise;
    const axes = shape.map((size, axis) => ({
      size,
      ...[{ kind: "batch" }, { kind: "dynamic", lengths: [length] }, { kind: "static" }][axis],
    }));
    return new Map([["data", { values, axes } as LabelledArray]]);
  };
  return { modelFile, inputsOf };
}

/** `call` gives the number of values in its output. */
export async function fastestCall(
  call: () => number | Promise<number>,
  request: Request,
): Promise<Timing> {
  const run = { wall: Infinity, cpu: Infinity };
  let values: number;
  for (let count = 0, spent = 0; count < request.runs && spent < request.seconds; count++) {
    const [start, usage] = [performance.now(), process.cpuUsage()];
    values = await call();
    const [wall, { user, system }] = [(performance.now() - start) / 1000, process.cpuUsage(usage)];
    run.wall = Math.min(run.wall, wall);
    run.cpu = Math.min(run.cpu, (user + system) / 1e6);
    spent += wall;
  }
  return { run, values };
}
