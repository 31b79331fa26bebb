import { execFile, type ExecFileException } from "node:child_process";
import { dirname, join, relative, resolve, sep } from "node:path";
import { pythonArguments } from "../support/lifeline";
import { reportOpenedFiles } from "../support/opened-files";
import { InputError, type Position, type Problem, quote } from "../support/problems";
import { noticedNames, settingNames } from "./config-keys";
import { engineKey, globalReference } from "./document";
import { limits } from "./limits";
import { type OverrideOptions, overridesOf } from "./overrides";
import { configFolder, loadingNames, setupKey, trainingKey } from "./setup";
import { repeatedKey } from "./source-text";
import { Dict, type Value } from "./values";

export interface EvaluateOptions extends OverrideOptions {
  /** For a config whose net depends on the epoch. By default, the last. */
  readonly epoch?: number;
  /** The Python that evaluates configs. By default, `python3`. */
  readonly python?: string;
  /** How long a config may run. By default MIGRATE_CONFIG_TIMEOUT, or 30. */
  readonly timeoutSeconds?: number;
  /** The variables to keep in full, as `engine`. */
  readonly engineKeys?: RegExp;
}

// What config_evaluator/ answers.
type Place = readonly [file: string, line?: number, column?: number] | null;
type PlacedProblem = { message: string; place: Place; layer?: string; hint: string | null };
type Answer = { opened: string[] } & (
  | { problems: PlacedProblem[] }
  | {
      document: unknown;
      setup: unknown;
      engine: unknown;
      notices: PlacedProblem[];
      repeats: { key: string; isLayer: boolean; place: Place; firstLine: number }[];
    }
);

// The same folder from src/read and from dist/read.
const evaluator = join(__dirname, "../../src/read/config_evaluator/__main__.py");
/** Python stops itself at the time limit and names the line; this is for when it cannot. */
const graceSeconds = 3;

/** Runs a config in the user's Python. `whyNeeded` is told if there is none. */
export async function evaluateConfig(
  text: string,
  file: string,
  options: EvaluateOptions,
  whyNeeded: Problem,
): Promise<{ document: Value; notices: Problem[] }> {
  const path = resolve(file);
  const seconds = options.timeoutSeconds ?? timeoutFromEnvironment();
  const request = {
    text,
    path,
    seconds,
    epoch: options.epoch,
    limits,
    settings: settingNames,
    noticed: noticedNames,
    overrides: Object.fromEntries(overridesOf(options)),
    loading: loadingNames,
    training: trainingKey.source,
    engine: options.engineKeys?.source,
    globalReference: globalReference.source,
  };
  const answer = await ask(options.python ?? "python3", request, whyNeeded);
  reportOpenedFiles(answer.opened);

  const positionOf = (place: Place): Position => {
    if (!place) return { file };
    const [source, line, column] = place;
    return { file: source === path ? file : relative(".", source), line, column };
  };
  const toProblem = ({ message, place, layer, hint }: PlacedProblem): Problem => ({
    position: positionOf(place),
    layer,
    message,
    hint: hint ?? undefined,
  });
  if ("problems" in answer) throw new InputError(answer.problems.map(toProblem));
  const repeats = new Map(answer.repeats.map((repeat) => [String(repeat.place), repeat]));
  const toRelative = relativePaths(dirname(path), text);
  const document = toRaw(answer.document, { file }, { positionOf, toRelative }) as Dict;
  const marked = (path: string): string =>
    toRelative(path) === path ? path : configFolder + toRelative(path);
  document.set(setupKey, toRaw(answer.setup, { file }, { positionOf, toRelative: marked }));
  document.set(engineKey, toRaw(answer.engine, { file }, { positionOf, toRelative: String }));
  return {
    document,
    notices: [
      ...[...repeats.values()].map(({ key, isLayer, place, firstLine }) =>
        repeatedKey(key, isLayer, positionOf(place), firstLine),
      ),
      ...answer.notices.map(toProblem),
    ],
  };
}

