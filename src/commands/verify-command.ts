import type { Net } from "../legacy/net";
import { InputError } from "../support/problems";
import { needsListing, writeReports } from "../verify/report";
import { githubAnnotations } from "../verify/report/github";
import { tally, textReport } from "../verify/report/text";
import { exitStatusOf } from "../verify/verdict";
import type { ListedVerdict, Verdict } from "../verify/verdict";
import { listNets, ownDevice, shardOf } from "./net-list";
import type { ListedNet } from "./net-list";
import type { VerifyOptions } from "./options";
import { guardFiles } from "./outputs/guard";
import { kinds } from "./outputs/kinds";
import { print, printAside, printProblems, showProgress } from "./terminal";
import { defaultJobCount, verifyInParallel } from "./verify-pool";

export interface ReportFlags {
  readonly report?: readonly string[];
  /** Prints GitHub annotations. */
  readonly github?: boolean;
}

export interface VerifyFlags extends VerifyOptions, ReportFlags {
  readonly shard?: string;
  readonly jobs?: number;
  readonly force?: boolean;
}

function show(verdict: Verdict, flags: ReportFlags, write = print): void {
  printProblems("warning", verdict.warnings);
  printProblems("error", verdict.problems);
  write(textReport(verdict));
  if (flags.github) write(githubAnnotations(verdict));
}

function finish(verdicts: readonly ListedVerdict[], { report = [] }: ReportFlags): number {
  writeReports(report, verdicts);
  return exitStatusOf(verdicts);
}

/** Refuses what would fail at the end before any work is done or any file is written. */
export async function prepareToVerify(flags: VerifyFlags): Promise<void> {
  needsListing(flags.report ?? []);
  const device = ownDevice(flags);
  if (device === "gpu" || device === "webgpu")
    await (await import("../backend/index.js")).initBackend(device);
}

/** For `migrate NET --verify`. Without a model file, stdout has the code, so the verdict goes aside. */
export async function verifyMigrated(net: Net, flags: VerifyFlags): Promise<number> {
  const { verdictOn } = await import("./verify.js");
  const verdict = await verdictOn(net, {
    ...flags,
    listing: needsListing(flags.report ?? []),
    noticesShown: true,
  });
  show(verdict, flags, flags.model === undefined ? printAside : print);
  return finish([verdict], flags);
}

/** What a manifest says of one net goes before the flags, which are for all. */
function optionsFor({ options: own }: ListedNet, flags: VerifyFlags): VerifyOptions {
  const merged = {
    ...flags,
    ...own,
    data: { ...flags.data, ...own.data },
    bind: { ...flags.bind, ...own.bind },
    set: { ...flags.set, ...own.set },
    relocate: (flags.relocate ?? own.relocate) && { ...flags.relocate, ...own.relocate },
  };
  const bringsOwnValues = merged.against ?? merged.checkpoint ?? merged.weights ?? merged.input;
  return bringsOwnValues === undefined ? merged : { ...merged, reference: undefined };
}

async function verifyMany(
  nets: readonly ListedNet[],
  flags: VerifyFlags,
): Promise<ListedVerdict[]> {
  for (const flag of ["reference", "weights"] as const) {
    if (flags[flag] === undefined) continue;
    const hint =
      "A manifest can name one for each net, and a NAME.ref.json beside a net is used by itself.";
    throw new InputError({ message: `--${flag} goes with one net, not with a list.`, hint });
  }
  const listing = needsListing(flags.report ?? []);
  const requests = nets.map((net) => ({
    path: net.path,
    options: optionsFor(net, flags),
    listing,
  }));
  const verdicts: ListedVerdict[] = [];
  showProgress("verifying", 0);
  await verifyInParallel(requests, flags.jobs ?? defaultJobCount(), (verdict) => {
    verdicts.push(verdict);
    show(verdict, flags);
    showProgress("verifying", verdicts.length / nets.length);
  });
  print(`${tally(verdicts)}\n`);
  return verdicts;
}

async function verifyOne({ path, options }: ListedNet, flags: VerifyFlags): Promise<ListedVerdict> {
  const { verdictOn } = await import("./verify.js");
  const listing = needsListing(flags.report ?? []);
  return verdictOn(path, { ...flags, ...options, listing, onProgress: showProgress });
}

export async function verifyCommand(args: readonly string[], flags: VerifyFlags): Promise<number> {
  const listed = await listNets(args);
  const nets = flags.shard === undefined ? listed.nets : shardOf(listed.nets, flags.shard);
  await prepareToVerify({ ...flags, model: nets.at(0)?.options.model });
  const outputs = (flags.report ?? []).map((file) => ({ file, kind: kinds.report }));
  const inputs = [
    flags,
    ...args.map((net) => ({ net })),
    ...listed.nets.map(({ path, options }) => ({ ...options, net: path })),
  ];
  return guardFiles({ outputs, inputs, force: flags.force }, async (confirm) => {
    if (nets.length === 0)
      printProblems("notice", [
        { message: `shard ${flags.shard} has no net: there are fewer nets than shards.` },
      ]);
    const isSingle = listed.single && nets.length > 0;
    const verdicts = isSingle ? [await verifyOne(nets[0], flags)] : await verifyMany(nets, flags);
    confirm();
    if (isSingle) show(verdicts[0], flags);
    return finish(verdicts, flags);
  });
}
