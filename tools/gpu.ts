// Runs the kernel tests, the fixtures and the corpus's pitfalls on a GPU, and fails where there is
// none: npm run test:gpu. `-- webgpu` takes any WebGPU adapter, and `-- cpu` the native CPU.
// Further arguments go to jest.
import { spawnSync } from "node:child_process";
import { projectRoot } from "../test/support/environment";

const [device = "gpu", ...forJest] = process.argv.slice(2);
const env = { ...process.env, MIGRATE_BACKEND: "", MIGRATE_TEST_DEVICE: device };

const greeting = `require("./dist/backend").initBackend(process.argv[1]).then(
  (info) => console.log(info.description),
  (error) => { console.error(error.message); process.exitCode = 2; })`;
const started = spawnSync(process.execPath, ["-e", greeting, device], {
  cwd: projectRoot,
  encoding: "utf8",
  stdio: ["ignore", "pipe", "inherit"],
  env,
});
process.stdout.write(started.stdout);
if (started.status !== 0) process.exit(2);

const onWebGpu = started.stdout.startsWith("WebGPU");
const names = ["kernels", "edges", "cells", "gpu-nets", "gpu-nets.corpus"];
const files = [...names, ...(onWebGpu ? ["webgpu"] : [])].map(
  (name) => `test/backend/${name}.test.ts`,
);
const jest = spawnSync(
  process.execPath,
  [require.resolve("jest/bin/jest"), "-i", ...files, ...forJest],
  {
    cwd: projectRoot,
    stdio: "inherit",
    env: { ...env, MIGRATE_TEST_LONG: "1", MIGRATE_TEST_WEBGPU: onWebGpu ? "1" : "" },
  },
);
process.exit(jest.status ?? 1);
