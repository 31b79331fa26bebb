// The one place that decides whether a command may write its files.
import { destinationOf, identityOf, identityOfStdin, statusOf } from "../../support/file-identity";
import { watchOpenedFiles } from "../../support/opened-files";
import { InputError, quote } from "../../support/problems";
import { filesBehind } from "./inputs";
import type { Inputs } from "./inputs";
import { foreignEnding, startOf } from "./kinds";
import type { FileKind } from "./kinds";

export interface Output {
  /** Undefined where the user asked for none. */
  readonly file: string | undefined;
  readonly kind: FileKind;
  /** Why the file that is there must stay, if it must. By default, for being of another kind. */
  readonly objection?: (existing: string) => string | undefined;
}

export interface FilePlan {
  readonly outputs: readonly Output[];
  readonly inputs: readonly Inputs[];
  /** Replaces any file but the command's own inputs. */
  readonly force?: boolean;
}

type NamedOutput = Output & { readonly file: string };

function refuse(file: string, message: string, hint: string): never {
  throw new InputError({ position: { file }, message, hint });
}

function sameFile(output: string, other: string, role: string): InputError {
  return new InputError({
    position: { file: output },
    message: `this file is both an output and ${role} of the command${other === output ? "" : `, as ${quote(other)}`}.`,
    hint: "Give the output another name.",
  });
}

function byIdentity(outputs: readonly NamedOutput[]): Map<string, string> {
  const files = new Map<string, string>();
  for (const { file } of outputs) {
    if (statusOf(file)?.isDirectory())
      refuse(file, "cannot write this file: it is a folder.", "Name a file in it.");
    const identity = identityOf(file);
    if (identity === undefined) continue;
    const earlier = files.get(identity);
    if (earlier !== undefined) throw sameFile(file, earlier, "another output");
    files.set(identity, file);
  }
  return files;
}

function refuseForeignEnding({ file, kind }: NamedOutput): void {
  const ending = foreignEnding(file, kind);
  if (ending === undefined) return;
  const message = `this is to be ${kind.name}, but ${ending} is the ending of another kind of file.`;
  const endings = kind.endings.join(", ").replace(/, (?!.*,)/, " or ");
  refuse(file, message, kind.endingHint ?? `Its name should end in ${endings}.`);
}

export function refuseLoss(
  { file, kind, objection }: NamedOutput,
  hint = "Choose another name, or overwrite it with --force.",
): void {
  const status = statusOf(file);
  if (!status?.isFile() || status.size === 0n) return;
  const existing = destinationOf(file);
  const reason = objection
    ? objection(existing)
    : kind.recognises?.(startOf(existing))
      ? undefined
      : `this file exists and is not ${kind.name} that this command wrote`;
  if (reason === undefined) return;
  refuse(file, `${reason}, so it is left as it is.`, hint);
}

/**
 * Does `work` unless that would lose a file. An input that shows only during the work stops it
 * there. Work that goes on after errors must call `confirm` before it writes.
 */
export async function guardFiles<T>(
  plan: FilePlan,
  work: (confirm: () => void) => Promise<T>,
): Promise<T> {
  const outputs = plan.outputs.filter((output): output is NamedOutput => output.file !== undefined);
  const written = byIdentity(outputs);
  let clash: InputError | undefined;
  const confirm = (): void => {
    if (clash) throw clash;
  };
  const refuseInputs = (files: readonly string[]): void => {
    for (const file of written.size > 0 ? files : []) {
      const identity = file === "-" ? identityOfStdin() : identityOf(file);
      const output = identity === undefined ? undefined : written.get(identity);
      if (output !== undefined) clash ??= sameFile(output, file, "an input");
    }
    confirm();
  };
  // Finding imports takes the compiler, and can matter only to a file that exists.
  const withImports = outputs.some(({ file }) => statusOf(file)?.isFile());
  for (const inputs of plan.inputs) refuseInputs(await filesBehind(inputs, withImports));
  outputs.forEach(refuseForeignEnding);
  if (!plan.force) for (const output of outputs) refuseLoss(output);
  return watchOpenedFiles(refuseInputs, () => work(confirm));
}
