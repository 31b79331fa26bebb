// The weights that RETURNN's engine would give a net, from all the checkpoints of its config.
import type { Layer } from "../legacy/graph/frame";
import type { Variable } from "../legacy/graph/variable";
import type { Net } from "../legacy/net";
import { reportOpenedFiles } from "../support/opened-files";
import { InputError, type Problem, quote } from "../support/problems";
import type { Allocate } from "../weights/buffer-pool";
import { type Checkpoint, checkpointFiles, openCheckpoint } from "../weights/checkpoint";
import { formatShape, type HostArray, zeros } from "../weights/host-array";
import { matchCheckpoint, type VariableValues } from "../weights/match";
import { firstValues, isDrawn } from "./first-values";
import { type LoadingOptions, type LoadingPlan, nameIn, planLoading, type Source } from "./plan";
import { keptIndices, partsOf, pasteKept, storedParts } from "./subset";
import { requireTrainingDevice } from "./training-device";

export type { LoadingOptions };

/** Where a variable's values come from. */
export interface Origin {
  /** The checkpoint. Absent for a variable that keeps its initial values. */
  readonly file?: string;
  /** What names that checkpoint, such as `load` or `preload_from_files.lm`. */
  readonly key?: string;
  /** Set if values were drawn at random, where RETURNN has others: 1 for each that was not. */
  readonly fixed?: () => HostArray["values"];
}

export interface LoadedWeights extends VariableValues {
  readonly plan: LoadingPlan;
  /** By variable. */
  readonly origins: ReadonlyMap<string, Origin>;
}

interface Loaded extends Origin {
  readonly dtype: HostArray["dtype"];
  read(): HostArray;
}

const namesShown = 8;

function someOf(names: readonly string[]): string {
  const rest = names.length > namesShown ? ` and ${names.length - namesShown} more` : "";
  return names.slice(0, namesShown).map(quote).join(", ") + rest;
}

class Loader {
  readonly loaded = new Map<string, Loaded>();
  readonly notices: Problem[] = [];
  ignored = 0;
  private readonly mayBeMissing: ReadonlySet<string>;

  constructor(private readonly net: Net) {
    const layers = net.layers.filter(
      ({ dict }) =>
        dict?.get("non_critical_for_restore") || (dict?.has("saveable") && !dict.get("saveable")),
    );
    const variables = layers.flatMap(({ parameters }) => [...parameters.values()]);
    this.mayBeMissing = new Set(variables.map(({ name }) => name));
  }

  load(source: Source, checkpoint: Checkpoint): void {
    const isMain = source.kind === "main";
    const elsewhere = isMain ? [...this.loaded.keys()] : [];
    const hidden = elsewhere.filter((name) => checkpoint.variables.has(name));
    if (isMain) for (const layer of this.net.layers) this.importInto(layer, source, checkpoint);
    const wanted = [...this.net.variables.values()].flatMap((variable) => {
      const name = this.loaded.has(variable.name) ? undefined : nameIn(source, variable.name);
      return name === undefined ? [] : { name, shape: variable.shape, variable };
    });
    const optional = wanted.filter(
      ({ variable }) =>
        (source.ignoresMissing && !source.hasMissingFunction) ||
        this.mayBeMissing.has(variable.name),
    );
    const match = explained(source, checkpoint, () =>
      matchCheckpoint(checkpoint, wanted, {
        optional: new Set(optional.map(({ name }) => name)),
        renamed: source.renamed,
        isAccountedFor: (name) => !isMain || this.loaded.has(name),
      }),
    );
    if (source.ignoresMissing && wanted.length > 0 && !wanted.some(({ name }) => match.has(name))) {
      throw new InputError({
        position: { file: checkpoint.prefix },
        message: `${source.key} would load nothing: this checkpoint has none of ${someOf(wanted.map(({ name }) => name))}.`,
      });
    }
    for (const { name, variable } of wanted) {
      if (match.has(name)) {
        const origin = { file: checkpoint.prefix, key: source.key };
        const read = (): HostArray => match.read(name);
        this.loaded.set(variable.name, { ...origin, dtype: match.dtypeOf(name), read });
      } else if (!source.ignoresMissing) this.keepFirstValues(variable);
    }
    this.ignored += match.ignored;
    this.notices.push(...match.notices);
    if (hidden.length > 0) this.noticeHidden(hidden, checkpoint);
  }

