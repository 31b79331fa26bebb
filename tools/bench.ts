// Measures the project beside real RETURNN: npm run bench [-- PART ...]. See docs/benchmarks.md.
import { existsSync, readFileSync } from "node:fs";
import { cpus, loadavg, totalmem } from "node:os";
import { join } from "node:path";
import { corpus, fixtures, returnnPython } from "../test/support/environment";
import { measureConversion } from "./bench-checkpoint";
import { measureCorpora } from "./bench-corpus";
import { loopGrowth } from "./bench-loop";
import { benchNets, subsampledConformer } from "./bench-nets";
import {
  bestOf,
  type Cost,
  folder,
  migrate,
  migrateScript,
  returnn,
  runModel,
  timed,
  writeNet,
} from "./bench-processes";
import { corpusNets } from "./corpus";

const hasCorpus = existsSync(join(corpus, "index.json"));
const printRow = (...cells: string[]) => console.log(`| ${cells.join(" | ")} |`);
const rounded = (value: number) => String(Number(value.toPrecision(3)));
const seconds = (value: number) => `${rounded(value)} s`;
const megabytes = (bytes: number) => `${Math.round(bytes / 1e6)} MB`;

function report(
  what: string,
  ours: number,
  other: number,
  target: number,
  unit = seconds,
  byCpu = "",
) {
  const isMet = ours / other <= target;
  printRow(
    what,
    unit(ours),
    unit(other),
    rounded(ours / other),
    rounded(target),
    isMet ? "yes" : "**no**",
    byCpu,
  );
}

function reportTime(what: string, ours: Cost, other: Cost, target: number) {
  report(what, ours.wall, other.wall, target, seconds, rounded(ours.cpu / other.cpu));
}

const skips: string[] = [];

/** One that fails or lacks something does not stop the others. */
function attempt(what: string, needs: { returnn?: true; corpus?: true }, measure: () => void) {
  if (needs.returnn && !returnnPython)
    return void skips.push(`${what}: set MIGRATE_RETURNN_PYTHON`);
  if (needs.corpus && !hasCorpus) return void skips.push(`${what}: set MIGRATE_CORPUS`);
  try {
    measure();
  } catch (error) {
    skips.push(`${what} failed with ${error.message}`);
    process.exitCode = 1;
  }
}

const bindFlags = ({ bind }) => Object.keys(bind).flatMap((name) => ["--bind", `${name}=identity`]);
const writeModel = (net: string, ...flags: string[]) =>
  migrate([net, "-o", join(folder, "model.ts"), "--force", ...flags]);

function help() {
  const start = (...args: string[]) => bestOf(20, () => timed([process.execPath, ...args]));
  reportTime("`--help`, against `node -e 0`", start(migrateScript, "--help"), start("-e", "0"), 3);
}

/** Of those that RETURNN builds without their config's Python, the one with the most layers. */
function largestCorpusNet() {
  const rows = JSON.parse(readFileSync(join(corpus, "index.json"), "utf8"));
  const [largest] = rows
    .filter((row) => row.reference && row.python.length === 0)
    .sort((one, other) => other.layers - one.layers);
  return { ...corpusNets([largest.net])[0], layers: largest.layers };
}

function migration() {
  attempt("migrate", { returnn: true, corpus: true }, () => {
    const net = largestCorpusNet();
    const ours = bestOf(3, () => writeModel(net.file, ...bindFlags(net)));
    const { built } = returnn(net.file, { identities: Object.keys(net.bind) });
    reportTime(`\`migrate\`, corpus net of ${net.layers} layers`, ours, built, 1 / 10);
  });
}

function scaling() {
  const [small, large] = [12, 120].map((depth) => {
    const net = writeNet("deep", subsampledConformer(depth));
    return bestOf(2, () => writeModel(net));
  });
  const what = "`migrate`, 120 against 12 Conformer blocks";
  reportTime(`${what}: time`, large, small, 12);
  report(`${what}: memory`, large.peakBytes, small.peakBytes, 12, megabytes);
}

function reportVerifyMemory(what: string, peakBytes: number, parameters: number) {
  const label = `\`verify\` memory, ${what} (${Math.round(parameters / 1e6)}M)`;
  report(label, peakBytes, 1e9 + 3 * 4 * parameters, 1, megabytes);
}

/** As long as the recordings' inputs. */
const shortLength = 41;

