import type { Net } from "../legacy/net";
import { InputError } from "../support/problems";
import { needsListing, writeReports } from "../verify/report";
import { githubAnnotations } from "../verify/report/github";
import { tally, textReport } from "../verify/report/text";
import { exitStatusOf } from "../verify/verdict";
import type { ListedVerdict, Verdict } from "../verify/verdict";
import { listNets, shardOf } from "./net-list";
import type { ListedNet } from "./net-list";
import type { VerifyOptions } from "./options";
import { refuseOverlap } from "./output-files";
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
export async function prepareToVerify(
  flags: VerifyFlags,
  inputs: readonly (string | undefined)[],
): Promise<void> {
  needsListing(flags.report ?? []);
  refuseOverlap(flags.report ?? [], [...inputs, flags.reference]);
  if (flags.device === "gpu") await (await import("../backend/index.js")).initBackend("gpu");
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
  };
  const bringsOwnValues = merged.against ?? merged.checkpoint ?? merged.input;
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

export async function verifyCommand(args: readonly string[], flags: VerifyFlags): Promise<number> {
  const listed = await listNets(args);
  const nets = flags.shard === undefined ? listed.nets : shardOf(listed.nets, flags.shard);
  await prepareToVerify(flags, [
    ...args,
    ...listed.nets.flatMap(({ path, options }) => [path, options.reference]),
  ]);
  if (nets.length === 0)
    printProblems("notice", [
      { message: `shard ${flags.shard} has no net: there are fewer nets than shards.` },
    ]);
  if (!listed.single || nets.length === 0) return finish(await verifyMany(nets, flags), flags);
  const { verdictOn } = await import("./verify.js");
  const [{ path, options }] = nets;
  const listing = needsListing(flags.report ?? []);
  const verdict = await verdictOn(path, {
    ...flags,
    ...options,
    listing,
    onProgress: showProgress,
  });
  show(verdict, flags);
  return finish([verdict], flags);
}
