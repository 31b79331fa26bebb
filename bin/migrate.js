#!/usr/bin/env node
require("../dist/cli/supervisor.js").runSupervised(() => {
  require("../dist/cli/code-cache.js").cacheCompiledCode();
  require("../dist/cli/main.js");
});
