// Rewrites the generated files beside each fixture's net, and the table of layers: npm run generate.
import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { cli, fixtures } from "../test/support/environment";
import { mappingPage, mappingPagePath } from "./mapping-table";

for (const name of readdirSync(fixtures)) {
  const folder = join(fixtures, name);
  const net = ["net.json", "asr.config"].find((file) => existsSync(join(folder, file)));
  if (!net) continue;
  const isRecorded =
    existsSync(join(folder, "net.ref.json")) && existsSync(join(folder, "model.ts"));
  for (const model of ["model.ts", ...(isRecorded ? ["model.py"] : [])]) {
    const { status, stderr } = cli([net, "-o", model, "--force"], { cwd: folder });
    console.log(status === 0 ? `wrote fixtures/${name}/${model}` : `${name}: ${stderr}`);
    if (status !== 0) process.exitCode = 1;
  }
}

mappingPage().then((page) => writeFileSync(mappingPagePath, page));
