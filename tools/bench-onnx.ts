// Exports a migrated model and times it in ONNX Runtime, in a process of its own: MODEL.ts REQUEST.
import { built, fastestCall, seededModel } from "./bench-calls";
import type { Request, Timing } from "./bench-runtimes";

async function measure(file: string, request: Request): Promise<Timing> {
  const { exportOnnx } = await built("export/onnx/index.js");
  const { writeOnnxFiles } = await built("export/onnx/file.js");
  const { pathOfGraph } = await built("export/onnx/running/files.js");
  const { OnnxGraphs } = await built("export/onnx/running/graphs.js");
  const { openSession } = await built("export/onnx/runtime.js");
  const { modelFile, inputsOf } = await seededModel(file);
  const path = file.replace(/\.ts$/, ".onnx");
  // RETURNN is asked for this one too.
  const { files, description } = exportOnnx(modelFile, { outputs: ["output"] });
  writeOnnxFiles(path, files);
  modelFile.dispose();

  const open = (graph: string): unknown => openSession(pathOfGraph(path, graph), { device: "cpu" });
  const graphs = new OnnxGraphs(path, description, open);
  const [search] = Object.values(modelFile.defaultSearch ?? {});
  const caller = (length: number): (() => Promise<number>) => {
    const feeds = graphs.feedsOf(inputsOf(length));
    return async () => {
      const outputs = await (request.search ? graphs.search(feeds, search) : graphs.score(feeds));
      return outputs.get("output").array.values.length;
    };
  };
  await caller(request.firstLength)();
  return fastestCall(caller(request.length), request);
}

void measure(process.argv[2], JSON.parse(process.argv[3])).then((result) =>
  console.log(JSON.stringify(result)),
);
