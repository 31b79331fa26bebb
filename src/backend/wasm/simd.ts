// The inner loops that are too slow in JavaScript, compiled for the heap.
import { compile, type Compiled, instantiate } from "./assembler";
import { withBestMultiplyAdd } from "./multiply-add";
import { copyRoutines } from "./simd-copies";
import { binaryRoutines, unaryRoutines } from "./simd-elementwise";
import { type ProductRoutine, productRoutines } from "./simd-products";
import { rowRoutines } from "./simd-rows";
import { scalarRoutines } from "./simd-scalars";

const routines = {
  ...unaryRoutines,
  ...binaryRoutines,
  ...rowRoutines,
  ...copyRoutines,
  ...scalarRoutines,
};

export type RoutineName = keyof typeof routines | ProductRoutine;

export let simd: Readonly<Record<RoutineName, Compiled>>;

/** Gives the module, from which other threads make their own routines. */
export async function compileSimd(
  memory: WebAssembly.Memory,
  scratch: number,
): Promise<WebAssembly.Module> {
  const module = await withBestMultiplyAdd((multiplyAdd) =>
    compile({ ...routines, ...productRoutines(multiplyAdd) }, memory),
  );
  simd = (await instantiate(module, memory, scratch)) as typeof simd;
  return module;
}
