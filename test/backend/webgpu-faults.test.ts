// The real Dawn, with single calls changed to bring about what only hardware does by itself.
import { execFileSync } from "node:child_process";
import { describeWithWebGpu, projectRoot } from "../support/environment";
import { fixtureFile } from "../verify/fixtures";
import { alteredDawn, editShaders, linearNet, verify } from "./gpu-support";

const net = fixtureFile("blstm-hybrid", "net.json");
const withReference = [net, "--reference", fixtureFile("blstm-hybrid", "net.ref.json")];
const onWebGpu = (changes, args = withReference) =>
  verify([...args, "--device", "webgpu"], alteredDawn(changes));

/** Calls `fault(device, create, args)` in place of that call of a device's method. */
const atCall = (count, method, fault) => `
  let calls = 0;
  change(GPUDevice, "${method}", (create, args, device) =>
    ++calls === ${count} ? (${fault})(device, create, args) : create(...args));`;
const losingDevice = (count) =>
  atCall(count, "createBindGroup", "(device, create, args) => (device.destroy(), create(...args))");

function expectNoVerdict({ status, stderr, verdicts }, message) {
  expect(stderr).toMatch(message);
  expect(stderr).not.toMatch(/^\s+at /m);
  expect([status, verdicts[0].status]).toEqual([2, "unverified"]);
}

describeWithWebGpu("verify on WebGPU", () => {
  test("shaders do the work of both sides: with a wrong one, neither equals the recording", () => {
    const { status, verdicts } = onWebGpu(editShaders("(hyperbolicTangent(x))", "(x)"));
    const failed = verdicts[0].checks.filter(({ passed }) => !passed);
    expect(status).toBe(1);
    expect(new Set(failed.map(({ expected, actual }) => `${expected}: ${actual}`))).toEqual(
      new Set(["recording: old graph", "recording: model"]),
    );
  });

  test("a device that is lost gives no verdict, even in the last dispatch", () => {
    const counting = `change(GPUComputePassEncoder, "dispatchWorkgroups", (dispatch, args) =>
      (process.getBuiltinModule("fs").writeSync(1, "<dispatch>"), dispatch(...args)));`;
    const small = [linearNet()];
    const { status, stdout } = onWebGpu(counting, small);
    const all = stdout.split("<dispatch>").length - 1;
    expect([status, all > 20]).toEqual([0, true]);
    for (const count of [Math.floor(all * 0.8), all]) {
      const message = /WebGPU device \(.+\) was lost.*\n.*--device cpu/;
      expectNoVerdict(onWebGpu(losingDevice(count), small), message);
    }
  });

  test("the net after a lost device gets a new one", () => {
    const { status, verdicts } = onWebGpu(losingDevice(2000), [net, linearNet()]);
    expect([status, ...verdicts.map((verdict) => verdict.status)]).toEqual([
      2,
      "unverified",
      "equal",
    ]);
  });

  test("exhausted memory gives no verdict", () => {
    const refused = `
      const scopes = [];
      change(GPUDevice, "pushErrorScope", (push, [filter]) => (scopes.push({ filter }), push(filter)));
      change(GPUDevice, "popErrorScope", (pop) => {
        const { error } = scopes.pop();
        return pop().then((own) => error ?? own);
      });
      function refuse(device, create, [{ size }]) {
        scopes.findLast(({ filter }) => filter === "out-of-memory").error = { message: "no room" };
        return create({ size, usage: 0 }); // Invalid, as a buffer without memory is.
      }`;
    expectNoVerdict(
      onWebGpu(refused + atCall(60, "createBuffer", "refuse")),
      /is out of memory: .*\n.*smaller batch/,
    );
  });

  // A software adapter's memory is the process's, so that it can really run out.
  test("the driver's own refusal of memory is recognised", () => {
    const script = `const K = require("./dist/backend");
      K.initBackend("webgpu")
        .then(() => { for (let i = 0; i < 4; i++) K.tf.backend().allocate([2 ** 27], "float32"); K.settle(); })
        .catch((error) => console.log(String(error)));`;
    const limited = ["-c", 'ulimit -d 1500000 && exec "$0" -e "$1"', process.execPath, script];
    expect(execFileSync("sh", limited, { cwd: projectRoot, encoding: "utf8" })).toMatch(
      /^DeviceError: The WebGPU device .* is out of memory/,
    );
  });

  test("a shader that the driver refuses gives no verdict", () => {
    expectNoVerdict(
      onWebGpu(editShaders("(hyperbolicTangent(x))", "(?)")),
      /device \(.+\) failed: /,
    );
  });

  test("the end of the device's thread gives no verdict, and no endless wait", () => {
    expectNoVerdict(
      onWebGpu(atCall(100, "createBindGroup", "() => process.exit()")),
      /its thread ended/,
    );
  });

  test("a tensor above the buffer limit is refused by its shape", () => {
    expectNoVerdict(
      onWebGpu("claims.limits = { maxStorageBufferBindingSize: 2 ** 20 };", [linearNet(70_000)]),
      /A tensor of shape \[.*70000\] takes \d+ MiB, .* at most 1 MiB/,
    );
  });
});
