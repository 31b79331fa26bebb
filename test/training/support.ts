import { writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { migrate, verify } from "returnn-migrate";
import { netFile } from "../support/verdicts";
import { edited } from "../verify/example";
import { busy } from "./nets";

export async function migrated(network, settings = {}, options = {}) {
  const net = netFile(network, settings);
  const model = join(dirname(net), "model.ts");
  const { source } = await migrate(net, { output: model, ...options });
  return { net, model, source };
}

/** A test for each edit of the model of `busy`. */
export function testEdits(
  edits: [name: string, from: string | RegExp, to: string, said: RegExp][],
) {
  let files;
  beforeAll(async () => (files = await migrated(busy, { behavior_version: 12 })));
  test.each(edits)("%s", async (_, from, to, message) => {
    writeFileSync(files.model, edited(files.source, [from, to]));
    const { status, firstDifference } = await verify(files.net, {
      model: files.model,
      gradients: true,
    });
    expect(status).toBe("different");
    expect(firstDifference.message).toMatch(message);
  });
}
