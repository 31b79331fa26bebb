import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { runCommand } from "../../src/commands/run";
import { fixtures } from "../support/environment";

export const digits = (file: string) => join(fixtures, "spoken-digits", file);

/** What a command returns and prints. */
export async function printing(command: () => Promise<unknown>) {
  const printed = { stdout: "", stderr: "" };
  const spies = (["stdout", "stderr"] as const).map((name) =>
    jest.spyOn(process[name], "write").mockImplementation((text) => !!(printed[name] += text)),
  );
  try {
    const status = await command();
    return { status, ...printed };
  } finally {
    for (const spy of spies) spy.mockRestore();
  }
}

/** `migrate run` in this process, which cannot load the libraries for HDF, flac and ogg. */
export function run(model: string, flags) {
  return printing(() => runCommand(model, { device: "wasm", force: true, jobs: 1, ...flags }));
}

/** A model that gives its inputs back. Each size is that of a feature axis, or of labels if negative. */
export function writeEcho(file: string, sizes: Record<string, number>, data?: object) {
  const specs = Object.entries(sizes).map(([key, size]) =>
    size > 0
      ? `${key}: { dims: [nn.batchDim, nn.SpatialDim("t"), nn.FeatureDim("f", ${size})] }`
      : `${key}: { dims: [nn.batchDim, nn.SpatialDim("t")], sparseDim: nn.FeatureDim("f", ${-size}) }`,
  );
  writeFileSync(
    file,
    `import * as nn from "returnn-migrate/nn";
    export const externData = { ${specs} };
    export class Model extends nn.Module { forward(inputs) { return inputs; } }`,
  );
  const content = { format: "returnn-migrate/data", version: 1, ...data };
  if (data) writeFileSync(file.replace(/ts$/, "data.json"), JSON.stringify(content));
  return file;
}
