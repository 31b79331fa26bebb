// The first write to a page of the heap has the system supply it, which takes ten times as long as
// filling it. For a large net's weights, another core can do that meanwhile.
import { startWorker, threadCount } from "./threads";

/** For less, the worker would start too late to help. */
const leastBytes = 2 ** 26;

/** Given to the worker as source text. It goes backwards, towards the main thread, and changes no value. */
function touchPages(words: Int32Array): void {
  for (let at = words.length - 1; at >= 0; at -= 1024) Atomics.or(words, at, 0);
}

export function fetchPagesAhead(memory: WebAssembly.Memory, address: number, bytes: number): void {
  if (bytes >= leastBytes && threadCount() > 1)
    startWorker(`${touchPages}`, new Int32Array(memory.buffer, address, Math.floor(bytes / 4)));
}
