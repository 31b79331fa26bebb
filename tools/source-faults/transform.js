// The tests' transform, on the sources that have switches in them. No file in the tree changes.
const plain = require("../transform.js");

const switched = require(`${process.env.MIGRATE_FAULT_FOLDER}/sources.json`);

module.exports = {
  getCacheKey: (source, file) => plain.getCacheKey(switched[file] ?? source, file),
  process(source, file) {
    const { code } = plain.process(switched[file] ?? source, file);
    if (!switched[file]) return { code };
    // A global is slow to look up within jest.
    return { code: code.replace(/^("use strict";)?/, "$1const __fault = globalThis.__fault;") };
  },
};
