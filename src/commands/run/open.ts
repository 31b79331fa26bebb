import { extname } from "node:path";
import type { ModelOptions, RunnableModel } from "./model";

export async function openModel(file: string, options: ModelOptions): Promise<RunnableModel> {
  return extname(file).toLowerCase() === ".onnx"
    ? (await import("./onnx-model.js")).openOnnxModel(file, options)
    : (await import("./typescript-model.js")).openTypeScriptModel(file, options);
}