function compareNet(name: keyof typeof benchNets) {
  const { net, length, search } = benchNets[name];
  const [file, model] = [writeNet(name, net), join(folder, "model.ts")];
  const request = {
    length,
    search,
    firstLength: Math.min(length, shortLength),
    runs: 5,
    seconds: 5,
  };
  const kind = `${name} ${search ? "search" : "forward"}`;
  const compareRuns = (backend: string, reference, target: number) => {
    const ours = runModel(model, backend, request);
    if (ours.values !== reference.values)
      throw new Error(`${ours.values} values in the output, and ${reference.values} in RETURNN's`);
    reportTime(`${kind}, ${backend}`, ours.run, reference.run, target);
  };
  attempt(name, { returnn: true }, () => {
    writeModel(file);
    const reference = returnn(file, { ...request, threads: 0 });
    const verified = migrate(["verify", file, model], { MIGRATE_BACKEND: "wasm" });
    reportTime(`${name} \`verify\`, wasm`, verified, reference.ranOnce, 1 / 2);
    reportVerifyMemory(name, verified.peakBytes, reference.parameters);
    attempt(`${kind}, native`, {}, () => compareRuns("native", reference, 1.5));
    compareRuns("wasm", returnn(file, { ...request, threads: 1 }), 3);
  });
}

function largestModel() {
  for (const backend of ["native", "wasm"]) {
    attempt(`largest, ${backend}`, { corpus: true }, () => {
      const [net] = corpusNets(["2020-lm-domain-robust/expert.lstm-2k"]);
      const args = ["verify", net.file, "--reference", net.reference, ...bindFlags(net)];
      const { peakBytes } = migrate(args, { MIGRATE_BACKEND: backend });
      reportVerifyMemory(`corpus LM, ${backend}`, peakBytes, net.parameterCount());
    });
  }
}

function repeatedCalls() {
  const model = join(fixtures, "attention-decoder/model.ts");
  for (const backend of ["native", "wasm"]) {
    attempt(`calls, ${backend}`, {}, () => {
      const request = { length: 8, firstLength: 8, search: true, calls: 1000 };
      const { before, after } = runModel(model, backend, request);
      if (after.tensors !== before.tensors)
        throw new Error(`${after.tensors - before.tensors} tensors left behind`);
      report(
        `memory after and before 1,000 searches, ${backend}`,
        after.bytes,
        before.bytes,
        1.05,
        megabytes,
      );
    });
  }
}

async function loop() {
  for (const [job, growth] of Object.entries(await loopGrowth())) {
    for (const [what, ratio] of Object.entries(growth)) {
      report(`${job} for 1,000 against 100 steps: ${what}`, ratio, 1, 10, () => "");
    }
  }
}

function checkpoint() {
  attempt("checkpoint", { returnn: true }, () => {
    const { parameters, largestTensor, whole, conversion, copies } = measureConversion();
    const what = `converting ${Math.round(parameters / 1e6)}M parameters`;
    for (const [checksum, copy] of Object.entries(copies)) {
      reportTime(`${what}, whole command, against \`cp\` and \`${checksum}\``, whole, copy, 3);
    }
    reportTime(
      `${what}, less \`migrate\` alone, against \`cp\` and \`cksum\``,
      conversion,
      copies.cksum,
      3,
    );
    report(`${what}: memory`, whole.peakBytes, 300e6 + 3 * 4 * largestTensor, 1, megabytes);
  });
}

function corpusGrowth() {
  attempt("corpus", {}, () => {
    const [small, large] = measureCorpora([100, 1000]);
    const what = "`run`, 1,000 against 100 utterances";
    reportTime(`${what}: time`, large, small, 11);
    report(`${what}: memory`, large.peakBytes, small.peakBytes, 1.2, megabytes);
  });
}

const parts: Record<string, () => unknown> = {
  help,
  migrate: migration,
  scaling,
  ...Object.fromEntries(
    Object.keys(benchNets).map((name) => [name, () => compareNet(name as never)]),
  ),
  largest: largestModel,
  calls: repeatedCalls,
  checkpoint,
  loop,
  corpus: corpusGrowth,
};

const asked = process.argv.slice(2);
const unknown = asked.find((name) => !Object.hasOwn(parts, name));
if (unknown !== undefined) {
  console.error(`There is no part "${unknown}". Choose from: ${Object.keys(parts).join(", ")}.`);
  process.exit(2);
}
const machine = `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(
  `Node ${process.version} on ${machine}, load ${loadavg()[0].toFixed(1)} at the start\n`,
);
printRow("what", "ours", "against", "ratio", "target", "met", "by CPU time");
printRow("---", "--:", "--:", "--:", "--:", "---", "--:");
void (async () => {
  for (const name of asked.length > 0 ? asked : Object.keys(parts)) await parts[name]();
  for (const skip of skips) console.log(`\nNot measured: ${skip}`);
})();
