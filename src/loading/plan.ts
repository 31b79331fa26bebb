// The checkpoints that RETURNN's engine loads for a config, in the order in which it does.
import type { Net } from "../legacy/net";
import { flagSetting } from "../read/config-keys";
import { whyUnknown } from "../read/setup";
import { Dict, type Value } from "../read/values";
import { didYouMean, InputError, type Position, type Problem, quote } from "../support/problems";
import { chooseMainCheckpoint, epochInName, type MainCheckpoint } from "./main-checkpoint";
import { Paths, relocationHint } from "./paths";

export interface LoadingOptions {
  /** Takes the place of the config's `load` and `model`. */
  readonly checkpoint?: string;
  readonly relocate?: Readonly<Record<string, string>>;
  readonly epoch?: number;
}

/** A checkpoint, and the options of the loader that RETURNN makes for it. */
export interface Source {
  readonly kind: "load_on_init" | "preload" | "main";
  /** What names it, such as `load` or `preload_from_files.lm`. */
  readonly key: string;
  readonly path: string;
  readonly position?: Position;
  /** Only the variables in this scope are loaded, and the checkpoint has them without it. */
  readonly scope: string;
  /** The same for a text that may stand anywhere in a name. */
  readonly prefix: string;
  readonly ignoresMissing: boolean;
  readonly ignoredNames: readonly string[];
  readonly ignoredPrefixes: readonly string[];
  /** From a name that the checkpoint lacks to one that it has. */
  readonly renamed: ReadonlyMap<string, string>;
  /** Whether a Python function supplies what is missing. */
  readonly hasMissingFunction: boolean;
}

export interface LoadingPlan {
  /** A variable takes its value from the first that has it. */
  readonly sources: readonly Source[];
  /** The keys of the preloads that RETURNN passes over in this task. */
  readonly skipped: readonly string[];
  /** The task for which the weights are loaded. */
  readonly task: string;
  readonly startsTraining: boolean;
  readonly notices: readonly Problem[];
}

const loaderOptions = [
  ...["filename", "ignore_missing", "ignore_params", "ignore_params_prefixes"],
  ...["var_name_mapping", "custom_missing_load_func"],
];
const ownOptions = {
  load_on_init: ["load_if_prefix", "params_prefix"],
  preload: ["prefix", "init_for_train"],
};

type Origin = Pick<Source, "kind" | "key" | "path" | "position" | "scope">;

function sourceOf(origin: Origin, options: Dict): Source {
  const refuse = (name: string, value: Value, expected: string): never => {
    const cause = whyUnknown(value);
    throw new InputError({
      position: options.positionOf(name) ?? origin.position,
      message: `${origin.key}: ${quote(name)} ${cause ? `depends on ${cause}` : `is not ${expected}`}.`,
      hint: "Write its value into the config.",
    });
  };
  const text = (name: string, value: Value = options.get(name) ?? ""): string =>
    typeof value === "string" ? value : refuse(name, value, "made of text");
  const texts = (name: string, value = options.get(name) ?? []): string[] =>
    Array.isArray(value) ? value.map((item) => text(name, item)) : refuse(name, value, "a list");
  const mapping = options.get("var_name_mapping") ?? new Dict();
  const renamed =
    mapping instanceof Dict && !whyUnknown(mapping)
      ? [...mapping].map(([name, old]) => [name, text("var_name_mapping", old)] as const)
      : refuse("var_name_mapping", mapping, "a dict");
  return {
    ...origin,
    scope: options.has("params_prefix") ? text("params_prefix") : origin.scope,
    prefix: text(origin.kind === "preload" ? "prefix" : "load_if_prefix"),
    ignoresMissing: flagSetting(options, "ignore_missing") ?? false,
    ignoredNames: texts("ignore_params"),
    ignoredPrefixes: texts("ignore_params_prefixes"),
    renamed: new Map(renamed),
    hasMissingFunction: Boolean(options.get("custom_missing_load_func")),
  };
}

