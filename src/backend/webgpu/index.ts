// The WebGPU back end. Node only.
import * as tf from "@tensorflow/tfjs-core";
import { registerPrimitives } from "../primitives";
import { addShapeGradients } from "../shape-gradients";
import { tryOut } from "../trial";
import { Channel } from "./channel";
import type { Adapter } from "./protocol";
import { elementwise } from "./shaders/elementwise";
import { layout } from "./shaders/layout";
import { products } from "./shaders/products";
import { reductions } from "./shaders/reduce";
import { Store } from "./store";
import { registerKernels } from "./tfjs-kernels";
import { shaderTrials } from "./trials";

/** TensorFlow.js's own package has the name "webgpu", and a user's program may load that too. */
const name = "migrate-webgpu";

type Started = { readonly adapter: Adapter } | { readonly fault: string };

async function open(): Promise<Started> {
  const channel = await Channel.open();
  if (typeof channel === "string") return { fault: channel };
  const previous = tf.getBackend();
  addShapeGradients();
  registerKernels(name);
  tf.registerBackend(name, () => new Store(channel), 0);
  registerPrimitives(name, {
    ...{ ...layout, ...elementwise, ...reductions, ...products },
    settle: () => channel.finish(),
  });
  await tf.setBackend(name);
  const fault = tryOut(`the WebGPU adapter ${channel.adapter.name}`, shaderTrials);
  if (!fault) return { adapter: channel.adapter };
  tf.removeBackend(name);
  if (previous) await tf.setBackend(previous);
  return { fault };
}

let opened: Promise<Started> | undefined;

export async function startWebGpu(): Promise<Started> {
  const started = await (opened ??= open());
  if ("adapter" in started) await tf.setBackend(name);
  return started;
}
