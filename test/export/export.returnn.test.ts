import { readdirSync } from "node:fs";
import { join } from "node:path";
import { describeWithReturnn, returnnPython, scratchFolder } from "../support/environment";
import { fixtureFile, fixtureNames } from "../verify/fixtures";
import { differences, prepare, type Prepared, runInReturnn } from "./round-trip";

const written = join(__dirname, "models");
const models = [
  ...fixtureNames.map((name) => [`migrated ${name}`, fixtureFile(name, "model.ts")]),
  ...readdirSync(written).map((name) => [`hand-written ${name}`, join(written, name)]),
].map(([name, file], index) => ({ name, file, index }));

describeWithReturnn("an exported config in RETURNN", () => {
  const cases: Prepared[] = [];
  let results;

  beforeAll(async () => {
    const folder = scratchFolder();
    for (const { file, index } of models)
      cases.push(await prepare(file, join(folder, `net${index}`)));
    results = runInReturnn(returnnPython, folder, cases);
  }, 1_200_000);

  test.each(models)("$name scores, searches and trains as the model does", ({ index }) => {
    expect(differences(cases[index], results[index])).toEqual([]);
  });

  test("the comparison notices a value that is off by a thousandth", () => {
    const changed = structuredClone(results[0]);
    changed.outputs.output.values[0] = Number(changed.outputs.output.values[0]) + 1e-3;
    expect(differences(cases[0], changed)).toEqual([expect.stringContaining("output is")]);
  });
});
