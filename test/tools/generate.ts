// Rewrites the generated files beside each fixture's net: npm run generate.
import { existsSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { cli, fixtures } from "../support/environment";

for (const name of readdirSync(fixtures)) {
  const folder = join(fixtures, name);
  if (!existsSync(join(folder, "net.json"))) continue;
  const { status, stderr } = cli(["net.json", "-o", "model.ts", "--force"], { cwd: folder });
  console.log(status === 0 ? `wrote fixtures/${name}/model.ts` : `${name}: ${stderr}`);
  if (status !== 0) process.exitCode = 1;
}
