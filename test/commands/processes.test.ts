import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { problemsOf } from "../../src/commands/terminal";
import { cli, describeIf, projectRoot } from "../support/environment";
import { exampleFolder, exampleModel, exampleNet, folderWith } from "../verify/example";

const hasPython = spawnSync("python3", ["--version"]).status === 0;
const script = join(projectRoot, "bin/migrate.js");
const start = (args, cwd) => spawn(process.execPath, [script, ...args], { cwd });

test.each([
  [0, "freeze net.json"],
  [1, "freeze net.json -o absent.json --check"],
  [2, "freeze absent.json"],
])("the status stays %i when stdout and stderr are closed", async (status, line) => {
  const command = start(line.split(" "), folderWith({ "net.json": exampleNet })());
  command.stdout.destroy();
  command.stderr.destroy();
  expect(await once(command, "exit")).toEqual([status, null]);
});

test("a full JavaScript heap is named as that", () => {
  const cwd = exampleFolder(`for (const all = []; ; ) all.push(Array(1e6).fill(0.5));`)();
  const env = { ...process.env, NODE_OPTIONS: "--max-old-space-size=128" };
  const { status, stderr } = cli(["export", "model.ts"], { cwd, env });
  expect(stderr).toMatch(/^error: out of memory: the JavaScript heap is full\.\n.*\n$/);
  expect(status).toBe(2);
});

test.each([
  [new RangeError("Array buffer allocation failed"), /^out of memory/],
  [Object.assign(new Error("ENOSPC: no space left"), { code: "ENOSPC" }), /^the disk is full/],
])("%s is not called a fault of ours", (error, message) => {
  const [problem] = problemsOf(error);
  expect(problem.message).toMatch(message);
  expect(problem.hint ?? "").not.toContain("fault");
});

describeIf(process.platform === "linux" && hasPython, "Linux with python3", "on Linux", () => {
  const shell = (line) =>
    spawnSync("bash", ["-c", `migrate() { "$0" "${script}" "$@"; }; ${line}`, process.execPath], {
      cwd: folderWith({ "net.json": exampleNet })(),
      encoding: "utf8",
    });

  test.each(["-o /dev/full", "> /dev/full"])("a full disk is named as that: %s", (output) => {
    const { status, stderr } = shell(`migrate freeze net.json ${output}`);
    expect([status, stderr]).toEqual([2, expect.stringMatching(/^error: .*the disk is full\.\n$/)]);
  });

  test("a net may come from a descriptor", () => {
    expect(shell("migrate freeze /dev/fd/5 5< net.json").stdout).toContain('"layer_norm"');
  });

  function isRunning(pid) {
    try {
      return !/\) Z /.test(readFileSync(`/proc/${pid}/stat`, "utf8"));
    } catch {
      return false;
    }
  }

  function descendantsOf(pid) {
    const children = readFileSync(`/proc/${pid}/task/${pid}/children`, "utf8").match(/\d+/g) ?? [];
    return children.flatMap((child) => [Number(child), ...descendantsOf(child)]);
  }

  async function until(isSo) {
    for (let turn = 0; turn < 1200 && !isSo(); turn++) await sleep(50);
    return isSo();
  }

  const spinning = `require("fs").writeFileSync("busy", "");\nfor (;;);\n${exampleModel}`;
  const files = {
    "slow.config": "import os\nos.write(9, b'.')\nwhile True: pass\n",
    // Its Python is not the command's own child.
    wrapper: '#!/bin/bash\npython3 "$@" 9> busy\nexit\n',
  };

  test.each([
    ["a worker of verify", "verify n?t.json", 2],
    ["a config's Python", "freeze slow.config --python ./wrapper", 3],
  ])("%s ends when the command is killed", async (_, line, count) => {
    const path = exampleFolder(spinning, files);
    chmodSync(path("wrapper"), 0o755);
    const command = spawn(process.execPath, [script, ...line.split(" ")], {
      cwd: path(),
      env: { ...process.env, MIGRATE_CONFIG_TIMEOUT: "600" },
    });
    const isBusy = () =>
      existsSync(path("busy")) && (count === 2 || readFileSync(path("busy")).length > 0);
    const began = await until(isBusy);
    const workers = descendantsOf(command.pid);
    command.kill("SIGKILL");
    const ended = await until(() => !workers.some(isRunning));
    for (const pid of workers.filter(isRunning)) process.kill(pid, "SIGKILL");
    expect({ began, ended, count: workers.length }).toEqual({ began: true, ended: true, count });
  });
});
