import { readdirSync, existsSync } from "node:fs";
import { join } from "node:path";
import { migrate } from "returnn-migrate";
import { readNpz } from "../../src/weights/npz";
import { cli, corpus, describeWithCorpus, scratchFolder } from "../support/environment";

const folder = join(corpus, "faults/loading");
const configs = existsSync(folder)
  ? readdirSync(folder).filter((name) => name.endsWith(".config"))
  : [];

async function expectOutput(net: string, input: string, options: object) {
  const scratch = scratchFolder();
  const [output, weights, result] = ["m.ts", "w.safetensors", "out.npz"].map((name) =>
    join(scratch, name),
  );
  await migrate(join(folder, net), { ...options, output, weights });
  const flags = ["--weights", weights, "--input", join(folder, input), "-o", result];
  expect(cli(["run", output, ...flags])).toMatchObject({ status: 0 });
  const expected = readNpz(join(folder, net.replace(/\.\w+$/, ".expected.npz"))).get("output");
  const arrays = readNpz(result);
  const [{ shape, values }, lengths] = [arrays.get("output"), arrays.get("output_lengths").values];
  expect(shape).toEqual(expected.shape);
  const isFrame = (_, i: number) =>
    Math.floor(i / shape[2]) % shape[1] < lengths[Math.floor(i / shape[2] / shape[1])];
  expect([...values].filter(isFrame)).toEqual(
    [...expected.values].filter(isFrame).map((value) => expect.closeTo(value, 4)),
  );
}

describeWithCorpus("configs that load checkpoints", () => {
  test.each(configs)("%s gives what RETURNN's engine gives", (name) =>
    expectOutput(name, "input.npz", {}),
  );

  test("a net that depends on the task says so, and follows --task", async () => {
    const net = join(corpus, "faults/nets/depends-on-task.config");
    const [training, search] = [await migrate(net), await migrate(net, { task: "search" })];
    expect(training.notices).toMatchObject([
      { message: expect.stringContaining('task = "train"') },
    ]);
    expect(search.notices).toEqual([]);
    expect(search.layers.migrated).toEqual(["logits", "cooled", "output"]);
    expect(training.layers.migrated).toEqual(["logits", "output"]);
  });

  test("weights that a GPU trained need --trained-on, and then give its output", async () => {
    const args = ["channels-first.json", "channels-first.input.npz"] as const;
    const checkpoint = join(folder, "w/channels-first");
    await expect(expectOutput(...args, { checkpoint })).rejects.toThrow(/--trained-on/);
    await expectOutput(...args, { checkpoint, trainedOn: "gpu" });
  });
});
