// Evidence from RETURNN as it runs: the nets in fixtures/options/, with and without an option.
import { relative } from "node:path";
import { globSync } from "tinyglobby";
import { resolveNet } from "../../src/legacy";
import { readNet } from "../../src/read";
import type { NetConfig } from "../../src/read/values";
import type { Referee } from "../../src/verify/referee";
import { fixtures } from "../../test/support/environment";
import { altered } from "./alterations";
import { type Site, sitesOf } from "./catalog";
import { differences, type Mode, type Observation, observe } from "./observe";
import type { Subject } from "./search";

export const netsIn = (folder: "training" | "no-effect"): string[] =>
  globSync(`options/${folder}/*.{json,config}`, { cwd: fixtures, absolute: true }).sort();

/** Nets for the options that act only in training. Both versions of a net are run in RETURNN. */
export function trainingSubjects(start: () => Promise<Referee>): Promise<Subject[]> {
  return Promise.all(
    netsIn("training").map(async (file): Promise<Subject> => {
      const config = await readNet(file);
      let asWritten: Observation | undefined;
      return {
        name: relative(fixtures, file),
        config,
        sites: [...sitesOf(config.network)],
        async changeIn(version) {
          const referee = await start();
          asWritten ??= await observe(referee, config, ["training"]);
          const [first] = differences(asWritten, await observe(referee, version, ["training"]));
          return first?.split(" ").slice(0, 2).join(" ");
        },
      };
    }),
  );
}

/** Where the net sets an option that is listed as having no effect, on a layer that is built. */
export async function idleSitesOf(file: string): Promise<{ config: NetConfig; sites: Site[] }> {
  const config = await readNet(file);
  const built = new Set(resolveNet(config).layers.map(({ dict }) => dict));
  const isIdle = ({ option, layer }: Site): boolean => option.effect === "none" && built.has(layer);
  return { config, sites: [...sitesOf(config.network)].filter(isIdle) };
}

const everyMode: Mode[] = ["scoring", "training", "search"];

/** What changes in RETURNN once all of them are left out. */
export async function effectsIn(file: string, referee: Referee): Promise<string[]> {
  const { config, sites } = await idleSitesOf(file);
  const bare = altered(
    config,
    sites.map((site) => ({ site })),
  );
  return differences(
    await observe(referee, config, everyMode),
    await observe(referee, bare, everyMode),
  );
}
