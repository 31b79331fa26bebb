import { execFileSync, spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join, resolve } from "node:path";

export const projectRoot = resolve(__dirname, "../..");
export const fixtures = join(projectRoot, "fixtures");
export const corpus = process.env.MIGRATE_CORPUS ?? resolve(projectRoot, "../shared/corpus");
/** A Python with RETURNN and TensorFlow installed. */
export const returnnPython = process.env.MIGRATE_RETURNN_PYTHON;
/** A checkout of rwth-i6/returnn-experiments. */
export const experiments = process.env.MIGRATE_EXPERIMENTS;
export const chromiumPath = (process.env.PATH ?? "")
  .split(delimiter)
  .map((folder) => join(folder, "chromium"))
  .find(existsSync);

/** Skips with a line saying why, unless MIGRATE_NO_SKIP makes the lack a failure. */
export function describeIf(available, needs, name, body) {
  if (available) return describe(name, body);
  if (process.env.MIGRATE_NO_SKIP) {
    return test(name, () => {
      throw new Error(`needs ${needs}`);
    });
  }
  process.stderr.write(`skipped: ${name} (needs ${needs})\n`);
  return test.skip(name, () => {});
}

export const describeWithCorpus = (name, body) =>
  describeIf(existsSync(join(corpus, "index.json")), "the corpus: set MIGRATE_CORPUS", name, body);

export const describeWithWebGpu = (name, body) =>
  describeIf(process.env.MIGRATE_TEST_WEBGPU, "an adapter: set MIGRATE_TEST_WEBGPU", name, body);

export function describeWithReturnn(name, body) {
  // On a fresh machine, RETURNN first compiles its native ops, for minutes.
  jest.setTimeout(600_000);
  return describeIf(returnnPython, "RETURNN: set MIGRATE_RETURNN_PYTHON", name, body);
}

/** Runs a script in RETURNN's Python. It reads the request, and ends its output with a line of JSON. */
export function runInReturnn(script, request = {}) {
  const options = { encoding: "utf8", stdio: "pipe", timeout: 300_000, maxBuffer: 1 << 28 };
  const output = execFileSync(returnnPython, [script], {
    ...options,
    input: JSON.stringify(request),
  });
  return JSON.parse(output.trim().split("\n").at(-1));
}

const scratchFolders = [];
globalThis.afterAll?.(() => {
  for (const folder of scratchFolders) rmSync(folder, { recursive: true, force: true });
});

/** An empty folder that is removed when the test file ends. */
export function scratchFolder() {
  scratchFolders.push(mkdtempSync(join(tmpdir(), "migrate-test-")));
  return scratchFolders.at(-1);
}

/** Runs the built command line. */
export function cli(args, options = {}) {
  const { status, stdout, stderr } = spawnSync(
    process.execPath,
    [join(projectRoot, "bin/migrate.js"), ...args],
    { encoding: "utf8", maxBuffer: 1 << 28, ...options },
  );
  return { status, stdout, stderr };
}
