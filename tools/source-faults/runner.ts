// Starts jest on one test file, with the switches in place.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { createRequire } from "node:module";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Journal } from "./journal";
import type { Entry, Job } from "./journal";

const root = join(__dirname, "../..");
const load = createRequire(__filename);
/** For a hang outside a trial, as by a fault that is on from the start. */
const longestSilence = 180_000;

export class Runner {
  private readonly folder = mkdtempSync(join(tmpdir(), "migrate-faults-"));
  private readonly journal = new Journal(this.folder);

  constructor(sources: Readonly<Record<string, string>>, testFolder: string) {
    process.env.MIGRATE_TEST_LONG = "1";
    const [plainTests] = (load("../../jest.config.js") as { projects: object[] }).projects;
    const config = {
      ...plainTests,
      rootDir: root,
      roots: [testFolder],
      testMatch: ["**/*.test.ts"],
      testTimeout: 3_600_000,
      testEnvironment: join(__dirname, "environment.ts"),
      transform: { "\\.ts$": join(__dirname, "transform.js") },
    };
    writeFileSync(join(this.folder, "jest.json"), JSON.stringify(config));
    writeFileSync(join(this.folder, "sources.json"), JSON.stringify(sources));
    process.on("exit", () => rmSync(this.folder, { recursive: true, force: true }));
  }

  async run(testFile: string, job: Job): Promise<Entry[]> {
    this.journal.begin(job);
    const flags = ["-i", "--forceExit", "-c", join(this.folder, "jest.json"), "--runTestsByPath"];
    const jest = spawn(process.execPath, [load.resolve("jest/bin/jest"), ...flags, testFile], {
      stdio: process.env.MIGRATE_DEBUG ? "inherit" : "ignore",
      env: { ...process.env, MIGRATE_FAULT_FOLDER: this.folder },
    });
    let [count, changed] = [0, Date.now()];
    const watch = setInterval(() => {
      const entries = this.journal.entries();
      if (entries.length > count) [count, changed] = [entries.length, Date.now()];
      const last = entries.at(-1);
      const limit = last?.event === "trying" ? last.until : changed + longestSilence;
      if (Date.now() > limit) jest.kill("SIGKILL");
    }, 500);
    await once(jest, "exit");
    clearInterval(watch);
    return this.journal.entries();
  }
}
