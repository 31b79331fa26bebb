// Lints generated Python, and checks its format, with the ruff of MIGRATE_RETURNN_PYTHON.
import { spawnSync } from "node:child_process";
import { basename, dirname, join } from "node:path";
import { lineLengthFor } from "../src/commands/outputs/python-files";
import { returnnPython } from "../test/support/environment";

function ruff(command: readonly string[], folders: readonly string[]): string[] {
  const length = `--line-length=${lineLengthFor(join(folders[0] ?? "", "model.py"))}`;
  const flags = ["--isolated", "--no-cache", length, "--output-format=concise"];
  const run = spawnSync(returnnPython, ["-m", "ruff", ...command, ...flags, ...folders], {
    encoding: "utf8",
    cwd: "/",
    maxBuffer: Infinity,
  });
  if (run.status !== 0 && run.status !== 1) throw new Error(`ruff failed: ${run.stderr}`);
  return run.stdout.split("\n");
}

/** By model file, for those that have any. Each model has a folder of its own, which is checked whole. */
export function ruffErrors(models: readonly string[]): Map<string, string[]> {
  const folders = models.map((model) => dirname(model));
  const lines = [
    ...ruff(["check", "--select=E4,E7,E9,F,W,B"], folders),
    ...ruff(["format", "--check"], folders),
  ];
  const errors = models.map((model, at): [string, string[]] => {
    const prefix = `${folders[at].slice(1)}/`;
    const own = lines.filter((line) => line.includes(prefix));
    return [model, own.map((line) => line.replace(prefix, `${basename(folders[at])}/`))];
  });
  return new Map(errors.filter(([, own]) => own.length > 0));
}
