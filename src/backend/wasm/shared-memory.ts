// Gives TensorFlow.js's module a memory that threads can share. Its own threaded build would start
// a pool of workers as it loads, for kernels that are not used here.

const memorySection = 5;
/** How the limits of a memory begin if it has a largest size, and if it is shared as well. */
const [bounded, boundedAndShared] = [1, 3];

/** The module with its one memory declared as shared. One of another form is left as it is. */
function withSharedMemory(module: Uint8Array): Uint8Array {
  for (let at = 8; at < module.length;) {
    const section = module[at++];
    let size = 0;
    for (let shift = 0, goesOn = true; goesOn; shift += 7, at++) {
      size += (module[at] & 127) * 2 ** shift;
      goesOn = module[at] >= 128;
    }
    if (section === memorySection && module[at] === 1 && module[at + 1] === bounded) {
      const copy = new Uint8Array(module);
      copy[at + 1] = boundedAndShared;
      return copy;
    }
    at += size;
  }
  return module;
}

function isOfTensorFlow(source: unknown): source is Uint8Array {
  if (!ArrayBuffer.isView(source)) return false;
  return Buffer.from(source.buffer, source.byteOffset, source.byteLength).includes(
    "register_tensor",
  );
}

/** The package has no hook for the bytes that it loads, so they are met on their way to the engine. Node only. */
export async function sharingMemory<Result>(start: () => Promise<Result>): Promise<Result> {
  const original = WebAssembly.instantiate;
  WebAssembly.instantiate = ((source: BufferSource, ...rest: [WebAssembly.Imports?]) =>
    original(
      isOfTensorFlow(source) ? (withSharedMemory(source) as BufferSource) : source,
      ...rest,
    )) as typeof original;
  try {
    return await start();
  } finally {
    WebAssembly.instantiate = original;
  }
}
