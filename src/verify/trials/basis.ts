// Chooses the weights and the first inputs that both sides get.
import type { Net } from "../../legacy/net";
import { type LoadedWeights, type LoadingOptions, loadWeights } from "../../loading";
import { quote } from "../../support/problems";
import type { Problem } from "../../support/problems";
import { asFloats } from "../checks/arrays";
import type { LabelledArray } from "../checks/arrays";
import { type GivenInputs, openInputs } from "./corpus-inputs";
import { flawOf, positiveVariables } from "./flaws";
import { type InputPlanned, planInputs } from "./input-plans";
import type { InputFile } from "./npz-inputs";
import { seededInputs } from "./seeded-inputs";
import { faintWeights, seededWeights } from "./seeded-weights";
import type { Measured, Survey } from "./survey";
import type { Trial, Weights } from "./trial";

const mostRedraws = 4;

export interface BasisOptions extends LoadingOptions {
  /** Converted weights. With them, the old graph takes the checkpoints that the config names. */
  readonly weights?: string;
  readonly input?: string;
  readonly seed?: number;
}

export interface Basis {
  readonly source: "seeded" | "given" | "recorded";
  /** Those that must run. Only a recording brings its own search. */
  readonly trials: readonly Trial[];
  readonly inputs: Trial["inputs"];
  readonly weights: Weights;
  /** The weights and inputs, in words. */
  readonly description: string;
  readonly warnings: readonly Problem[];
  /** What the old graph gave for the first trial, if choosing the inputs took running it. */
  readonly firstOutcome?: Measured;
  /** Set where the inputs are free to choose. */
  readonly plan?: InputPlanned;
  readonly inputsFor?: (round: number) => Trial["inputs"];
  /** Set where the weights are free to choose. */
  readonly weightsFor?: (round: number) => Weights;
  readonly faintWeights?: Weights;
  /** Set where the weights are trained ones. */
  readonly loaded?: LoadedWeights;
}

type WeightsPart = Pick<
  Basis,
  "weights" | "weightsFor" | "faintWeights" | "loaded" | "description" | "warnings"
>;

async function trainedWeights(net: Net, options: LoadingOptions): Promise<WeightsPart> {
  const loaded = await loadWeights(net, options);
  const weights: Weights = (variable) => asFloats(loaded.read(variable).values);
  const files = new Set(loaded.plan.sources.map(({ path }) => path).reverse());
  const description = `the weights of ${[...files].join(" with ")}`;
  return { weights, loaded, warnings: loaded.notices, description };
}

function freeWeights(net: Net, seed: number, positive?: ReadonlySet<string>): WeightsPart {
  const weights = seededWeights(net, seed, positive);
  return {
    weights,
    weightsFor: (round) => seededWeights(net, seed + 1000 * round, positive),
    faintWeights: faintWeights(net, weights),
    description: "seeded weights",
    warnings: [],
  };
}

function givenInputs(net: Net, file: InputFile): Map<string, LabelledArray> {
  const lacking = [...net.inputs.values()].filter(
    ({ key, overrides }) => !overrides && !file.has(key),
  );
  const needed = lacking.find(({ targetOnly }) => !targetOnly) ?? lacking.at(net.inputs.size - 1);
  if (needed) throw file.missing(needed.key);
  return file.read(new Map([...net.inputs].map(([key, { data }]) => [key, data])));
}

function onGivenInputs(net: Net, survey: Survey, part: WeightsPart, given: GivenInputs): Basis {
  const { file } = given.file;
  const inputs = givenInputs(net, given.file);
  const warnings = [...part.warnings];
  for (const { key, overrides } of net.inputs.values()) {
    const message = `there is no ${quote(key)}, so ${key === net.search?.target ? "only the search is checked" : "the losses and outputs that need it are not checked"}.`;
    if (!inputs.has(key) && !overrides) warnings.push({ position: { file }, message });
  }
  const trial = { name: "given", inputs, weights: part.weights };
  // A decoder cannot score without targets.
  const canScore = !net.search || inputs.has(net.search.target);
  return {
    ...{ ...part, source: "given", inputs, warnings },
    trials: canScore ? [trial] : [],
    firstOutcome: canScore ? survey.outcomeOf(trial) : undefined,
    description: `${part.description} and ${given.description}`,
  };
}

function onSeededInputs(net: Net, survey: Survey, part: WeightsPart, seed: number): Basis {
  const [name, { weights }] = ["padded", part];
  const { plan, outcome } = planInputs(net, seed, (inputs) =>
    survey.run({ name, inputs, weights }),
  );
  const lengths = [...plan.lengths.values()].at(0);
  const inputsInWords = `seeded inputs${lengths ? ` of lengths ${lengths.join(", ")}` : ""}`;
  const inputsFor = (round: number): Trial["inputs"] =>
    seededInputs(net, { ...plan, seed: seed + 1000 * round });
  const inputs = inputsFor(0);
  return {
    ...{ ...part, source: "seeded", plan, inputs, inputsFor },
    trials: [{ name, inputs, weights }],
    firstOutcome: outcome,
    description: `${part.description} and ${inputsInWords} (seed ${seed})`,
  };
}

export async function chooseBasis(net: Net, survey: Survey, options: BasisOptions): Promise<Basis> {
  const { checkpoint, weights, input, seed = 1 } = options;
  const given = input === undefined ? undefined : await openInputs(net, input);
  const basisOn = (part: WeightsPart): Basis =>
    given === undefined
      ? onSeededInputs(net, survey, part, seed)
      : onGivenInputs(net, survey, part, given);
  if ((checkpoint ?? weights) !== undefined) return basisOn(await trainedWeights(net, options));
  let basis = basisOn(freeWeights(net, seed));
  // Weights may decide a mask the same way for all frames, so that it leaves none.
  const isEmpty = ({ firstOutcome }: Basis): boolean =>
    firstOutcome !== undefined && flawOf(net, firstOutcome)?.flaw === "no values";
  for (let round = 1; round <= mostRedraws && isEmpty(basis); round++) {
    const other = basisOn(freeWeights(net, seed + 7919 * round));
    if (!isEmpty(other)) basis = other;
  }
  const positive =
    basis.firstOutcome &&
    positiveVariables(net, basis.firstOutcome, (names) =>
      survey.outcomeOf({ ...basis.trials[0], weights: seededWeights(net, seed, names) }),
    );
  return positive ? basisOn(freeWeights(net, seed, positive)) : basis;
}
