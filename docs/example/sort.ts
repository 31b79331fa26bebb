import * as nn from "returnn-migrate/nn";
import { timeDim, externData, Model } from "../../fixtures/sort-digits/model";

/** Loads the migrated model, and gives a function that sorts a string of digits with it. */
export async function loadSorter(weights: string): Promise<(digits: string) => string> {
  const model = new Model();
  await model.loadWeights(weights);

  return (digits) => {
    const data = nn.input(externData.data, [[...digits].map(Number)]);
    const { output } = model.forward({ data });
    const best = nn.reduce(output, { mode: "argMax", axis: output.featureDim });
    return best.data([nn.batchDim, timeDim]).join("");
  };
}
