// Our side of the benchmarks of a migrated model, in a process of its own: MODEL.ts REQUEST.
import { join } from "node:path";
import { projectRoot } from "../test/support/environment";

const built = (path: string) => import(join(projectRoot, "dist", path));

async function measure(file: string, request) {
  const nn = await built("nn/index.js");
  const { seededValues } = await built("verify/trials/noise.js");
  const { ModelFile } = await built("verify/sides/model-file.js");
  const { tf, initBackend } = await built("backend/index.js");
  await initBackend("cpu");
  const modelFile = new ModelFile(file);
  const { externData } = modelFile;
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

  const { dims, sparseDim } = externData.data;
  const caller = (length: number) => {
    const shape = [1, length, ...dims.slice(2).map((dim) => dim.size)];
    const noise = seededValues({ shape, offset: 0, center: 0, spread: 1.7 });
    const values = sparseDim ? Int32Array.from(noise, (_, at) => at % sparseDim.size) : noise;
    const axes = shape.map((size, axis) => ({
      size,
      ...[{ kind: "batch" }, { kind: "dynamic", lengths: [length] }, { kind: "static" }][axis],
    }));
    const inputs = new Map([["data", { values, axes }]]);
    return () =>
      nn.scope(() => modelFile.forward(inputs, request.search).get("output").raw.dataSync().length);
  };
  caller(request.firstLength)();
  const call = caller(request.length);

  if (request.calls) {
    const held = (calls: number) => {
      for (let count = 0; count < calls; count++) call();
      globalThis.gc();
      return { bytes: process.memoryUsage.rss(), tensors: tf.memory().numTensors };
    };
    return { before: held(request.calls / 4), after: held(request.calls) };
  }

  const run = { wall: Infinity, cpu: Infinity };
  let values: number;
  for (let count = 0, spent = 0; count < request.runs && spent < request.seconds; count++) {
    const [start, usage] = [performance.now(), process.cpuUsage()];
    values = call();
    const [wall, { user, system }] = [(performance.now() - start) / 1000, process.cpuUsage(usage)];
    run.wall = Math.min(run.wall, wall);
    run.cpu = Math.min(run.cpu, (user + system) / 1e6);
    spent += wall;
  }
  return { run, values };
}

void measure(process.argv[2], JSON.parse(process.argv[3])).then((result) =>
  console.log(JSON.stringify(result)),
);
