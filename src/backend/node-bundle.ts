// TensorFlow.js is CommonJS. In an ESM bundle for Node, nothing else gives it `require`, or the
// folder in which it looks for its .wasm files.
function lendCommonJsGlobals(): void {
  const paths = process.getBuiltinModule("node:path");
  const script = paths.resolve(process.argv[1] ?? "bundle.mjs");
  const require = process.getBuiltinModule("node:module").createRequire(script);
  let beside = script;
  try {
    beside = require.resolve("@tensorflow/tfjs-backend-wasm");
  } catch {
    // The bundle is on its own, so the .wasm files must lie beside it.
  }
  Object.assign(globalThis, { require, __filename: script, __dirname: paths.dirname(beside) });
}

const isNode = typeof process !== "undefined" && "getBuiltinModule" in process;
if (isNode && typeof __dirname === "undefined") lendCommonJsGlobals();

export {};