/** The name under which a source's checkpoint holds a variable, if the source is to load it. */
export function nameIn(source: Source, variable: string): string | undefined {
  if (!variable.startsWith(source.scope)) return undefined;
  const inScope = variable.slice(source.scope.length);
  if (!inScope.includes(source.prefix)) return undefined;
  const name = inScope.replaceAll(source.prefix, "");
  const isIgnored =
    source.ignoredNames.includes(name) ||
    source.ignoredPrefixes.some((start) => name.startsWith(start));
  return isIgnored ? undefined : name;
}

class Planner {
  readonly notices: Problem[] = [];
  readonly skipped: string[] = [];
  readonly paths: Paths;
  private readonly keys: Dict;
  private readonly task: string;

  constructor(
    private readonly net: Net,
    private readonly options: LoadingOptions,
  ) {
    const { file, setup } = net.config;
    this.paths = new Paths(file, options.relocate);
    this.keys = setup?.loading ?? new Dict();
    this.task = String(this.keys.get("task") ?? "train");
  }

  /** Without a task, the user is after the trained weights, and not after the start of a training. */
  private get isTaskOpen(): boolean {
    return this.task === "train" && !this.net.config.setup?.given.has("task");
  }

  get loadingTask(): string {
    return this.isTaskOpen ? "forward" : this.task;
  }

  startsTraining(main: MainCheckpoint | undefined): boolean {
    return !main?.epoch && !this.needsMain;
  }

  main(): MainCheckpoint | undefined {
    const { checkpoint: path, epoch } = this.options;
    if (path !== undefined) return { key: "--checkpoint", path, epoch: epochInName(path) };
    const main = chooseMainCheckpoint(this.keys, this.paths, this.task, epoch);
    const built = this.net.config.setup?.epoch;
    if (main?.epoch && built !== undefined && epoch === undefined && built !== main.epoch) {
      throw new InputError({
        position: { file: main.path },
        message: `this checkpoint is of epoch ${main.epoch}, but the net depends on the epoch, and is that of epoch ${built}.`,
        hint: `Read the config with --epoch ${main.epoch}.`,
      });
    }
    return main;
  }

  mainSource({ key, path }: MainCheckpoint): Source {
    const ignoresMissing = flagSetting(this.keys, "load_ignore_missing_vars") ?? false;
    const origin = { kind: "main", key, path, position: { file: path }, scope: "" } as const;
    return { ...sourceOf(origin, new Dict()), ignoresMissing };
  }

  /** Inner subnetworks come first, as RETURNN builds them first. */
  loadedOnInit(): Source[] {
    const layers = this.net.layers.filter(({ dict }) => dict?.get("load_on_init"));
    const depth = (path: string): number => path.split("/").length;
    return layers
      .sort((a, b) => depth(b.path) - depth(a.path))
      .flatMap(({ path, dict, parameterScope = "" }) => {
        const origin = {
          ...{ key: `${path}.load_on_init`, scope: parameterScope },
          position: dict?.positionOf("load_on_init"),
        };
        return this.source("load_on_init", origin, dict?.get("load_on_init") ?? null);
      });
  }

  preloaded(main: MainCheckpoint | undefined): Source[] {
    const entries = this.keys.get("preload_from_files") || new Dict();
    if (!(entries instanceof Dict) || whyUnknown(entries)) {
      throw new InputError({
        position: this.keys.positionOf("preload_from_files"),
        message: `preload_from_files ${whyUnknown(entries) ? `depends on ${whyUnknown(entries)}` : "is not a dict"}.`,
        hint: "Write its value into the config, or leave it out with --set preload_from_files=None.",
      });
    }
    const [isTraining, isStart] = [this.loadingTask === "train", this.startsTraining(main)];
    return [...entries.keys()].sort().flatMap((name) => {
      const [key, position] = [`preload_from_files.${name}`, entries.positionOf(name)];
      const entry = entries.get(name) ?? null;
      const isForStart = entry instanceof Dict && flagSetting(entry, "init_for_train");
      if (isForStart ? !isStart : isTraining) {
        this.skipped.push(key);
        const when = isForStart ? "at the start of a training" : "outside training";
        this.notices.push({
          position,
          message: `${key} is left out: RETURNN loads it only ${when}`,
        });
        return [];
      }
      return this.source("preload", { key, position, scope: "" }, entry);
    });
  }

