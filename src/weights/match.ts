// Finds each of a net's variables in a checkpoint, and accounts for everything else in it.
import { InputError, nearest, type Problem, quote } from "../support/problems";
import { findAlias, fitBatchNorm, type Stored, storedAs } from "./aliases";
import type { Checkpoint } from "./checkpoint";
import { formatShape, type HostArray } from "./host-array";
import type { VariableShape } from "./weight-source";

export interface VariableValues {
  /** One of the net's variables, in the net's layout. Read anew on each call. */
  read(variable: string | { readonly name: string }): HostArray;
  dtypeOf(variable: string): HostArray["dtype"];
  /** How many optimiser slots and counters the checkpoint has. */
  readonly ignored: number;
  /** Left-over variables, and conversions that the user should know of. */
  readonly notices: readonly Problem[];
}

export interface CheckpointMatch extends VariableValues {
  /** False only for an optional variable. */
  has(variable: string): boolean;
}

export interface MatchOptions {
  /** The variables that the checkpoint may lack. */
  readonly optional?: ReadonlySet<string>;
  /** For a variable that it lacks, the name to try first. */
  readonly renamed?: ReadonlyMap<string, string>;
  /** Whether one of the checkpoint's variables may go unused without a word. */
  readonly isAccountedFor?: (stored: string) => boolean;
}

const counters =
  /(^|\/)(global_step|beta\d_power(_\d+)?|_CHECKPOINTABLE_OBJECT_GRAPH|save_counter)$/;
const optimiserScopes = /^(optimize|optimizer|training)(_\d+)?\//;

/** A slot is named after its variable: `output/W/Adam_1`. */
function isTrainingState(name: string, { variables }: Checkpoint): boolean {
  if (counters.test(name) || optimiserScopes.test(name)) return true;
  const { shape, dtype } = variables.get(name) ?? {};
  if (dtype !== "float32" && shape?.length === 0) return true;
  const parts = name.split("/");
  return parts.some((_, count) => count > 0 && variables.has(parts.slice(0, count).join("/")));
}

/** More problems than this mean the wrong checkpoint, and the rest would not help. */
const maxListed = 40;

function listed<T>(items: readonly T[], describe: (item: T) => Problem, rest: string): Problem[] {
  const problems = items.slice(0, maxListed).map(describe);
  if (items.length <= maxListed) return problems;
  return [
    ...problems,
    { position: problems[0].position, message: `and ${items.length - maxListed} more ${rest}` },
  ];
}

/** Throws an InputError that names every variable that is missing or of the wrong shape. */
export function matchCheckpoint(
  checkpoint: Checkpoint,
  variables: readonly VariableShape[],
  { optional, renamed, isAccountedFor }: MatchOptions = {},
): CheckpointMatch {
  const position = { file: checkpoint.prefix };
  const netNames = new Set(variables.map(({ name }) => name));
  const spare = {
    ...checkpoint,
    variables: new Map([...checkpoint.variables].filter(([name]) => !netNames.has(name))),
  };

  const found = new Map<string, Stored>();
  for (const variable of variables) {
    const { name } = variable;
    const other = renamed?.get(name);
    const stored =
      storedAs(checkpoint, name) ??
      (other === undefined ? findAlias(spare, name, netNames) : storedAs(checkpoint, other));
    if (stored) found.set(variable.name, fitBatchNorm(stored, variable));
  }
  const used = new Set([...found.values()].flatMap(({ sources }) => sources));
  const unused = [...spare.variables.keys()].filter((name) => !used.has(name));
  const leftOver = unused.filter((name) => !isTrainingState(name, checkpoint));
  const faulty = variables.filter(({ name, shape }) =>
    found.has(name) ? found.get(name)?.shape.join() !== shape.join() : !optional?.has(name),
  );

  const shapeOf = (name: string): string =>
    formatShape(checkpoint.variables.get(name)?.shape ?? []);
  const describeFault = ({ name, shape }: VariableShape): Problem => {
    const stored = found.get(name);
    const fitting = leftOver.filter((other) => shapeOf(other) === formatShape(shape));
    const near =
      nearest(name, fitting) ??
      (stored ? undefined : (nearest(name, leftOver) ?? nearest(name, used)));
    const hint =
      near === undefined
        ? undefined
        : `The nearest in the checkpoint is ${quote(near)} ${shapeOf(near)}.`;
    if (!stored)
      return {
        position,
        message: `the variable ${quote(name)} ${formatShape(shape)} is missing`,
        hint,
      };
    const origin = stored.sources[0] === name ? "" : ` (from ${quote(stored.sources[0])})`;
    return {
      position,
      message: `the variable ${quote(name)} has the wrong shape: ${formatShape(stored.shape)}${origin}, and the net needs ${formatShape(shape)}`,
      hint:
        hint ?? "Check that the net and the sizes of its extern data are those of the training.",
    };
  };
  const describeLeftOver = (name: string): Problem => {
    const near =
      nearest(
        name,
        faulty.map((variable) => variable.name),
      ) ?? nearest(name, netNames);
    return {
      position,
      message: `the variable ${quote(name)} ${shapeOf(name)} is left over: the net does not use it`,
      hint: near === undefined ? undefined : `The nearest in the net is ${quote(near)}.`,
    };
  };
  const leftOvers = listed(
    leftOver.filter((name) => !isAccountedFor?.(name)),
    describeLeftOver,
    "variables are left over",
  );
  if (faulty.length > 0) {
    throw new InputError([
      ...listed(faulty, describeFault, "variables are missing or of the wrong shape"),
      ...leftOvers,
    ]);
  }

  const storedFor = (name: string): Stored => {
    const stored = found.get(name);
    if (stored) return stored;
    const near = nearest(name, netNames);
    throw new InputError({
      message: `the net has no variable ${quote(name)}`,
      hint: near && `The nearest is ${quote(near)}.`,
    });
  };
  return {
    has: (name) => found.has(name),
    read: (variable) => storedFor(typeof variable === "string" ? variable : variable.name).read(),
    dtypeOf: (name) => checkpoint.variables.get(storedFor(name).sources[0])?.dtype ?? "float32",
    ignored: unused.length - leftOver.length,
    notices: [...leftOvers, ...conversionNotices([...found.values()], checkpoint.prefix)],
  };
}

function conversionNotices(found: readonly Stored[], file: string): Problem[] {
  const scopes = [...new Set(found.flatMap(({ convertedLstm }) => convertedLstm ?? []))];
  if (scopes.length === 0) return [];
  return [
    {
      position: { file },
      message: `another kind of LSTM cell wrote ${scopes.map(quote).join(", ")}: the gates are reordered and the biases kept, as RETURNN's loader does`,
      hint: `TensorFlow's cells add a forget_bias, 1 by default, and RETURNN's native cell adds none. For a model trained with one, use the unit "standardlstm" with that forget_bias in unit_opts.`,
    },
  ];
}
