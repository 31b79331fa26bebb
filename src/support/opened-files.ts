// Tells the running command of inputs that only show while it works, such as a config's imports.
import { AsyncLocalStorage } from "node:async_hooks";

type Listener = (files: readonly string[]) => void;

const listeners = new AsyncLocalStorage<Listener>();

/** Throws if the command was to write one of them. */
export function reportOpenedFiles(files: readonly string[]): void {
  listeners.getStore()?.(files);
}

export function watchOpenedFiles<T>(listener: Listener, work: () => T): T {
  return listeners.run(listener, work);
}
