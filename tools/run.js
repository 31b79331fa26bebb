// Runs one of the TypeScript tools in this folder: node tools/run.js NAME [arguments].
const { readFileSync } = require("node:fs");
const Module = require("node:module");
const transform = require("./transform.js");

require.extensions[".ts"] = (module, file) =>
  module._compile(transform.process(readFileSync(file, "utf8"), file).code, file);

// Dynamic imports name the compiled file.
const resolveFilename = Module._resolveFilename;
Module._resolveFilename = (request, parent, ...rest) => {
  const isSource = parent?.filename.endsWith(".ts") && /^\..*\.js$/.test(request);
  return resolveFilename(isSource ? request.slice(0, -3) : request, parent, ...rest);
};

const [name] = process.argv.splice(2, 1);
require(`./${name}.ts`);
