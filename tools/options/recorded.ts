// Evidence from recordings: a net agrees with its recording, and no longer once an option is altered.
import { relative } from "node:path";
import { globSync } from "tinyglobby";
import { resolveNet } from "../../src/legacy";
import type { Net } from "../../src/legacy/net";
import { readNet } from "../../src/read";
import type { NetConfig } from "../../src/read/values";
import { recordingChecks, structureChecks } from "../../src/verify/checks/recording-checks";
import type { Check } from "../../src/verify/checks/checks";
import { readRecording, type Recording } from "../../src/verify/referee/recording";
import { OldSide } from "../../src/verify/sides/old-side";
import { recordedTrials } from "../../src/verify/trials/recorded-trials";
import { fixtures } from "../../test/support/environment";
import { sitesOf } from "./catalog";
import { type Change, type Subject, weakChanges } from "./search";

function failedChecks(net: Net, recording: Recording): Check[] {
  const structure = structureChecks(net, recording).filter(({ passed }) => !passed);
  // With other shapes, the recorded weights do not fit.
  if (structure.some(({ name }) => net.variables.has(name))) return structure;
  const old = new OldSide(net);
  try {
    const checks = recordedTrials(net, recording, net.config.file)
      .filter(({ name }) => name !== "single")
      .flatMap((trial) => recordingChecks(net, recording, trial, old.run(trial), "old graph"));
    return [...checks.filter(({ passed }) => !passed), ...structure];
  } finally {
    old.dispose();
  }
}

function changeIn(config: NetConfig, recording: Recording): Change | undefined {
  const net = resolveNet(config);
  const failed = failedChecks(net, recording);
  const built = new Set(net.layers.map(({ path }) => path));
  const isDropped = ({ subject, name }: Check): boolean => subject === "layer" && !built.has(name);
  const dropsLayers = failed.some(isDropped);
  // A layer that nothing reads any more takes its variables with it.
  const telling = failed.find(
    (check) => !isDropped(check) && !(dropsLayers && check.subject === "variable"),
  );
  if (telling) return telling.subject === "layer" ? "values" : (telling.subject as Change);
  return dropsLayers ? weakChanges.layers : undefined;
}

/** test/layers.test.ts holds the generated models against the same recordings. */
export async function recordedSubjects(pattern = "layers/**/*.ref.json"): Promise<Subject[]> {
  const subjects: Subject[] = [];
  for (const file of globSync(pattern, { cwd: fixtures, absolute: true }).sort()) {
    const [net] = globSync(file.replace(/ref\.json$/, "{config,json}"), { absolute: true });
    const [config, recording] = [await readNet(net), readRecording(file)];
    subjects.push({
      name: relative(fixtures, net),
      config,
      sites: [...sitesOf(config.network)],
      changeIn: (version) => changeIn(version, recording),
    });
  }
  return subjects;
}
