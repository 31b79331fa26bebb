import { mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { scratchFolder } from "../support/environment";
import { evaluate, start } from "./gpu-support";
import { describeWithNative } from "./reference";

describe("without the native package", () => {
  const nowhere = join(scratchFolder(), "absent");
  const absent = { MIGRATE_TFJS_NODE: nowhere, MIGRATE_WEBGPU: nowhere };

  test("auto takes wasm, and says why", () => {
    expect(start("auto", absent)).toMatchObject({
      name: "wasm",
      gpu: false,
      whyNoGpu: expect.stringContaining("is not installed"),
    });
  });

  test("gpu and a forced native back end never fall back", () => {
    expect(start("gpu", absent).DeviceError).toMatch(/No GPU can be used: .* is not installed/);
    expect(start("gpu", { MIGRATE_BACKEND: "wasm" }).DeviceError).toMatch(/No GPU can be used/);
    expect(start("auto", { ...absent, MIGRATE_BACKEND: "native" }).DeviceError).toMatch(
      /is native, but/,
    );
    expect(start("auto", { MIGRATE_BACKEND: "cuda" }).DeviceError).toMatch(/"wasm" or "native"/);
  });

  test("the library is configured before it loads, and its complaint is passed on", () => {
    const folder = join(scratchFolder(), "broken");
    mkdirSync(folder);
    const names = ["NVIDIA_TF32_OVERRIDE", "TF_FORCE_GPU_ALLOW_GROWTH", "CUDA_VISIBLE_DEVICES"];
    writeFileSync(
      join(folder, "index.js"),
      `throw new Error(${JSON.stringify(names)}.map((name) => process.env[name]).join())`,
    );
    expect(start("cpu", { MIGRATE_TFJS_NODE: folder }).whyNoGpu).toMatch(
      /does not load: 0,true,-1$/,
    );
  });
});

test("on wasm, weights that fill most of the heap multiply rightly, and more are refused", () => {
  const result = evaluate(`
    await K.initBackend("wasm");
    const twos = (shape) => K.broadcastTo(K.filled([], 2), shape);
    // Space that is never written costs no memory.
    const reserve = (gibibytes) => K.tf.backend().makeOutput([gibibytes * 2 ** 28], "float32");
    [1, 1, 1.5].forEach(reserve);
    const product = () => [...new Set(K.unary("relu", K.matMul(twos([5, 1000]), twos([1000, 1001]))).dataSync())];
    const [before, refusals] = [product(), []];
    for (const shape of [[2 ** 28], [2 ** 30 + 1]]) {
      try { twos(shape); } catch (error) { refusals.push(error.name + ": " + error.message); }
    }
    return { before, refusals, after: product() };`);
  const refusal = expect.stringMatching(/^DeviceError: .*out of memory.*native back end/s);
  expect(result).toEqual({ before: [4000], refusals: [refusal, refusal], after: [4000] });
});

describeWithNative("choosing the native back end", () => {
  test("with no GPU in sight, auto takes the CPU and gpu fails", () => {
    const body = `return [await K.initBackend("gpu").catch((error) => error.name), await K.initBackend("auto")];`;
    expect(evaluate(body, { CUDA_VISIBLE_DEVICES: "-1" })).toMatchObject([
      "DeviceError",
      { name: "native", gpu: false, whyNoGpu: "CUDA_VISIBLE_DEVICES hides all" },
    ]);
  });

  test("it works without the functions that Node 23 removed", () => {
    const body = `
      for (const name of ["isNullOrUndefined", "isArray"]) delete require("node:util")[name];
      const { name } = await K.initBackend("cpu");
      return [name, K.tf.concat([K.tf.scalar(1).reshape([1]), K.tf.ones([1])]).sum().arraySync()];`;
    expect(evaluate(body)).toEqual(["native", 2]);
  });
});
