import { spawn } from "node:child_process";
import { once } from "node:events";
import { lstatSync, readdirSync, readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { writeFileAtomically, writeFilesAtomically } from "../../src/support/files";
import { folderWith } from "../verify/example";
import { projectRoot } from "./environment";

async function killWhileWriting(file: string, signal: NodeJS.Signals) {
  const script = `new (require(process.argv[1]).DraftFile)(process.argv[2]).write("half");
    console.log("writing");
    setInterval(() => {}, 1000);`;
  const writer = spawn(process.execPath, [
    "-e",
    script,
    join(projectRoot, "dist/support/files.js"),
    file,
  ]);
  await once(writer.stdout, "data");
  writer.kill(signal);
  expect(await once(writer, "exit")).toEqual([null, signal]);
}

test.each(["SIGINT", "SIGTERM"] as const)(
  "%s during a write leaves the old file and no other",
  async (signal) => {
    const path = folderWith({ "a.txt": "old" });
    await killWhileWriting(path("a.txt"), signal);
    expect(readdirSync(path())).toEqual(["a.txt"]);
    expect(readFileSync(path("a.txt"), "utf8")).toBe("old");
  },
);

test("SIGKILL leaves the old file, and the next write clears the draft away", async () => {
  const path = folderWith({ "a.txt": "old" });
  await killWhileWriting(path("a.txt"), "SIGKILL");
  expect(readFileSync(path("a.txt"), "utf8")).toBe("old");
  writeFileAtomically(path("a.txt"), "new");
  expect(readdirSync(path())).toEqual(["a.txt"]);
});

test("of files that belong together, none is replaced if one cannot be written", () => {
  const path = folderWith({ "a.txt": "old", "b/c.txt": "" });
  expect(() =>
    writeFilesAtomically([
      [path("a.txt"), "new"],
      [path("b"), "new"],
    ]),
  ).toThrow(/it is a folder/);
  expect(readFileSync(path("a.txt"), "utf8")).toBe("old");
  expect(readdirSync(path())).toEqual(["a.txt", "b"]);
});

test("a link stays a link", () => {
  const path = folderWith({ "a.txt": "old" });
  symlinkSync("a.txt", path("link"));
  writeFileAtomically(path("link"), "new");
  expect(lstatSync(path("link")).isSymbolicLink()).toBe(true);
  expect(readFileSync(path("a.txt"), "utf8")).toBe("new");
});
