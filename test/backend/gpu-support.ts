import { spawnSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { cli, describeWithWebGpu, projectRoot, scratchFolder } from "../support/environment";

const underTest = process.env.MIGRATE_TEST_DEVICE;

export const describeOnGpu = (name, body) =>
  (underTest ? describe : describeWithWebGpu)(name, body);

/** Each case needs a process of its own, since a library that has loaded stays. */
export function evaluate(body, env = {}) {
  const script = `const K = require("./dist/backend");
    (async () => { ${body} })()
      .catch((error) => ({ [error.name]: error.message }))
      .then((result) => console.log(JSON.stringify(result)));`;
  const options = {
    cwd: projectRoot,
    encoding: "utf8",
    env: { ...process.env, MIGRATE_BACKEND: "", ...env },
  };
  return JSON.parse(spawnSync(process.execPath, ["-e", script], options).stdout);
}

export const start = (device, env) => evaluate(`return K.initBackend("${device}");`, env);

/** The file of a net with one linear layer. */
export function linearNet(outputs = 3) {
  const file = join(scratchFolder(), "linear.json");
  const network = { output: { class: "linear", from: "data", n_out: outputs } };
  writeFileSync(file, JSON.stringify({ extern_data: { data: { dim: 4 } }, network }));
  return file;
}

/** Runs `migrate` with nothing set that would choose the device. */
export function migrate(args, env = {}) {
  const inherited = { ...process.env, MIGRATE_BACKEND: "", GITHUB_ACTIONS: "" };
  return cli(args, { env: { ...inherited, ...env } });
}

/** Runs `migrate verify` in one process for all nets, and adds its JSON report's verdicts. */
export function verify(args, env = {}) {
  const report = join(scratchFolder(), "report.json");
  const result = migrate(["verify", ...args, "--jobs", "1", "--report", report], env);
  return { ...result, verdicts: JSON.parse(readFileSync(report, "utf8")).results };
}

/** `verify` takes the recording beside each net of a list as its --reference. */
export function expectAllEqual(nets, ...flags) {
  const device = underTest ?? "webgpu";
  const { status, stdout, stderr, verdicts } = verify([...nets, "--device", device, ...flags]);
  expect(status === 0 ? "equal" : stdout + stderr).toBe("equal");
  for (const verdict of verdicts) {
    expect(verdict).toMatchObject({
      status: "equal",
      coverage: { readingChecked: true },
      device: device === "gpu" ? { gpu: true } : { backend: device === "cpu" ? "native" : device },
    });
  }
  return verdicts;
}

export const searched = ({ coverage }) => coverage.trials.some((name) => name.includes("search"));

/**
 * The environment for a `webgpu` package that is the real one with some calls changed. `changes`
 * is code that calls `change(Class, "method", (original, args, self) => result)`.
 */
export function alteredDawn(changes) {
  const folder = scratchFolder();
  const real = pathToFileURL(join(projectRoot, "node_modules/webgpu/index.js"));
  writeFileSync(join(folder, "package.json"), '{ "type": "module" }');
  writeFileSync(
    join(folder, "index.js"),
    `import { create as createReal, globals } from ${JSON.stringify(real)};
    const { GPUComputePassEncoder, GPUDevice } = globals;
    function change(Class, method, replacement) {
      const original = Class.prototype[method];
      Class.prototype[method] = function (...args) {
        return replacement(original.bind(this), args, this);
      };
    }
    const claims = { info: {}, limits: {} };
    ${changes}
    const over = (real, own) => new Proxy({}, { get: (_, key) => own[key] ?? real[key] });
    export function create(options) {
      const gpu = createReal(options);
      return {
        async requestAdapter(wishes) {
          const adapter = await gpu.requestAdapter(wishes);
          return adapter && {
            info: over(adapter.info, claims.info),
            limits: over(adapter.limits, claims.limits),
            requestDevice: () => adapter.requestDevice(),
          };
        },
      };
    }`,
  );
  return { MIGRATE_WEBGPU: folder };
}

/** For `alteredDawn`: the adapter says that it is hardware. */
export const asHardware = `claims.info = {
  device: "test-card", architecture: "", description: "", isFallbackAdapter: false };`;

/** For `alteredDawn`: rewrites a piece of every shader that has it. */
export const editShaders = (from, to) => `
  change(GPUDevice, "createShaderModule", (create, [{ code }]) =>
    create({ code: code.replace(${JSON.stringify(from)}, ${JSON.stringify(to)}) }));`;
