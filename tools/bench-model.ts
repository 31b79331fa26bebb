// Our side of the benchmarks of a migrated model, in a process of its own: MODEL.ts REQUEST.
import { built, fastestCall, seededModel } from "./bench-calls";

async function measure(file: string, request) {
  const nn = await built("nn/index.js");
  const { tf } = await built("backend/index.js");
  const { modelFile, inputsOf } = await seededModel(file);
  const caller = (length: number) => {
    const inputs = inputsOf(length);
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

  return fastestCall(call, request);
}

void measure(process.argv[2], JSON.parse(process.argv[3])).then((result) =>
  console.log(JSON.stringify(result)),
);
