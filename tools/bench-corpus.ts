// `migrate run` on an OggZip of spoken digits, and on one with ten times the utterances.
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { unzipSync, zipSync } from "fflate";
import { fixtures } from "../test/support/environment";
import { type Cost, folder, migrate } from "./bench-processes";

const setup = join(fixtures, "spoken-digits");

function writeOggZip(count: number): string {
  const members = Object.entries(unzipSync(readFileSync(join(setup, "test.zip"))));
  const sounds = members.filter(([name]) => name.endsWith(".ogg")).map(([, bytes]) => bytes);
  const names = Array.from({ length: count }, (_, index) => `${index}.ogg`);
  const list = names.map((file) => ({ file, text: "one", duration: 1.5 }));
  const files = names.map((name, index) => [`corpus/${name}`, sounds[index % sounds.length]]);
  const all = { ...Object.fromEntries(files), "corpus.txt": Buffer.from(JSON.stringify(list)) };
  writeFileSync(join(folder, "corpus.zip"), zipSync(all, { level: 0 }));
  return join(folder, "corpus.zip");
}

export function measureCorpora(counts: readonly number[]): (Cost & { peakBytes: number })[] {
  const [model, weights] = [join(folder, "asr.ts"), join(folder, "asr.safetensors")];
  const checkpoint = join(setup, "trained/model");
  migrate([
    join(setup, "asr.config"),
    "-o",
    model,
    "--checkpoint",
    checkpoint,
    "--weights",
    weights,
  ]);
  return counts.map((count) =>
    migrate([
      "run",
      model,
      "--weights",
      weights,
      "--input",
      writeOggZip(count),
      "-o",
      join(folder, "out.py"),
    ]),
  );
}
