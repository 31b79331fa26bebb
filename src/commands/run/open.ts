import { extname } from "node:path";
import { type ModelOptions, openTypeScriptModel, type RunnableModel } from "./model";

export async function openModel(file: string, options: ModelOptions): Promise<RunnableModel> {
  if (extname(file).toLowerCase() !== ".onnx") return openTypeScriptModel(file, options);
  return (await import("./onnx-model.js")).openOnnxModel(file, options);
}
