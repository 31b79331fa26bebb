// RETURNN itself as the referee: runs a net in the user's Python.
import type { Net } from "../../legacy/net";
import type { LoadedWeights } from "../../loading";
import type { NetConfig } from "../../read/values";
import type { Inventory, Recording } from "./recording";
import type { Check } from "../checks/checks";
import { isOnlyOnSearch } from "../checks/inventory-checks";
import type { Trial } from "../trials/trial";
import type { NetOptions } from "./encode";
import { loadingChecks } from "./engine-loading";
import { record, type RecordOptions } from "./record";
import { inventoryOf } from "./inventory";
import { type Description, Referee, RefusedError, type ReturnnOutcome } from "./referee";
import { drawTables } from "./pattern";
import { jitteredTrial } from "../trials/rounding";

export { formatRecording } from "./record";
export { Referee } from "./referee";

export interface RefereeOptions extends Pick<
  NetOptions,
  "data" | "bindings" | "trainedOn" | "gpuIndices"
> {
  /** Trained weights. RETURNN's engine then loads them too. */
  readonly loaded?: LoadedWeights;
  /** A command, by default `python3`; or a running referee, which saves its start for each net. */
  readonly python?: string | Referee;
}

export interface ReturnnRun {
  /** Of the net as it scores, and as it searches if a trial does. */
  readonly variables: Record<string, { readonly shape: readonly number[] }>;
  readonly inventory: Inventory;
  /** Of the values that its engine loads. */
  readonly loading: readonly Check[];
  /** One for each trial; none if RETURNN has a variable that `net` lacks or shapes otherwise. */
  readonly outcomes: ReturnnOutcome[];
  /** For the trials that were doubted: their outcome with all values moved by a rounding error. */
  readonly jittered: ReadonlyMap<Trial, ReturnnOutcome>;
  /** The optional trials that RETURNN could not run. They have no outcome. */
  readonly refused: ReadonlyMap<Trial, RefusedError>;
  /** Set if RETURNN builds the layers, but not the losses. */
  readonly lossRefusal?: RefusedError;
  /** RETURNN built the losses only with no layer moved out of a loop. */
  readonly hasPlainLoops: boolean;
  /** Set if it scores the net, but cannot build its search. */
  readonly searchRefusal?: RefusedError;
  /** Of RETURNN and TensorFlow. */
  readonly version: string;
}

async function withReferee<Result>(
  python: RefereeOptions["python"],
  use: (referee: Referee) => Promise<Result>,
): Promise<Result> {
  if (python instanceof Referee) return use(python);
  const referee = await Referee.start(python);
  try {
    return await use(referee);
  } finally {
    referee.close();
  }
}

const withoutOnes = (shape: readonly number[]): string => shape.filter((size) => size !== 1).join();

/** Moving layers out of a loop is meant to change nothing, but can leave a loss with two time axes. */
async function buildScoring(
  referee: Referee,
  net: Net,
  options: NetOptions,
): Promise<Description & { readonly hasPlainLoops?: boolean }> {
  const build = (plainLoops: boolean): Promise<Description> =>
    referee.build(net.config, { ...options, plainLoops }, false);
  const usual = await build(false);
  if (!usual.lossFailure || !net.layers.some(({ node }) => node.frame.parent)) return usual;
  try {
    const plain = await build(true);
    if (!plain.lossFailure) return { ...plain, hasPlainLoops: true };
  } catch (error) {
    if (!(error instanceof RefusedError)) throw error;
  }
  return build(false);
}

export function runReturnn(
  net: Net,
  trials: readonly Trial[],
  options: RefereeOptions = {},
  isDoubted: (trial: Trial, outcome: ReturnnOutcome) => boolean = () => false,
): Promise<ReturnnRun> {
  const netOptions = {
    ...options,
    inputs: new Map([...net.inputs].filter(([, { overrides }]) => !overrides)),
    searchLayer: net.search?.layer,
  };
  return withReferee(options.python, async (referee) => {
    const built: Description[] = [];
    const variables: ReturnnRun["variables"] = {};
    const outcomes: ReturnnOutcome[] = [];
    const jittered = new Map<Trial, ReturnnOutcome>();
    const refused = new Map<Trial, RefusedError>();
    const run = ({
      inputs,
      weights,
      gradients,
      training,
      earlier,
    }: Trial): Promise<ReturnnOutcome> =>
      training
        ? referee.run({ inputs, weights, gradients: true, training: true, draws: drawTables })
        : referee.run({ inputs, weights, gradients, earlier, draws: drawTables });
    let fits = true;
    let searchRefusal: RefusedError | undefined;
    const buildSearch = (): Promise<Description | void> =>
      referee.build(net.config, netOptions, true).catch((error: unknown) => {
        // Today's RETURNN scores some older nets that it can no longer search.
        if (!(error instanceof RefusedError)) throw error;
        searchRefusal = error;
        for (const trial of trials) if (trial.search) refused.set(trial, error);
      });
    const scoring = await buildScoring(referee, net, netOptions);
    for (const search of trials.some((trial) => trial.search) ? [false, true] : [false]) {
      const description = search ? await buildSearch() : scoring;
      if (!description) break;
      built.push(description);
      for (const [name, { shape }] of Object.entries(description.variables)) {
        // A batch norm's variables have one more axis of size 1 when it is moved out of its loop.
        const known = variables[name]?.shape;
        if (known && withoutOnes(known) === withoutOnes(shape)) continue;
        variables[name] = { shape };
        fits &&= net.variables.get(name)?.shape.join() === shape.join();
      }
      for (const [index, trial] of trials.entries()) {
        if (!fits || Boolean(trial.search) !== search) continue;
        if (trial.training && description.lossFailure)
          throw referee.lossRefusal(description.lossFailure);
        try {
          outcomes[index] = await run(trial);
          if (isDoubted(trial, outcomes[index]))
            jittered.set(trial, await run(jitteredTrial(trial)));
        } catch (error) {
          if (!(error instanceof RefusedError && trial.optional)) throw error;
          refused.set(trial, error);
        }
      }
    }
    const hasMore = [...net.variables.keys()].some((name) => !Object.hasOwn(variables, name));
    const maySearch = !trials.some((trial) => trial.search);
    if (hasMore && maySearch && net.layers.some(({ path }) => isOnlyOnSearch(net, path))) {
      // No trial searches, yet RETURNN may make these variables only then.
      const searching = await referee.build(net.config, netOptions, true);
      for (const [name, { shape }] of Object.entries(searching.variables))
        if (net.variables.has(name)) variables[name] ??= { shape };
    }
    return {
      ...{ variables, jittered, refused, searchRefusal, version: referee.version },
      lossRefusal: scoring.lossFailure ? referee.lossRefusal(scoring.lossFailure) : undefined,
      hasPlainLoops: scoring.hasPlainLoops ?? false,
      loading:
        options.loaded && fits ? await loadingChecks(referee, net, netOptions, options.loaded) : [],
      inventory: inventoryOf(built[0], built.at(1)),
      outcomes: fits ? outcomes : [],
    };
  });
}

/** Needs no resolved net. For a bare net dict, give `data` or the resolved net's `inputs`. */
export function recordNet(
  config: NetConfig,
  options: RefereeOptions & RecordOptions = {},
): Promise<Recording> {
  return withReferee(options.python, (referee) => record(referee, config, options));
}
