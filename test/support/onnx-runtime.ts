// Lets ONNX Runtime work within jest, whose sandbox has typed arrays of its own. Import it first.
import { runInThisContext } from "node:vm";

for (const name of ["Float32Array", "Int32Array", "Uint8Array", "BigInt64Array", "ArrayBuffer"])
  globalThis[name] = runInThisContext(name);
