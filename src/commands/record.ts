import { resolveNet } from "../legacy";
import type { Net } from "../legacy/net";
import type { ResolveOptions } from "../legacy/resolve/resolve-options";
import { readNet } from "../read";
import type { NetConfig } from "../read/values";
import { writeFileAtomically } from "../support/files";
import { InputError } from "../support/problems";
import { formatRecording, recordNet } from "../verify/referee";
import { counted } from "../verify/report/text";
import { resolveOptionsOf } from "./load-net";
import type { NetOptions } from "./options";
import { guardFiles } from "./outputs/guard";
import { kinds } from "./outputs/kinds";
import { print, printProblems, showProgress } from "./terminal";

export interface RecordFlags extends NetOptions {
  readonly output?: string;
  readonly seed?: number;
  readonly force?: boolean;
}

/** For the sizes that are assumed for a bare net dict. RETURNN may well know a net that we refuse. */
function resolvedIfPossible(config: NetConfig, options: ResolveOptions): Net | undefined {
  try {
    return resolveNet(config, options);
  } catch (error) {
    if (error instanceof InputError) return undefined;
    throw error;
  }
}

export function recordCommand(path: string, flags: RecordFlags): Promise<void> {
  const { output, bind, force } = flags;
  const outputs = [{ file: output, kind: kinds.recording }];
  return guardFiles({ outputs, inputs: [{ net: path, bind }], force }, () => record(path, flags));
}

async function record(path: string, flags: RecordFlags): Promise<void> {
  const { output, python, seed } = flags;
  const options = resolveOptionsOf(flags);
  const config = await readNet(path, flags);
  const net = resolvedIfPossible(config, options);
  printProblems("notice", [...new Set([...config.notices, ...(net?.notices ?? [])])]);
  showProgress("running RETURNN");
  const recording = await recordNet(config, {
    ...{ ...options, python, seed, inputs: net?.inputs, searchLayer: net?.search?.layer },
    onNotice: (notice) => printProblems("notice", [notice]),
  });
  if (output === undefined) return print(formatRecording(recording));
  writeFileAtomically(output, formatRecording(recording));
  const { layers, losses } = Object.values(recording.cases)[0];
  const parts = [
    counted(Object.keys(layers).length, "layer"),
    counted(Object.keys(losses).length, "loss", "losses"),
  ];
  print(`wrote ${output}: ${parts.join(", ")}${recording.search ? " and a search" : ""}\n`);
}
