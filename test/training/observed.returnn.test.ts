import { execFileSync } from "node:child_process";
import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { resolveNet } from "../../src/legacy";
import { readNet } from "../../src/read";
import { startOfVariable } from "../../src/verify/checks/initial-checks";
import { describeWithReturnn, returnnPython, scratchFolder } from "../support/environment";
import { netFile } from "../support/verdicts";
import * as nets from "./nets";

const { extern_data } = nets;
const kurtoses = { uniform: 1.8, normal: 3, "truncated normal": 2.37 };

describeWithReturnn("RETURNN in training", () => {
  let masks, noBackProp, perturbed, initialised;
  const variablesOf = async (network, settings = {}) => [
    ...resolveNet(await readNet(netFile(network, { extern_data, ...settings }))).variables.values(),
  ];

  beforeAll(() => {
    const [jobs, results] = ["jobs.json", "results.json"].map((name) =>
      join(scratchFolder(), name),
    );
    const list = [
      { settings: { extern_data, network: nets.masks }, runs: true },
      { settings: { extern_data, network: nets.noBackProp }, runs: true },
      { settings: { extern_data, network: nets.perturbed.network, ...nets.perturbed.settings } },
      { settings: { extern_data, network: nets.initialised } },
    ];
    writeFileSync(jobs, JSON.stringify(list));
    execFileSync(returnnPython, [join(__dirname, "observe.py"), jobs, results], { stdio: "pipe" });
    [masks, noBackProp, perturbed, initialised] = JSON.parse(readFileSync(results, "utf8"));
  });

  test("draws and shares dropout masks as the models do", () => {
    expect(nets.describeMasks(masks.outputs)).toEqual(nets.expectedMasks);
  });

  test("without back_prop, trains only what it moves out of the loop", () => {
    expect(noBackProp.trained).toEqual(nets.expectedTrained);
  });

  test("puts noise and dropout on the variables that the old graph does", async () => {
    const variables = await variablesOf(nets.perturbed.network, nets.perturbed.settings);
    const having = (key) => variables.flatMap((one) => (one[key] ? one.name : [])).sort();
    expect([having("noise"), having("dropout")]).toEqual([perturbed.noisy, perturbed.dropped]);
  });

  test("starts each variable as the old graph says", async () => {
    const variables = await variablesOf(nets.initialised);
    expect(variables.map(({ name }) => name).sort()).toEqual(Object.keys(initialised.first).sort());
    const wrong = variables.filter((variable) => {
      const { values, mean, deviation, kurtosis, count } = initialised.first[variable.name];
      const start = startOfVariable(variable);
      if (values) return values.some((value, at) => value !== (start[at] ?? start));
      const error = 5 / Math.sqrt(count);
      return !(
        Math.abs(deviation / start.deviation - 1) < error &&
        Math.abs(mean - start.mean) < error * deviation &&
        (start.family === "orthogonal" || Math.abs(kurtosis - kurtoses[start.family]) < 0.25)
      );
    });
    expect(wrong.map(({ name }) => name)).toEqual([]);
  });
});
