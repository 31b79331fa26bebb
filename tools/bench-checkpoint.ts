// Converts a checkpoint of 200M parameters that RETURNN wrote, beside copying and checksumming it.
import { rmSync } from "node:fs";
import { join } from "node:path";
import { returnnPython } from "../test/support/environment";
import { bestOf, folder, migrate, timed, writeNet } from "./bench-processes";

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

export function measureConversion() {
  const [net, prefix] = [writeNet("checkpoint", languageModel()), join(folder, "trained")];
  const { stdout } = timed([returnnPython, join(__dirname, "write-checkpoint.py"), net, prefix]);
  const sizes: number[] = JSON.parse(stdout.trim().split("\n").at(-1));

  const [data, output] = [`${prefix}.data-00000-of-00001`, join(folder, "output.safetensors")];
  const best = <Figures extends { wall: number; cpu: number }>(measure: () => Figures) =>
    bestOf(3, () => {
      rmSync(output, { force: true });
      return measure();
    });
  const copy = (checksum: string) =>
    best(() =>
      timed(["sh", "-c", `cp --reflink=never "$0" "$1" && ${checksum} "$1"`, data, output]),
    );
  const args = [net, "-o", join(folder, "checkpoint.ts"), "--force"];
  const alone = best(() => migrate(args));
  const whole = best(() => migrate([...args, "--checkpoint", prefix, "--weights", output]));
  return {
    parameters: sizes.reduce((sum, size) => sum + size),
    whole,
    conversion: { wall: whole.wall - alone.wall, cpu: whole.cpu - alone.cpu },
    copies: { cksum: copy("cksum"), sha256sum: copy("sha256sum") },
  };
}
