// Follows docs/migrating.md in a shell. A `text` block has lines that the `sh` block before it prints.
import { spawnSync } from "node:child_process";
import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import {
  describeWithReturnn,
  fixtures,
  projectRoot,
  returnnPython,
  scratchFolder,
} from "./support/environment";

const page = readFileSync(join(projectRoot, "docs/migrating.md"), "utf8");
const steps = [...page.matchAll(/^```sh\n([^]*?)^```\n(?:\n```text\n([^]*?)^```$)?/gm)];
const separator = "--- end of step ---";

/** `…` stands for any text within a line, and the widths of columns do not count. */
function patternOf(line: string) {
  const escaped = line.trim().replace(/[.*+?^${}()|[\]\\]/g, "\\$&");
  return new RegExp(`^ *${escaped.replace(/ +/g, " +").replaceAll("…", ".*")}$`, "m");
}

describeWithReturnn("the walk through a migration", () => {
  test("each command succeeds, and prints what the page shows", () => {
    const cwd = scratchFolder();
    symlinkSync(fixtures, join(cwd, "fixtures"));
    mkdirSync(join(cwd, "bin"));
    const launcher = `#!/bin/sh\nexec "${process.execPath}" "${projectRoot}/bin/migrate.js" "$@"\n`;
    writeFileSync(join(cwd, "bin/migrate"), launcher, { mode: 0o755 });
    const env = {
      ...process.env,
      PATH: join(cwd, "bin") + delimiter + process.env.PATH,
      RETURNN_PYTHON: returnnPython,
      GITHUB_ACTIONS: "",
    };
    const script = steps.map(([, commands]) => `${commands}echo "${separator}"\n`).join("");
    const { status, stdout } = spawnSync("sh", ["-ec", `exec 2>&1\n${script}`], {
      cwd,
      env,
      encoding: "utf8",
    });
    expect({ status, stdout }).toMatchObject({ status: 0 });

    const printed = stdout.split(separator);
    expect(steps.length).toBe(page.split("```sh").length - 1);
    steps.forEach(([, , shown = ""], index) => {
      for (const line of shown.split("\n").filter(Boolean))
        expect(printed[index]).toMatch(patternOf(line));
    });
  });
});
