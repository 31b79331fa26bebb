import { existsSync } from "node:fs";
import { readNet } from "../read";
import { diffFrozenNet, freezeNet, hashNet } from "../read/freeze";
import { writeFileAtomically } from "../support/files";
import { InputError } from "../support/problems";
import type { NetOptions } from "./options";
import { diffOf } from "./outputs/diff";
import { guardFiles } from "./outputs/guard";
import { kinds } from "./outputs/kinds";
import { print, printAside, printProblems, showProgress } from "./terminal";

export interface FreezeFlags extends Pick<NetOptions, "epoch" | "python" | "task" | "set"> {
  readonly output?: string;
  readonly check?: boolean;
  readonly force?: boolean;
}

export function freezeCommand(path: string, flags: FreezeFlags): Promise<number> {
  const { output, check, force } = flags;
  const outputs = check ? [] : [{ file: output, kind: kinds.frozenNet }];
  return guardFiles({ outputs, inputs: [{ net: path }], force }, () => freeze(path, flags));
}

async function freeze(path: string, { output, check, ...options }: FreezeFlags): Promise<number> {
  if (check && output === undefined)
    throw new InputError({ message: "--check needs -o, the file to compare with." });
  showProgress("evaluating the config");
  const config = await readNet(path, options);
  printProblems("notice", config.notices);
  if (output === undefined) {
    print(freezeNet(config));
  } else if (!check) {
    writeFileAtomically(output, freezeNet(config));
    print(`wrote ${output}, with the hash ${hashNet(config)}\n`);
  } else {
    const diff = existsSync(output)
      ? diffFrozenNet(await readNet(output), config)
      : await diffOf(output, undefined, freezeNet(config));
    print(diff ?? `${output} is up to date\n`);
    if (diff === undefined) return 0;
    printAside(`${output} would change\n`);
    return 1;
  }
  return 0;
}
