import { readFileSync } from "node:fs";
import { join } from "node:path";
import { migrate, verify } from "../../src";
import { fixtures } from "../support/environment";
import { fixtureNames } from "../verify/fixtures";
import { classesOf, runWith } from "./support";

const sourceOf = (name: string) => readFileSync(join(fixtures, name, "model.ts"), "utf8");

describe.each(fixtureNames)("the fixture %s", (name) => {
  const [net, model] = ["net.json", "model.ts"].map((file) => join(fixtures, name, file));

  test("is what `npm run generate` writes", async () => {
    expect((await migrate(net, { output: model, check: true })).diff).toBe("");
  });

  test("computes what its net does", async () => {
    expect((await verify(net, { model })).status).toBe("equal");
  });

  test("runs with fewer and with more blocks", async () => {
    const depths = [...sourceOf(name).matchAll(/^ {2}(num\w*(?:Blocks|Layers)): /gm)];
    expect(depths).not.toEqual([]);
    const counts = [];
    for (const depth of [1, 2, 5]) {
      const options = Object.fromEntries(depths.map(([, option]) => [option, depth]));
      const { model, outputs } = await runWith(sourceOf(name), options);
      expect(
        outputs.output.toArray(outputs.output.dims).flat(Infinity).every(Number.isFinite),
      ).toBe(true);
      counts.push(model.parameters().length);
    }
    expect(counts[1]).toBeGreaterThan(counts[0]);
    expect(counts[2] - counts[1]).toBe(3 * (counts[1] - counts[0]));
  });

  test("has no numbered names, and says what each class was", () => {
    expect(sourceOf(name)).not.toMatch(/\b(x|dim|Block|other\w+)\d+\b|_\d+\b(?!["*])/);
    expect(sourceOf(name).match(/^\/\*\* Was .*\*\/\n(export )?class/gm)).toHaveLength(
      classesOf(sourceOf(name)).length,
    );
  });
});

test("a Conformer block is made of its modules", () => {
  expect(classesOf(sourceOf("conformer")).sort()).toEqual([
    "ConformerBlock",
    "ConvModule",
    "FeedForward",
    "Model",
    "SelfAttention",
  ]);
});
