import { createReadStream } from "node:fs";
import { fileError } from "../support/files";
import { InputError, type Problem, quote } from "../support/problems";
import { decodeText } from "./decode-text";
import { engineOf, fromDocument, stringsIn, toNetConfig } from "./document";
import { evaluateConfig, type EvaluateOptions } from "./evaluate";
import { freezeNet, noticeIfEdited } from "./freeze";
import { parseJson } from "./json";
import { limits, tooDeep, tooLarge } from "./limits";
import { NotLiteral, readLiteral } from "./literal";
import { recognizeOtherFormat } from "./other-formats";
import { overridesOf } from "./overrides";
import { SourceText } from "./source-text";
import type { Dict, NetConfig, Value } from "./values";

export type ReadOptions = EvaluateOptions;

/** Reads a net from a file, or from standard input if `path` is `-`. */
export async function readNet(path: string, options: ReadOptions = {}): Promise<NetConfig> {
  const file = path === "-" ? "<stdin>" : path;
  const { epoch } = options;
  if (epoch !== undefined && !(Number.isInteger(epoch) && epoch >= 1)) {
    throw new InputError({ message: `the epoch must be a whole number from 1, not ${epoch}` });
  }
  const { text, guessedEncoding } = decodeText(await readLimited(path, file), file);
  const config = await readText(text, file, options);
  const notices = [...config.notices, ...noticeIfEdited(config)];
  const doubtful = guessedEncoding && firstNonAsciiText(config);
  if (doubtful) {
    notices.push({
      position: { file },
      message: `this file is not UTF-8; as ${guessedEncoding}, the net has the text ${quote(doubtful)}`,
      hint: "If that is wrong, save the file as UTF-8.",
    });
  }
  return { ...config, notices };
}

/** Comments in functions aside, since they change nothing. */
function firstNonAsciiText(config: NetConfig): string | undefined {
  const texts = [...stringsIn(parseJson(new SourceText(freezeNet(config), { file: config.file })))];
  return texts.find((text) => /^[^#]*\P{ASCII}/u.test(text));
}

async function readLimited(path: string, file: string): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let size = 0;
  try {
    for await (const chunk of path === "-"
      ? process.stdin
      : createReadStream(path, { highWaterMark: 1 << 20 })) {
      chunks.push(chunk as Buffer);
      size += (chunk as Buffer).length;
      if (size > limits.fileBytes) break;
    }
  } catch (error) {
    throw fileError(file, "read", error);
  }
  if (size <= limits.fileBytes) return Buffer.concat(chunks);
  throw new InputError({
    position: { file },
    message: `this file is larger than ${limits.fileBytes / 2 ** 20} MiB, which is the limit for a net`,
    hint: "Give the net dict or the config; a checkpoint goes after --checkpoint.",
  });
}

/** Tries the readers from the cheapest on. The content decides, because `.config` can be any of them. */
async function readText(text: string, file: string, options: ReadOptions): Promise<NetConfig> {
  if (text.trim() === "")
    throw new InputError({ position: { file }, message: "this file is empty" });
  const overrides = overridesOf(options);
  const source = new SourceText(text, { file });
  const withEngine = (config: NetConfig, document: Value): NetConfig =>
    options.engineKeys ? { ...config, engine: engineOf(document, options.engineKeys) } : config;
  // Where both can read a dict, they differ only in odd escapes, such as "\d".
  const json =
    file.endsWith(".py") && !text.includes("//") ? undefined : attempt(() => parseJson(source));
  if (json !== undefined && !(json instanceof Error))
    return withEngine(toNetConfig(json, file, source.notices, overrides), json);

  const literal = attempt(() => readLiteral(text, file));
  if (!(literal instanceof Error)) {
    const { value, isConfig, notices } = literal;
    const config = isConfig
      ? fromDocument(value as Dict, file, notices, overrides)
      : toNetConfig(value, file, notices, overrides);
    return withEngine(config, value);
  }
  const other = recognizeOtherFormat(text, file);
  if (other) throw new InputError(other);

  const literalProblem = literal instanceof NotLiteral ? literal.problem : literal.problems[0];
  const jsonProblem = json instanceof InputError ? json.problems[0] : undefined;
  if (
    jsonProblem &&
    /\.json5?$/i.test(file) &&
    !isLater(literalProblem, jsonProblem) &&
    startsAsDict(text)
  ) {
    throw new InputError(jsonProblem);
  }
  if (literal instanceof InputError && startsAsDict(text)) {
    throw new InputError(
      jsonProblem && !isLater(literalProblem, jsonProblem) ? jsonProblem : literalProblem,
    );
  }
  // Python has the last word on syntax, since it knows forms that our parser does not.
  const { document, notices } = await evaluateConfig(text, file, options, literalProblem);
  return withEngine(fromDocument(document as Dict, file, notices, overrides), document);
}

function attempt<Result>(read: () => Result): Result | InputError | NotLiteral {
  try {
    return read();
  } catch (error) {
    if (error instanceof NotLiteral || (error instanceof InputError && !isPastLimit(error)))
      return error;
    throw error;
  }
}

function isPastLimit({ problems: [{ message }] }: InputError): boolean {
  return message === tooDeep || message === tooLarge;
}

function startsAsDict(text: string): boolean {
  return /^[{[/]/.test(/^[^\S\n]*([^\s#])/m.exec(text)?.[1] ?? "");
}

/** The reader that got further knows better what the file was meant to be. */
function isLater({ position: a }: Problem, { position: b }: Problem): boolean {
  return ((a?.line ?? 0) - (b?.line ?? 0) || (a?.column ?? 0) - (b?.column ?? 0)) > 0;
}
