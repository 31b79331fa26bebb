// The fixtures' ONNX files give nn's results in Python's onnxruntime and in a browser.
import { existsSync, readFileSync } from "node:fs";
import { createServer } from "node:http";
import { basename, dirname, join } from "node:path";
import { chromium } from "playwright-core";
import { exportOnnx } from "../../../src/export/onnx";
import { differenceOf, expectedOf } from "../../../src/export/onnx/check";
import { writeOnnxFiles } from "../../../src/export/onnx/file";
import { randomBatch } from "../../../src/export/onnx/probes";
import * as nn from "../../../src/nn";
import { randomSource } from "../../../src/nn/core/random";
import { preloadTypeScript } from "../../../src/verify/sides/compile";
import { ModelFile } from "../../../src/verify/sides/model-file";
import { readNpz, writeNpz } from "../../../src/weights/npz";
import {
  chromiumPath,
  describeIf,
  describeWithReturnn,
  fixtures,
  projectRoot,
  runInReturnn,
  scratchFolder,
} from "../../support/environment";

const names = `attention-decoder blstm-hybrid conformer resnet sort-digits spoken-digits transducer
  transformer-lm`.split(/\s+/);
const folder = scratchFolder();

/** Exports a fixture with random weights, and gives a batch with what nn makes of it. */
async function prepare(name) {
  const file = join(fixtures, name, "model.ts");
  await preloadTypeScript(file);
  const source = new ModelFile(file);
  const [random, shapes] = [randomSource(1), source.parameterShapes()];
  source.assign((key, lent) => {
    const shape = shapes.get(key);
    const spread = Math.sqrt((3 * shape.at(-1)) / lent.length);
    return lent.map(() => (shape.length > 1 ? (2 * random() - 1) * spread : 0.2 + random() / 2));
  });
  const stem = join(folder, name);
  writeOnnxFiles(`${stem}.onnx`, exportOnnx(source).files);
  const { tensors, feeds } = randomBatch(source.externData, {
    lengths: [21, 34, 9, 30],
    isAligned: true,
  });
  const expected = nn.scope(() => {
    const result = source.model.forward(tensors);
    const all = Object.entries(result instanceof nn.Tensor ? { output: result } : result);
    return all.flatMap(([key, x]) => (x instanceof nn.Tensor ? [[key, expectedOf(x)]] : []));
  });
  return { stem, feeds, expected };
}

function expectAgreement({ stem, expected }, results) {
  expect(expected.length).toBeGreaterThan(0);
  const differences = expected.map(([name, own]) => differenceOf(name, own, results));
  expect([stem, differences.filter(({ error }) => error > 1e-4)]).toEqual([stem, []]);
}

beforeAll(() => nn.ready());

describeWithReturnn("Python's onnxruntime", () => {
  test("gives nn's results for each fixture, whose file passes onnx.checker", async () => {
    const cases = [];
    for (const name of names) cases.push(await prepare(name));
    for (const { stem, feeds } of cases) writeNpz(`${stem}.in.npz`, feeds);
    runInReturnn(
      join(__dirname, "run-files.py"),
      cases.map(({ stem }) => stem),
    );
    for (const each of cases) expectAgreement(each, readNpz(`${each.stem}.out.npz`));
  });
});

/** Serves the runtime's files and the exported ones, on loopback. */
async function serve() {
  const roots = {
    "/ort": join(projectRoot, "node_modules/onnxruntime-web/dist"),
    "/models": folder,
  };
  const types = { mjs: "text/javascript", wasm: "application/wasm" };
  const server = createServer(({ url }, response) => {
    if (url === "/") return void response.end("<!doctype html>");
    const file = join(roots[dirname(url)] ?? folder, basename(url));
    if (!existsSync(file)) return void response.writeHead(404).end();
    const type = types[file.split(".").at(-1)] ?? "application/octet-stream";
    response.writeHead(200, { "content-type": type }).end(readFileSync(file));
  });
  await new Promise((listening) => server.listen(0, "127.0.0.1", listening));
  return server;
}

// As text, since jest would rewrite the import.
const runInPage = `async (model, inputs) => {
  const ort = await import("/ort/ort.wasm.min.mjs");
  const session = await ort.InferenceSession.create(model);
  const feeds = inputs.filter(([name]) => session.inputNames.includes(name))
    .map(([name, type, values, shape]) => [name, new ort.Tensor(type, values, shape)]);
  const results = await session.run(Object.fromEntries(feeds));
  return Object.entries(results).map(([name, y]) => [name, y.type, [...y.data], y.dims]);
}`;

describeIf(chromiumPath, "chromium on the PATH", "onnxruntime-web in Chromium", () => {
  test("gives nn's results for a BLSTM, a Conformer and a decoder's loop", async () => {
    const server = await serve();
    const browser = await chromium.launch({ executablePath: chromiumPath });
    try {
      const page = await browser.newPage();
      await page.goto(`http://127.0.0.1:${server.address().port}/`);
      for (const name of ["blstm-hybrid", "conformer", "attention-decoder"]) {
        const prepared = await prepare(name);
        const inputs = [...prepared.feeds].map(([key, x]) => [
          key,
          x.dtype,
          [...x.values],
          x.shape,
        ]);
        const call = `(${runInPage})("/models/${name}.onnx", ${JSON.stringify(inputs)})`;
        const results = (await page.evaluate(call)).map(([key, dtype, values, shape]) => [
          key,
          { dtype, shape, values: (dtype === "float32" ? Float32Array : Int32Array).from(values) },
        ]);
        expectAgreement(prepared, new Map(results));
      }
    } finally {
      await browser.close();
      server.close();
    }
  });
});
