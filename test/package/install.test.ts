import { execFileSync } from "node:child_process";
import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { describeIf, fixtures, projectRoot, scratchFolder } from "../support/environment";

const toy = join(fixtures, "sort-digits");
const program = `
import { type Verdict, verify } from "returnn-migrate";
import * as nn from "returnn-migrate/nn";
import { timeDim, externData, Model } from "./model.js";

async function main(): Promise<void> {
  const model = new Model();
  await model.loadWeights("model.safetensors");
  const { output } = model.forward({ data: nn.input(externData.data, [[7, 0, 4]]) });
  const best = nn.reduce(output, { mode: "argMax", axis: output.featureDim });
  const verdict: Verdict = await verify(${JSON.stringify(join(toy, "net.json"))}, { model: "model.ts" });
  console.log(best.data([nn.batchDim, timeDim]).join(""), verdict.status);
}
void main();
`;

function run(cwd, command, ...args) {
  const env = { ...process.env, MIGRATE_TFJS_NODE: "" };
  return execFileSync(command, args, { cwd, env, encoding: "utf8", stdio: "pipe" });
}

const sources = {
  "a tarball": (folder) => {
    run(projectRoot, "npm", "pack", "--ignore-scripts", "--pack-destination", folder);
    return join(folder, readdirSync(folder)[0]);
  },
  "a git URL": () => `git+${pathToFileURL(projectRoot)}`,
};

describeIf(
  process.env.MIGRATE_TEST_INSTALL,
  "the npm registry: set MIGRATE_TEST_INSTALL",
  "installing",
  () => {
    test.each(Object.keys(sources))(
      "from %s, the command runs and its model works from ESM and CommonJS",
      (source) => {
        const project = scratchFolder();
        const manifest = (type) =>
          writeFileSync(join(project, "package.json"), JSON.stringify({ type }));
        manifest("module");
        run(project, "npm", "install", "--no-audit", "--no-fund", sources[source](scratchFolder()));
        const weights = [
          "--checkpoint",
          join(toy, "trained/model"),
          "--weights",
          "model.safetensors",
        ];
        const tool = (name) => join(project, "node_modules/.bin", name);
        expect(
          run(
            project,
            tool("migrate"),
            join(toy, "net.json"),
            "-o",
            "model.ts",
            "--verify",
            ...weights,
          ),
        ).toContain("equal");

        writeFileSync(join(project, "main.ts"), program);
        for (const type of ["module", "commonjs"]) {
          manifest(type);
          run(
            project,
            tool("tsc"),
            "main.ts",
            "--strict",
            "--skipLibCheck",
            "--module",
            "node16",
            "--target",
            "es2022",
          );
          expect(run(project, process.execPath, "main.js")).toBe("047 equal\n");
        }
      },
      600_000,
    );
  },
);
