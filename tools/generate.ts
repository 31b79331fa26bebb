// Rewrites the generated files beside each fixture's net, and two pages of docs/: npm run generate.
import { existsSync, readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { cli, fixtures } from "../test/support/environment";
import { mappingPage, mappingPagePath } from "./mapping-table";
import { nnReference, nnReferencePath } from "./nn-reference";

for (const name of readdirSync(fixtures)) {
  const folder = join(fixtures, name);
  const net = ["net.json", "asr.config"].find((file) => existsSync(join(folder, file)));
  if (!net || !existsSync(join(folder, "model.ts"))) continue;
  const isRecorded = existsSync(join(folder, "net.ref.json"));
  for (const model of ["model.ts", ...(isRecorded ? ["model.py"] : [])]) {
    const { status, stderr } = cli([net, "-o", model, "--force"], { cwd: folder });
    console.log(status === 0 ? `wrote fixtures/${name}/${model}` : `${name}: ${stderr}`);
    if (status !== 0) process.exitCode = 1;
  }
}

mappingPage().then((page) => writeFileSync(mappingPagePath, page));
nnReference().then((page) => writeFileSync(nnReferencePath, page));
