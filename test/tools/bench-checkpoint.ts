// Converts a checkpoint of 200M parameters that RETURNN wrote, beside copying and checksumming it:
//   MIGRATE_RETURNN_PYTHON=PATH node test/tools/run.js bench-checkpoint
import { execFileSync } from "node:child_process";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { openCheckpoint } from "../../src/weights/checkpoint";
import { elementCount } from "../../src/weights/host-array";
import { projectRoot, returnnPython } from "../support/environment";

const repeats = 3;

/** An LSTM language model. Half of its cells need their kernels split and their gates reordered. */
function languageModel() {
  const network = { l0: { class: "linear", activation: null, from: "data", n_out: 1024 } };
  for (let i = 1; i <= 5; i++) {
    network[`l${i}`] = {
      class: "rec",
      unit: i % 2 ? "standardlstm" : "nativelstm2",
      from: `l${i - 1}`,
      n_out: 2048,
    };
  }
  network.output = { class: "softmax", from: "l5", loss: "ce" };
  const words = { dim: 13_300, sparse: true };
  return { extern_data: { data: words, classes: words }, network };
}

function timed(command, args) {
  const start = performance.now();
  const stdout = execFileSync(command, args, { encoding: "utf8", stdio: "pipe" });
  return { seconds: (performance.now() - start) / 1000, stdout };
}

async function measure(folder) {
  const [net, prefix, peak] = ["net.json", "model", "peak.js"].map((name) => join(folder, name));
  const data = `${prefix}.data-00000-of-00001`;
  writeFileSync(net, JSON.stringify(languageModel()));
  writeFileSync(
    peak,
    `process.on("exit", () => console.log("peak", process.resourceUsage().maxRSS));`,
  );
  timed(returnnPython ?? "python3", [join(__dirname, "write-checkpoint.py"), net, prefix]);
  const sizes = [...(await openCheckpoint(prefix)).variables.values()].map(({ shape }) =>
    elementCount(shape),
  );

  const [copy, weights] = [join(folder, "copy"), join(folder, "model.safetensors")];
  const migrate = [
    "-r",
    peak,
    join(projectRoot, "bin/migrate.js"),
    net,
    "-o",
    join(folder, "model.ts"),
  ];
  const commands = {
    "cp and cksum": ["sh", ["-c", 'cp --reflink=never "$0" "$1" && cksum "$1"', data, copy]],
    "cp and sha256sum": [
      "sh",
      ["-c", 'cp --reflink=never "$0" "$1" && sha256sum "$1"', data, copy],
    ],
    "migrate alone": [process.execPath, migrate],
    "migrate --checkpoint": [
      process.execPath,
      [...migrate, "--checkpoint", prefix, "--weights", weights],
    ],
  };
  const best = {};
  let peakBytes = 0;
  for (let round = 0; round < repeats; round++) {
    for (const [name, [command, args]] of Object.entries(commands)) {
      for (const file of [copy, weights]) rmSync(file, { force: true });
      const { seconds, stdout } = timed(command, args);
      best[name] = Math.min(best[name] ?? Infinity, seconds);
      peakBytes = Math.max(peakBytes, 1024 * Number(/^peak (\d+)/m.exec(stdout)?.[1] ?? 0));
    }
  }

  const whole = best["migrate --checkpoint"];
  const conversion = whole - best["migrate alone"];
  const allowance = 300e6 + 3 * 4 * Math.max(...sizes);
  console.log(
    `${(sizes.reduce((a, b) => a + b) / 1e6).toFixed(0)}M parameters, best of ${repeats}`,
  );
  for (const [name, seconds] of Object.entries(best))
    console.log(`${name}: ${seconds.toFixed(2)} s`);
  for (const name of ["cp and cksum", "cp and sha256sum"]) {
    const [own, all] = [conversion, whole].map((seconds) => (seconds / best[name]).toFixed(2));
    console.log(
      `against ${name}: the conversion ${own}, the whole command ${all} (target: under 3)`,
    );
  }
  console.log(
    `peak memory: ${(peakBytes / 1e6).toFixed(0)} MB, ${(peakBytes / allowance).toFixed(2)} of 300 MB plus three times the largest tensor`,
  );
}

const folder = mkdtempSync(join(tmpdir(), "migrate-bench-"));
void measure(folder).finally(() => rmSync(folder, { recursive: true, force: true }));
