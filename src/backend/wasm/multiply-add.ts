// Finds out whether the engine can multiply and add in one instruction, which speeds up products.
import { compile, instantiate, type Routine, vector } from "./assembler";
import type { MultiplyAdd } from "./simd-tiles";

const inTwoSteps: MultiplyAdd = (a, b, c) => vector.add(c, vector.mul(a, b));

/** Tries the instruction out, since drafts of it took their operands in another order. */
async function engineHasMultiplyAdd(): Promise<boolean> {
  const memory = new WebAssembly.Memory({ initial: 1 });
  const trial: Routine = (_, address) => [
    vector.store(address.value, vector.multiplyAdd(vector.of(2), vector.of(3), vector.of(5))),
  ];
  try {
    (await instantiate(await compile({ trial }, memory), memory)).trial(0);
    return new Float32Array(memory.buffer)[0] === 11;
  } catch {
    return false;
  }
}

/** Node 20 has the instruction behind a flag, which is on only while `use` compiles. */
export async function withBestMultiplyAdd<Result>(
  use: (multiplyAdd: MultiplyAdd) => Promise<Result>,
): Promise<Result> {
  if (await engineHasMultiplyAdd()) return use(vector.multiplyAdd);
  const isNode20 = typeof process !== "undefined" && process.versions?.node?.startsWith("20.");
  const v8 = isNode20 ? process.getBuiltinModule?.("node:v8") : undefined;
  v8?.setFlagsFromString("--experimental-wasm-relaxed-simd");
  try {
    return await use((await engineHasMultiplyAdd()) ? vector.multiplyAdd : inTwoSteps);
  } finally {
    v8?.setFlagsFromString("--no-experimental-wasm-relaxed-simd");
  }
}