  private source(
    kind: keyof typeof ownOptions,
    origin: Omit<Origin, "kind" | "path">,
    written: Value,
  ): Source[] {
    const isTable = written instanceof Dict && !whyUnknown(written);
    const options = isTable ? written : new Dict([["filename", written]]);
    const known = [...loaderOptions, ...ownOptions[kind]];
    for (const name of [...options.keys()].filter((each) => !known.includes(each))) {
      this.notices.push({
        position: options.positionOf(name),
        message: `${origin.key}: ${quote(name)} is no option of RETURNN's TensorFlow loader, and is left out`,
        hint: didYouMean(name, known),
      });
    }
    const source = sourceOf({ ...origin, kind, path: "" }, options);
    const names = [...this.net.variables.keys()];
    if (names.some((name) => nameIn(source, name) !== undefined)) {
      const path = this.paths.checkpoint({ ...origin, value: options.get("filename") });
      return path === undefined ? [] : [{ ...source, path }];
    }
    const scopes = new Set(names.map((name) => name.slice(0, name.lastIndexOf("/") + 1)));
    const { key, position, prefix } = source;
    const message = `${key} would load nothing: ${prefix && !names.some((name) => name.includes(prefix)) ? `no variable of the net has its prefix ${quote(prefix)}` : "it has no variable that it does not ignore"}`;
    if (kind === "preload" && this.isTaskOpen && this.net.config.setup?.asked.has("task")) {
      const hint = "It may be meant for the net of another task, such as --task search.";
      this.notices.push({ position, message, hint });
      return [];
    }
    const hint =
      didYouMean(prefix, scopes) ?? `The variables have names like ${quote(names[0] ?? "")}.`;
    throw new InputError({ position, message: `${message}.`, hint });
  }

  noCheckpoint(): InputError {
    const model = this.keys.get("model");
    const position = { file: this.net.config.file };
    return new InputError(
      typeof model === "string" && model
        ? {
            position,
            message: `there is no checkpoint of the model ${quote(model)} that RETURNN would load.`,
            hint: `${relocationHint({ key: "model", value: model })} Or name one with --checkpoint.`,
          }
        : {
            position,
            message: "--weights needs --checkpoint, since this file names no checkpoint to load.",
          },
    );
  }

  /** An untrained net's weights are of use only to one who asks for the start of a training. */
  get needsMain(): boolean {
    return !["train", "initialize_model"].includes(this.loadingTask);
  }

  noticeImport(main: MainCheckpoint | undefined): void {
    const model = this.keys.get("model");
    if (!main || !model || !this.isTaskOpen || ["model", "--checkpoint"].includes(main.key)) return;
    this.notices.push({
      position: this.keys.positionOf(main.key),
      message: `these are the weights that the training starts from, by ${main.key}, and not those that it saves under model`,
      hint: relocationHint({ key: "model", value: model }),
    });
  }
}

export function planLoading(net: Net, options: LoadingOptions): LoadingPlan {
  const planner = new Planner(net, options);
  const main = planner.main();
  if (!main && planner.needsMain && !loadsParts(net)) throw planner.noCheckpoint();
  planner.noticeImport(main);
  const sources = [...planner.loadedOnInit(), ...planner.preloaded(main)];
  if (main) sources.push(planner.mainSource(main));
  const isLoaded = (name: string): boolean =>
    sources.some((source) => nameIn(source, name) !== undefined);
  if (sources.length === 0 || (planner.needsMain && ![...net.variables.keys()].every(isLoaded)))
    throw planner.noCheckpoint();
  planner.paths.refuseUnusedRules();
  const { skipped, notices, loadingTask: task } = planner;
  return { sources, skipped, notices, task, startsTraining: planner.startsTraining(main) };
}

/** A config may put a whole net together from parts, with no checkpoint of its own. */
function loadsParts({ config, layers }: Net): boolean {
  const preloads = config.setup?.loading.get("preload_from_files");
  return Boolean(preloads) || layers.some(({ dict }) => dict?.get("load_on_init"));
}
