// Chooses the weights and inputs that both sides get.
import type { Net } from "../../legacy/net";
import { quote } from "../../support/problems";
import type { Problem } from "../../support/problems";
import { openCheckpoint } from "../../weights/checkpoint";
import { matchCheckpoint } from "../../weights/match";
import { asFloats } from "../checks/arrays";
import type { LabelledArray } from "../checks/arrays";
import { isLarge, planInputs } from "./input-plans";
import { InputFile } from "./npz-inputs";
import type { OldSide } from "../sides/old-side";
import { mostPaddedSequence, trialAlone } from "./padding";
import { searchTrialName } from "./recorded-trials";
import { seededInputs } from "./seeded-inputs";
import { faintness, faintWeights, seededWeights } from "./seeded-weights";
import type { Outcome, Trial, Weights } from "./trial";

export interface BasisOptions {
  readonly checkpoint?: string;
  readonly input?: string;
  readonly seed?: number;
}

export interface Basis {
  readonly trials: readonly Trial[];
  /** The weights and inputs, in words. */
  readonly description: string;
  readonly warnings: readonly Problem[];
  /** What the old graph gave for the first trial, if choosing the inputs took running it. */
  readonly firstOutcome?: Outcome;
  /** The search on other inputs, where these are free to choose. */
  readonly otherSearch?: (round: number) => Trial;
}

async function trainedWeights(
  net: Net,
  checkpoint: string,
): Promise<{ weights: Weights; notices: readonly Problem[] }> {
  const match = matchCheckpoint(await openCheckpoint(checkpoint), [...net.variables.values()]);
  const weights: Weights = (variable) => asFloats(match.read(variable).values);
  return { weights, notices: match.notices };
}

function givenInputs(net: Net, file: InputFile): Map<string, LabelledArray> {
  const lacking = [...net.inputs.values()].filter(
    ({ key, overrides }) => !overrides && !file.has(key),
  );
  const needed = lacking.find(({ targetOnly }) => !targetOnly) ?? lacking.at(net.inputs.size - 1);
  if (needed) throw file.missing(needed.key);
  return file.read(new Map([...net.inputs].map(([key, { data }]) => [key, data])));
}

function withSearch(net: Net, trial: Trial, searchesAlone: boolean): Trial[] {
  if (!net.search) return [trial];
  const sequence = searchesAlone ? mostPaddedSequence(trial) : undefined;
  const { inputs } = sequence === undefined ? trial : trialAlone(trial, sequence, searchTrialName);
  return [trial, { ...trial, name: searchTrialName, inputs, search: true, fragile: true }];
}

/** The trial again with faint signals, if the net has a normalisation whose epsilon that shows. */
function faintTrials(net: Net, trial: Trial, seed: number): Trial[] {
  const normalises = net.layers.some(
    ({ className, variables }) =>
      className.includes("norm") ||
      variables.some(({ role }) => role === "scale" || role === "variance"),
  );
  if (!normalises) return [];
  const name = "faint";
  const sequence = isLarge(net) ? mostPaddedSequence(trial) : undefined;
  const { inputs } = sequence === undefined ? trial : trialAlone(trial, sequence, name);
  const faint = [...inputs].map(([key, { values, axes }]) => {
    const isSignal = values instanceof Float32Array && !net.inputs.get(key)?.targetOnly;
    return [
      key,
      { axes, values: isSignal ? values.map((value) => value * faintness) : values },
    ] as const;
  });
  return [{ name, inputs: new Map(faint), weights: faintWeights(net, seed), fragile: true }];
}

export async function chooseBasis(
  net: Net,
  old: OldSide,
  { checkpoint, input, seed = 1 }: BasisOptions,
): Promise<Basis> {
  const trained = checkpoint === undefined ? undefined : await trainedWeights(net, checkpoint);
  const weights = trained?.weights ?? seededWeights(net, seed);
  const warnings = [...(trained?.notices ?? [])];
  const weightsInWords = trained ? `the weights of ${checkpoint}` : "seeded weights";
  if (input !== undefined) {
    const inputs = givenInputs(net, new InputFile(input));
    for (const { key, overrides } of net.inputs.values()) {
      const message = `there is no ${quote(key)}, so ${key === net.search?.target ? "only the search is checked" : "the losses and outputs that need it are not checked"}.`;
      if (!inputs.has(key) && !overrides) warnings.push({ position: { file: input }, message });
    }
    // A decoder cannot score without targets.
    const canScore = !net.search || inputs.has(net.search.target);
    const trials = withSearch(net, { name: "given", inputs, weights }, false).filter(
      ({ search }) => search || canScore,
    );
    return { trials, warnings, description: `${weightsInWords} and the inputs of ${input}` };
  }
  const name = "padded";
  const { plan, outcome } = planInputs(net, seed, (inputs) => old.run({ name, inputs, weights }));
  const lengths = [...plan.lengths.values()].at(0);
  const inputsInWords = `seeded inputs${lengths ? ` of lengths ${lengths.join(", ")}` : ""}`;
  const trialsFor = (round: number): Trial[] =>
    withSearch(
      net,
      { name, inputs: seededInputs(net, { ...plan, seed: seed + 1000 * round }), weights },
      isLarge(net),
    );
  const trials = trialsFor(0);
  return {
    trials: trained ? trials : [...trials, ...faintTrials(net, trials[0], seed)],
    otherSearch: (round) => trialsFor(round)[1],
    description: `${weightsInWords} and ${inputsInWords} (seed ${seed})`,
    warnings,
    firstOutcome: outcome,
  };
}
