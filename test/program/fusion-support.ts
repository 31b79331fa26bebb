import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { migrate } from "../../src";
import { scratchFolder } from "../support/environment";
import { load } from "./support";

/** Migrates both nets on their own, and puts the manual's example beside them. */
export async function fusionProject(nets: { asr: string; lm: string }, options?) {
  const folder = scratchFolder();
  const example = join(folder, "fusion.ts");
  copyFileSync(join(__dirname, "fusion.ts"), example);
  const model = async (name) => {
    const output = join(folder, `${name}.ts`);
    return load((await migrate(nets[name], { output, ...options?.(name) })).source);
  };
  const { fusedSearch } = load(readFileSync(example, "utf8"));
  return { example, fusedSearch, asr: await model("asr"), lm: await model("lm") };
}