  private noticeHidden(names: readonly string[], { prefix }: Checkpoint): void {
    const keys = new Set(names.map((name) => this.loaded.get(name)?.key));
    this.notices.push({
      position: { file: prefix },
      message: `its values of ${someOf(names)} are not used: RETURNN takes those of ${[...keys].join(" and ")}`,
      hint: `To use them, add ${[...keys].map((key) => `--relocate ${key}=none`).join(" ")}.`,
    });
  }

  keepFirstValues(variable: Variable): void {
    this.refuseUnknownStart(variable);
    const read = (): HostArray => firstValues(variable);
    const fixed = isDrawn(variable) ? () => zeros("bool", variable.shape).values : undefined;
    this.loaded.set(variable.name, { fixed, dtype: "float32", read });
  }

  private refuseUnknownStart({ name, isStartUnknown }: Variable): void {
    if (!isStartUnknown) return;
    throw new InputError({
      position: { file: this.net.config.file },
      message: `no checkpoint gives all of ${quote(name)}, and its initialiser is not known here.`,
      hint: saveInReturnn,
    });
  }

  /** RETURNN heeds `custom_param_importer` in the outermost net only, and for its main checkpoint. */
  private importInto(layer: Layer, source: Source, checkpoint: Checkpoint): void {
    const { dict, path, parameterScope = "" } = layer;
    const mode = dict?.get("custom_param_importer");
    if (!mode || !this.net.config.network.has(path)) return;
    const refuse = (message: string): never => {
      const position = dict?.positionOf("custom_param_importer");
      throw new InputError({ position, layer: path, message, hint: saveInReturnn });
    };
    const own = [...this.net.variables.values()].filter(({ name }) =>
      name.startsWith(parameterScope),
    );
    if (own.every(({ name }) => this.loaded.has(name))) return;
    if (mode !== "subset" && mode !== "ifpossible" && mode !== "reset")
      refuse('only a custom_param_importer of "subset", "ifpossible" or "reset" can be followed.');
    for (const variable of own) {
      const { name, shape } = variable;
      const stored = mode === "reset" ? undefined : checkpoint.variables.get(name);
      const origin = { file: checkpoint.prefix, key: source.key, dtype: "float32" } as const;
      if (stored?.shape.join() === shape.join()) {
        this.loaded.set(name, { ...origin, read: () => checkpoint.read(name) });
      } else if (stored && mode === "subset") {
        const change = `${quote(name)} from ${formatShape(stored.shape)} to ${formatShape(shape)}`;
        const parts = partsOf(this.net, variable);
        const old = parts && storedParts(parts, stored.shape);
        if (!parts || !old) return refuse(`cannot tell how to resize ${change}.`);
        const kept = keptIndices(parts, old);
        const grows = kept.some((indices) => indices.includes(-1));
        if (grows) this.refuseUnknownStart(variable);
        const read = (): HostArray => pasteKept(checkpoint.read(name), kept, firstValues(variable));
        const fixed = (): HostArray["values"] => {
          const ones = zeros("bool", stored.shape);
          ones.values.fill(1);
          return pasteKept(ones, kept, zeros("bool", shape)).values;
        };
        this.loaded.set(name, {
          ...origin,
          read,
          fixed: grows && isDrawn(variable) ? fixed : undefined,
        });
        const message = `custom_param_importer resizes ${change}`;
        this.notices.push({ position: layer.position, layer: path, message });
      } else if (!this.loaded.has(name)) this.keepFirstValues(variable);
    }
  }
}

