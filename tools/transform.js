// Strips types from TypeScript for jest and for the tools in this folder; `tsc` does the checking.
const { createHash } = require("node:crypto");
const { transformSync } = require("esbuild");

module.exports = {
  getCacheKey: (source, file) => createHash("sha1").update(file).update(source).digest("hex"),
  process: (source, sourcefile) =>
    transformSync(source, {
      loader: "ts",
      format: "cjs",
      target: "node20",
      sourcemap: "inline",
      supported: { "dynamic-import": false },
      sourcefile,
    }),
};
