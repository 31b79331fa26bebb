import { type BackendInfo, type Device, initBackend, tf } from "../../backend";
import { NnError } from "./context";

/** Starts the back end. Needed once before computing, unless weights are loaded first. */
export function ready(device?: Device): Promise<BackendInfo> {
  return initBackend(device);
}

export function hasBackend(): boolean {
  return tf.getBackend() !== undefined;
}

export function requireBackend(): void {
  if (!hasBackend()) throw new NnError("no back end is running yet; call `await nn.ready()` first");
}