const saveInReturnn =
  "Have RETURNN load the config and save a checkpoint, and convert that with a config that only loads it.";

const isOfPretraining = ({ prefix }: Checkpoint): boolean => /\.pretrain\.\d+$/.test(prefix);

function pretrainingProblem({ prefix }: Checkpoint): Problem {
  return {
    position: { file: prefix },
    message:
      "this is a checkpoint of pretraining, in which RETURNN builds another net than the config's final one",
    hint: "Take a later epoch, or migrate the net dict that RETURNN's log prints for this one.",
  };
}

/** Puts the likely cause before a list of variables that do not fit. */
function explained<Result>(source: Source, checkpoint: Checkpoint, match: () => Result): Result {
  try {
    return match();
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    if (isOfPretraining(checkpoint))
      throw new InputError([pretrainingProblem(checkpoint), ...error.problems.slice(0, 3)]);
    if (source.kind === "main") throw error;
    const { key, position, scope, prefix, hasMissingFunction } = source;
    const without = [scope, prefix].filter(Boolean).map(quote).join(" and ");
    const cause = {
      position,
      message: `${key} does not fit the net${without && `, whose variables it looks up without ${without}`}.`,
      hint: hasMissingFunction
        ? `Its custom_missing_load_func is Python, and is not run. ${saveInReturnn}`
        : undefined,
    };
    throw new InputError([cause, ...error.problems]);
  }
}

function firstValueNotices(origins: ReadonlyMap<string, Origin>, file: string): Problem[] {
  const named = (isWanted: (origin: Origin) => boolean): string[] =>
    [...origins].flatMap(([name, origin]) => (isWanted(origin) ? name : []));
  const [fixed, drawn] = [
    named((each) => !each.file && !each.fixed),
    named((each) => each.fixed !== undefined),
  ];
  const notices = [
    fixed.length > 0 && { message: `as in RETURNN, ${someOf(fixed)} keep their initial values` },
    drawn.length > 0 && {
      message: `no checkpoint gives all of ${someOf(drawn)}, so values were drawn at random`,
      hint: "RETURNN draws others from the same distribution. Train the model before you use it.",
    },
  ];
  return notices.flatMap((notice) => (notice ? { position: { file }, ...notice } : []));
}

/** Reads no tensor yet. Those that are asked for later go into what `allocate` gives. */
export async function loadWeights(
  net: Net,
  options: LoadingOptions,
  allocate?: Allocate,
): Promise<LoadedWeights> {
  const plan = planLoading(net, options);
  const { sources, notices } = plan;
  reportOpenedFiles(sources.flatMap(({ path }) => checkpointFiles(path)));
  requireTrainingDevice(net);
  const loader = new Loader(net);
  const opened: Source[] = [];
  for (const source of sources) {
    const checkpoint = await openCheckpoint(source.path, allocate);
    loader.load(source, checkpoint);
    opened.push({ ...source, path: checkpoint.prefix });
    if (source.kind === "main" && isOfPretraining(checkpoint))
      loader.notices.push(pretrainingProblem(checkpoint));
  }
  const { loaded } = loader;
  for (const variable of net.variables.values())
    if (!loaded.has(variable.name)) loader.keepFirstValues(variable);
  const find = (name: string): Loaded => {
    const found = loaded.get(name);
    if (found) return found;
    throw new InputError({ message: `the net has no variable ${quote(name)}` });
  };
  return {
    plan: { ...plan, sources: opened },
    origins: loaded,
    read: (variable) => find(typeof variable === "string" ? variable : variable.name).read(),
    dtypeOf: (name) => find(name).dtype,
    ignored: loader.ignored,
    notices: [...notices, ...loader.notices, ...firstValueNotices(loaded, net.config.file)],
  };
}
