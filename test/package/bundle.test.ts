import { execFileSync } from "node:child_process";
import { symlinkSync } from "node:fs";
import { join } from "node:path";
import { buildSync } from "esbuild";
import { cli, fixtures, projectRoot, scratchFolder } from "../support/environment";

const toy = join(fixtures, "sort-digits");
const interpreter = /\/(legacy|read|bridge)\//;

function bundled(options) {
  const { metafile } = buildSync({ bundle: true, metafile: true, format: "esm", ...options });
  return Object.values(metafile.outputs).flatMap(({ inputs }) =>
    Object.keys(inputs).filter(
      (file) => !file.includes("node_modules") && inputs[file].bytesInOutput,
    ),
  );
}

const program = (contents) => ({ stdin: { contents, resolveDir: toy, loader: "ts" } });

test.each(["browser", "node"])(
  "a model bundled for %s has none of the interpreter, and no WebGPU",
  (platform) => {
    const files = bundled({ entryPoints: [join(toy, "model.ts")], platform, write: false });
    expect(files).toContainEqual(expect.stringContaining("/nn/cells/"));
    expect(files.filter((file) => interpreter.test(file))).toEqual([]);
    expect(files.filter((file) => /\/backend\/(webgpu|gpus)\//.test(file))).toEqual([]);
  },
);

test("a model that calls makeLayer has it", () => {
  const source = 'import * as nn from "returnn-migrate/nn"; console.log(nn.makeLayer);';
  expect(bundled({ ...program(source), write: false })).toContainEqual(
    expect.stringContaining("/legacy/"),
  );
});

test.each([[[]], [["@tensorflow/*"]]])(
  "a model bundled for Node as ESM runs, with %j left out",
  (external) => {
    const folder = scratchFolder();
    const [weights, outfile] = [join(folder, "model.safetensors"), join(folder, "main.mjs")];
    cli([join(toy, "net.json"), "--checkpoint", join(toy, "trained/model"), "--weights", weights]);
    const source = `
    import * as nn from "returnn-migrate/nn";
    import { externData, Model, timeDim } from "./model";
    const model = new Model();
    await model.loadWeights(${JSON.stringify(weights)});
    const { output } = model.forward({ data: nn.input(externData.data, [[7, 0, 4]]) });
    const best = nn.reduce(output, { mode: "argMax", axis: output.featureDim });
    console.log(best.data([nn.batchDim, timeDim]).join(""));`;
    bundled({ ...program(source), platform: "node", external, outfile });
    symlinkSync(join(projectRoot, "node_modules"), join(folder, "node_modules"), "junction");
    expect(execFileSync(process.execPath, [outfile], { encoding: "utf8" })).toBe("047\n");
  },
);
