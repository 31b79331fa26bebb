// Builds the example page: the bundled script, the wasm back end and the converted weights.
import { copyFileSync, mkdirSync } from "node:fs";
import { dirname, join } from "node:path";
import { buildSync, context } from "esbuild";
import { cli, fixtures, projectRoot } from "../test/support/environment";

function convertWeights(fixture: string, net: string, weights: string): void {
  const flags = ["--checkpoint", "trained/model", "--weights", weights, "--weights-only"];
  const { status, stderr } = cli([net, "-o", "model.ts", ...flags], {
    cwd: join(fixtures, fixture),
  });
  if (status !== 0) throw new Error(stderr);
}

/** Serves the page on this machine, at a free port unless one is given. */
export async function serveExample(folder: string, port = 0) {
  mkdirSync(folder, { recursive: true });
  const example = join(projectRoot, "docs/example");
  convertWeights("sort-digits", "net.json", join(folder, "model.safetensors"));
  convertWeights("spoken-digits", "asr.config", join(folder, "speech.safetensors"));
  copyFileSync(join(fixtures, "spoken-digits/seven-four-two.wav"), join(folder, "sample.wav"));

  buildSync({
    entryPoints: [join(example, "page.ts")],
    bundle: true,
    format: "esm",
    outdir: folder,
  });
  copyFileSync(join(example, "index.html"), join(folder, "index.html"));
  const wasm = "tfjs-backend-wasm-simd.wasm";
  copyFileSync(
    join(dirname(require.resolve("@tensorflow/tfjs-backend-wasm")), wasm),
    join(folder, wasm),
  );

  const server = await context({});
  const served = await server.serve({ servedir: folder, host: "127.0.0.1", port });
  return { url: `http://127.0.0.1:${served.port}/`, close: () => server.dispose() };
}
