// A config that has RETURNN's engine load the same checkpoints, wherever they now lie.
import type { Net } from "../legacy/net";
import { Dict, type NetConfig, type Value } from "../read/values";
import type { LoadingPlan, Source } from "./plan";

/** No variable was missing, or the loading would have been refused, so the function is not needed. */
function pointedAt(written: Value | undefined, { path }: Source): Dict {
  const options = written instanceof Dict && written.has("filename") ? [...written] : [];
  const kept = options.filter(([name]) => name !== "custom_missing_load_func");
  return new Dict([...kept, ["filename", path]]);
}

function withInitialLoading(value: Value, sources: ReadonlyMap<Value | undefined, Source>): Value {
  if (!(value instanceof Dict)) return value;
  const copy = new Dict([...value].map(([key, item]) => [key, withInitialLoading(item, sources)]));
  value.floatKeys.forEach((key) => copy.floatKeys.add(key));
  const source = sources.get(value);
  if (source) copy.set("load_on_init", pointedAt(value.get("load_on_init"), source));
  else if (value.has("class")) copy.delete("load_on_init");
  return copy;
}

/** The engine is told the main checkpoint, and decides all else by itself. */
export function configForEngine({ config, layers }: Net, plan: LoadingPlan): NetConfig {
  const byKey = new Map(plan.sources.map((source) => [source.key, source]));
  const byLayer = layers.flatMap(({ path, dict }) => {
    const source = byKey.get(`${path}.load_on_init`);
    return source ? [[dict, source] as const] : [];
  });
  const written = config.setup?.loading.get("preload_from_files");
  const preloads = [...(written instanceof Dict ? written : [])].flatMap(([name, options]) => {
    const key = `preload_from_files.${name}`;
    const source = byKey.get(key);
    if (source) return [[name, pointedAt(options, source)] as const];
    return plan.skipped.includes(key) ? [[name, options] as const] : [];
  });
  const main = plan.sources.find(({ kind }) => kind === "main");
  const settings = new Dict([
    ...config.settings,
    ["task", plan.task],
    ["preload_from_files", new Dict(preloads)],
    ["load_ignore_missing_vars", main?.ignoresMissing ?? false],
  ]);
  config.settings.floatKeys.forEach((key) => settings.floatKeys.add(key));
  if (main) settings.set("load", main.path);
  // An epoch is needed outside training, and tells a resumed training from a new one.
  if (plan.startsTraining) settings.set("start_epoch", 1);
  else settings.set("load_epoch", 1);
  if (!main && !plan.startsTraining) {
    settings.delete("load_epoch");
    settings.set("allow_random_model_init", true);
  }
  const network = withInitialLoading(config.network, new Map(byLayer)) as Dict;
  return { ...config, network, settings };
}
