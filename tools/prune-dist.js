// tsc leaves the output of a moved file behind, where it would shadow a folder of the same name.
const { existsSync, readdirSync, rmSync } = require("node:fs");
const { join } = require("node:path");

const [dist, src] = ["dist", "src"].map((folder) => join(__dirname, "..", folder));
const compiled = /\.(d\.ts|js)$/;

for (const file of existsSync(dist) ? readdirSync(dist, { recursive: true }) : []) {
  const source = file.replace(/^esm[\\/]/, "").replace(compiled, ".ts");
  if (compiled.test(file) && !existsSync(join(src, source))) rmSync(join(dist, file));
}
