// RETURNN itself as the referee: runs a net in the user's Python.
import type { Net } from "../../legacy/net";
import type { NetConfig } from "../../read/values";
import type { Recording } from "./recording";
import type { Outcome, Trial } from "../trials/trial";
import type { NetOptions } from "./encode";
import { record, type RecordOptions } from "./record";
import { Referee } from "./referee";

export { formatRecording } from "./record";
export { Referee } from "./referee";

export interface RefereeOptions extends Pick<NetOptions, "data" | "bindings"> {
  /** A command, by default `python3`; or a running referee, which saves its start for each net. */
  readonly python?: string | Referee;
}

export interface ReturnnRun {
  /** Of the net as it scores, and as it searches if a trial does. */
  readonly variables: Record<string, { readonly shape: readonly number[] }>;
  /** One for each trial; none if RETURNN has a variable that `net` lacks or shapes otherwise. */
  readonly outcomes: Outcome[];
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

/** Gradients are those of the sum of `scale * sum` over the losses, for the trainable variables. */
export function runReturnn(
  net: Net,
  trials: readonly Trial[],
  options: RefereeOptions = {},
): Promise<ReturnnRun> {
  const netOptions = {
    ...options,
    inputs: new Map([...net.inputs].filter(([, { overrides }]) => !overrides)),
    searchLayer: net.search?.layer,
  };
  return withReferee(options.python, async (referee) => {
    const run: ReturnnRun = { variables: {}, outcomes: [], version: referee.version };
    for (const search of trials.some((trial) => trial.search) ? [false, true] : [false]) {
      const variables = Object.entries(
        (await referee.build(net.config, netOptions, search)).variables,
      );
      for (const [name, { shape }] of variables) run.variables[name] = { shape };
      if (
        variables.some(
          ([name, { shape }]) => net.variables.get(name)?.shape.join() !== shape.join(),
        )
      ) {
        return { ...run, outcomes: [] };
      }
      for (const [index, trial] of trials.entries()) {
        if (Boolean(trial.search) === search)
          run.outcomes[index] = await referee.run({
            inputs: trial.inputs,
            weights: trial.weights,
            gradients: trial.gradients,
          });
      }
    }
    return run;
  });
}

/** Needs no resolved net. For a bare net dict, give `data` or the resolved net's `inputs`. */
export function recordNet(
  config: NetConfig,
  options: RefereeOptions & RecordOptions = {},
): Promise<Recording> {
  return withReferee(options.python, (referee) => record(referee, config, options));
}
