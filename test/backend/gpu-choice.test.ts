// No test machine has a GPU, so the real packages are made to claim one.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { describeWithWebGpu, scratchFolder } from "../support/environment";
import {
  alteredDawn,
  asHardware,
  editShaders,
  evaluate,
  linearNet,
  migrate,
  start,
  verify,
} from "./gpu-support";
import { describeWithNative } from "./reference";

const absent = join(scratchFolder(), "absent");

/** The native package, which runs `onGpu` as it loads unless GPUs are hidden. */
function cudaThat(onGpu = "") {
  const folder = scratchFolder();
  const given = process.env.MIGRATE_TFJS_NODE;
  const real = require.resolve("@tensorflow/tfjs-node-gpu", given ? { paths: [given] } : undefined);
  writeFileSync(
    join(folder, "index.js"),
    `const tf = require(${JSON.stringify(real)});
    globalThis.visible = process.env.CUDA_VISIBLE_DEVICES;
    const backend = tf.backend();
    backend.isUsingGpuDevice = visible !== "-1";
    if (backend.isUsingGpuDevice) { ${onGpu} }`,
  );
  return { MIGRATE_TFJS_NODE: folder, MIGRATE_WEBGPU: absent, CUDA_VISIBLE_DEVICES: "2,3" };
}

const rounding = `const { binding } = backend;
  const tensorDataSync = { value: (id) => binding.tensorDataSync(id).map(Math.round) };
  backend.binding = Object.create(binding, { tensorDataSync });`;

describeWithNative("choosing a CUDA GPU", () => {
  test("of several, TensorFlow sees the first, and the variable stays as it was", () => {
    const body = `return [await K.initBackend("auto"), visible, process.env.CUDA_VISIBLE_DEVICES];`;
    const gpu = { name: "native", gpu: true };
    expect(evaluate(body, cudaThat())).toMatchObject([gpu, "2", "2,3"]);
    const unset = { ...cudaThat(), CUDA_VISIBLE_DEVICES: undefined };
    expect(evaluate(body, unset)).toMatchObject([gpu, "0", null]);
  });

  test.each([
    ["rounds", rounding, "less than float32's precision"],
    ["ends the process", `process.kill(process.pid, "SIGKILL");`, "did not get through its trial"],
  ])("one that %s gives way to the native CPU", (_, fault, why) => {
    expect(start("auto", cudaThat(fault))).toMatchObject({
      name: "native",
      gpu: false,
      whyNoGpu: expect.stringContaining(why),
    });
  });

  describeWithWebGpu("beside a WebGPU adapter in hardware", () => {
    test("it comes first, unless it fails its trial", () => {
      const names = ["", rounding].map(
        (fault) => start("gpu", { ...cudaThat(fault), ...alteredDawn(asHardware) }).name,
      );
      expect(names).toEqual(["native", "webgpu"]);
    });

    test("if both fail their trials, the native CPU is left", () => {
      const wrong = alteredDawn(asHardware + editShaders("(exponential(x))", "(exp2(x))"));
      expect(start("auto", { ...cudaThat(rounding), ...wrong })).toMatchObject({
        name: "native",
        whyNoGpu: expect.stringMatching(/CUDA GPU computes with less .*test-card computes exp/),
      });
    });
  });
});

describeWithWebGpu("choosing a WebGPU adapter", () => {
  const noCuda = { MIGRATE_TFJS_NODE: absent };
  const hardware = () => ({ ...noCuda, ...alteredDawn(asHardware) });
  const software = () => ({
    ...noCuda,
    ...alteredDawn(`${asHardware} claims.info.device = "llvmpipe";`),
  });

  test("auto takes hardware, and the report names it", () => {
    const { stdout, verdicts } = verify([linearNet()], hardware());
    expect(stdout).toContain("back end: webgpu, on a GPU (test-card)");
    expect(verdicts[0].device).toEqual({ backend: "webgpu", gpu: true, adapter: "test-card" });
  });

  test("software is taken only when asked for, and is never called a GPU", () => {
    const whyNoGpu = expect.stringContaining("llvmpipe is a software adapter");
    expect(start("auto", software())).toMatchObject({ name: "wasm", whyNoGpu });
    expect(start("gpu", software()).DeviceError).toEqual(whyNoGpu);
    expect(start("webgpu", software())).toMatchObject({ name: "webgpu", gpu: false, whyNoGpu });
  });

  test("cpu and a job without GPUs leave hardware alone", () => {
    expect(start("cpu", hardware()).name).toBe("wasm");
    expect(start("auto", { ...hardware(), CUDA_VISIBLE_DEVICES: "" }).name).toBe("wasm");
  });

  test.each([
    [
      "drops NaN",
      editShaders("select(nan(), select(a, b, b > a)", "select(a, select(a, b, b > a)"),
      "loses infinities or NaN",
    ],
    ["ends the process", `process.kill(process.pid, "SIGKILL");`, "did not get through its trial"],
  ])("a driver that %s gives way", (_, fault, why) => {
    const body = `return [await K.initBackend("auto"), K.unary("neg", K.filled([], 1)).arraySync()];`;
    expect(evaluate(body, { ...noCuda, ...alteredDawn(asHardware + fault) })).toMatchObject([
      { name: "wasm", whyNoGpu: expect.stringContaining(why) },
      -1,
    ]);
  });

  test("an unknown adapter is refused, and `migrate devices` lists the known ones", () => {
    const unknown = { ...noCuda, MIGRATE_WEBGPU_ADAPTER: "no such card" };
    expect(start("webgpu", unknown).DeviceError).toContain('no adapter named "no such card"');
    expect(migrate(["devices"], unknown).stdout).toMatch(/ADAPTER chooses among "\w/);
  });

  test("`migrate devices` says what would be used", () => {
    expect(migrate(["devices"], hardware()).stdout).toMatch(
      /WebGPU +usable: test-card\n[^]*auto takes WebGPU \(test-card\)\n--device gpu takes the same/,
    );
    expect(migrate(["devices"], software()).stdout).toMatch(
      /WebGPU +only with --device webgpu: llvmpipe[^]*auto takes wasm .*\n--device gpu fails/,
    );
  });
});

describe("with neither package", () => {
  const bare = {
    MIGRATE_TFJS_NODE: absent,
    MIGRATE_WEBGPU: absent,
    CUDA_VISIBLE_DEVICES: undefined,
  };

  test("`migrate devices` says what to install", () => {
    const { status, stdout, stderr } = migrate(["devices"], bare);
    expect([status, stderr]).toEqual([0, ""]);
    expect(stdout).toMatch(
      /^CUDA GPU +not usable: .* is not installed\n.*CUDA 11\.2 with cuDNN 8/m,
    );
    expect(stdout).toMatch(/^WebGPU +not usable: .* is not installed\n.*package webgpu/m);
    expect(stdout).toMatch(/^native CPU +not usable: .*\n +npm install/m);
    expect(stdout).toContain("--device auto takes wasm");
  });

  test.each([
    ["gpu", /^No GPU can be used: [^]*CUDA 11\.2 with cuDNN 8/],
    ["webgpu", /^WebGPU cannot be used: .* is not installed/],
  ])("%s is refused with what it needs", (device, message) => {
    expect(start(device, bare).DeviceError).toMatch(message);
  });
});
