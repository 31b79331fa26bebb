import "@tensorflow/tfjs-backend-wasm";
import * as tf from "@tensorflow/tfjs-core";
import { registerPrimitives } from "../primitives";
import { elementwise } from "./elementwise";
import { layout } from "./layout";
import { products } from "./products";
import { reductions } from "./reduce";

export async function startWasm(): Promise<void> {
  if (!(await tf.setBackend("wasm"))) throw new Error("The WebAssembly back end did not start.");
  registerPrimitives("wasm", { ...layout, ...elementwise, ...reductions, ...products });
}
