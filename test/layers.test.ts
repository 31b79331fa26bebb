import { relative } from "node:path";
import { verify } from "returnn-migrate";
import { globSync } from "tinyglobby";
import { fixtures } from "./support/environment";
import { expectEqual } from "./support/verdicts";

const recordings = globSync("layers/**/*.ref.json", { cwd: fixtures, absolute: true }).sort();

test.each(recordings.map((file) => [relative(fixtures, file), file]))(
  "the old graph and the model both compute what RETURNN did for %s",
  async (_, reference) => {
    const [net] = globSync(reference.replace(/ref\.json$/, "{config,json}"), { absolute: true });
    expectEqual(await verify(net, { reference }));
  },
);
