// Runs the kernel tests and the fixtures on a GPU, and fails where there is none: npm run test:gpu.
import { spawnSync } from "node:child_process";
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { fixtures, projectRoot } from "../test/support/environment";

function node(args, env = {}) {
  const options = { cwd: projectRoot, stdio: "inherit", env: { ...process.env, ...env } };
  return spawnSync(process.execPath, args, options).status ?? 1;
}

// `npm run test:gpu -- cpu` tries this script itself on the native CPU.
const device = process.argv[2] ?? "gpu";
const greeting = `require("./dist/backend").initBackend(process.argv[1]).then(
  (info) => console.log(info.description),
  (error) => { console.error(error.message); process.exitCode = 2; })`;
const native = { MIGRATE_BACKEND: "native" };
if (node(["-e", greeting, device], native) !== 0) process.exit(2);

const kernelTests = ["kernels", "edges", "lstm"].map((name) => `test/backend/${name}.test.ts`);
const statuses = [
  node([require.resolve("jest/bin/jest"), "--runInBand", ...kernelTests], {
    MIGRATE_TEST_DEVICE: device,
  }),
];

for (const name of readdirSync(fixtures)) {
  const [net, recording] = ["net.json", "net.ref.json"].map((file) => join(fixtures, name, file));
  if (!existsSync(net)) continue;
  const reference = existsSync(recording) ? ["--reference", recording] : [];
  statuses.push(node(["bin/migrate.js", "verify", net, ...reference, "--device", device], native));
}
process.exit(Math.max(...statuses));