function timeoutFromEnvironment(): number {
  const given = process.env.MIGRATE_CONFIG_TIMEOUT;
  if (!given) return limits.pythonSeconds;
  if (Number(given) > 0 && Number(given) <= 86_400) return Number(given);
  throw new InputError({
    message: `MIGRATE_CONFIG_TIMEOUT must be a number of seconds, up to a day, not ${quote(given)}`,
  });
}

function ask(python: string, request: { seconds: number }, whyNeeded: Problem): Promise<Answer> {
  const options = {
    timeout: Math.ceil((request.seconds + graceSeconds) * 1000),
    killSignal: "SIGKILL",
    maxBuffer: 4 * limits.fileBytes,
    // A fixed seed gives sets the same order in every run.
    env: { ...process.env, PYTHONHASHSEED: "0", PYTHONUTF8: "1", OPENBLAS_NUM_THREADS: "1" },
  } as const;
  return new Promise((resolveAnswer, reject) => {
    const child = execFile(python, pythonArguments(evaluator), options, (error, stdout, stderr) => {
      try {
        resolveAnswer(JSON.parse(stdout.slice(stdout.lastIndexOf("\n") + 1)) as Answer);
      } catch {
        reject(new InputError(whyNoAnswer(python, error, stderr, request.seconds, whyNeeded)));
      }
    });
    // A Python that does not start or read is reported above.
    child.stdin?.on("error", () => {}).end(JSON.stringify(request));
  });
}

function whyNoAnswer(
  python: string,
  error: ExecFileException | null,
  stderr: string,
  seconds: number,
  whyNeeded: Problem,
): Problem {
  if (error?.syscall?.startsWith("spawn")) {
    return {
      position: whyNeeded.position,
      message: `${whyNeeded.message}, so this file needs Python, but ${quote(python)} cannot be started (${error.code})`,
      hint: "Install Python 3, name one with --python, or run `migrate freeze` on a machine that has it.",
    };
  }
  const position = whyNeeded.position && { file: whyNeeded.position.file };
  if (error?.code === "ERR_CHILD_PROCESS_STDIO_MAXBUFFER") {
    return {
      position,
      message: "the evaluated net, or what the config prints, is over the size limit",
    };
  }
  if (error?.killed) {
    const hint = "Remove the endless loop or the wait, or raise MIGRATE_CONFIG_TIMEOUT (seconds).";
    return { position, message: `evaluation passed the time limit of ${seconds} s`, hint };
  }
  const lastWords = stderr.trim().split("\n").at(-1)?.slice(0, 300);
  const ending = error?.signal ?? `status ${error?.code ?? 0}`;
  return {
    position,
    message: `${quote(python)} ended with ${ending} before it gave a net${lastWords ? `: ${lastWords}` : ""}`,
  };
}

/**
 * Paths made from `__file__` become relative to the config, so that the net is the same wherever
 * the config lies. Folders that the config spells out are its own text, and stay.
 */
function relativePaths(folder: string, configText: string): (text: string) => string {
  const ancestors: string[] = [];
  for (let at = folder; at !== dirname(at) && !configText.includes(at); at = dirname(at)) {
    if (at === folder || dirname(at) !== dirname(dirname(at))) ancestors.push(at);
  }
  return (text) => {
    const ancestor = ancestors.find((each) => text === each || text.startsWith(each + sep));
    return ancestor ? (relative(folder, ancestor) || ".") + text.slice(ancestor.length) : text;
  };
}

interface Places {
  positionOf(place: Place): Position;
  toRelative(text: string): string;
}

/** A key of unknown origin takes the position of the key around it. */
function toRaw(json: unknown, around: Position, places: Places): Value {
  if (Array.isArray(json)) return json.map((item) => toRaw(item, around, places));
  if (typeof json === "string") return places.toRelative(json);
  if (typeof json !== "object" || json === null) return json as Value;
  const entries =
    "entries" in json ? (json.entries as [string, unknown, Place][]) : Object.entries(json);
  const dict = new Dict();
  dict.position = around;
  for (const [key, value, place] of entries) {
    const position = place ? places.positionOf(place) : around;
    dict.set(key, toRaw(value, position, places));
    dict.keyPositions.set(key, position);
  }
  return dict;
}
