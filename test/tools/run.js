// Runs one of the TypeScript tools in this folder: node test/tools/run.js NAME [arguments].
const { readFileSync } = require("node:fs");
const transform = require("./transform.js");

require.extensions[".ts"] = (module, file) =>
  module._compile(transform.process(readFileSync(file, "utf8"), file).code, file);

const [name] = process.argv.splice(2, 1);
require(`./${name}.ts`);
