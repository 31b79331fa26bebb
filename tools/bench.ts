// Measures the project beside real RETURNN: npm run bench [-- PART ...]. See docs/benchmarks.md.
import { readFileSync } from "node:fs";
import { cpus, loadavg, totalmem } from "node:os";
import { join } from "node:path";
import { corpus, fixtures } from "../test/support/environment";
import { measureConversion } from "./bench-checkpoint";
import { measureCorpora } from "./bench-corpus";
import { loopGrowth } from "./bench-loop";
import { benchNets, subsampledConformer } from "./bench-nets";
import {
  bestOf,
  folder,
  migrate,
  migrateScript,
  returnn,
  runModel,
  timed,
  writeNet,
} from "./bench-processes";
import {
  attempt,
  megabytes,
  printRow,
  report,
  reportMemory,
  reportTime,
  skips,
} from "./bench-report";
import { compareRuntimes, runtimes } from "./bench-runtimes";
import { corpusNets } from "./corpus";

const bindFlags = ({ bind }) => Object.keys(bind).flatMap((name) => ["--bind", `${name}=identity`]);
const writeModel = (net: string, ...flags: string[]) =>
  migrate([net, "-o", join(folder, "model.ts"), "--force", ...flags]);

function help() {
  const start = (...args: string[]) => bestOf(20, () => timed([process.execPath, ...args]));
  reportTime("`--help`, against `node -e 0`", start(migrateScript, "--help"), start("-e", "0"));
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
    reportTime(`\`migrate\`, corpus net of ${net.layers} layers`, ours, built);
  });
}

function scaling() {
  const [small, large] = [12, 120].map((depth) => {
    const net = writeNet("deep", subsampledConformer(depth));
    return bestOf(2, () => writeModel(net));
  });
  const what = "`migrate`, 120 against 12 Conformer blocks";
  reportTime(`${what}: time`, large, small);
  report(`${what}: memory`, large.peakBytes, small.peakBytes, megabytes);
}

function largestModel() {
  for (const backend of ["native", "wasm"]) {
    attempt(`largest, ${backend}`, { corpus: true }, () => {
      const [net] = corpusNets(["2020-lm-domain-robust/expert.lstm-2k"]);
      const args = ["verify", net.file, "--reference", net.reference, ...bindFlags(net)];
      const { peakBytes } = migrate(args, { MIGRATE_BACKEND: backend });
      reportMemory(`\`verify\` of the corpus's LM, ${backend}`, peakBytes, net.parameterCount());
    });
  }
}

function longSequence() {
  attempt("long", {}, () => {
    const request = { length: 60_000, firstLength: 41, search: false, runs: 10, seconds: 5 };
    const model = join(fixtures, "blstm-hybrid/model.ts");
    const [wasm, native] = ["wasm", "native"].map((name) => runModel(model, name, request).run);
    reportTime("`blstm-hybrid` on 60,000 frames, wasm against native", wasm, native);
  });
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
        megabytes,
      );
    });
  }
}

async function loop() {
  for (const [job, growth] of Object.entries(await loopGrowth())) {
    for (const [what, ratio] of Object.entries(growth)) {
      report(`${job} for 1,000 against 100 steps: ${what}`, ratio, 1, () => "");
    }
  }
}

function checkpoint() {
  attempt("checkpoint", { returnn: true }, () => {
    const { parameters, whole, conversion, copies } = measureConversion();
    const what = `converting ${Math.round(parameters / 1e6)}M parameters`;
    for (const [checksum, copy] of Object.entries(copies)) {
      reportTime(`${what}, whole command, against \`cp\` and \`${checksum}\``, whole, copy);
    }
    reportTime(
      `${what}, less \`migrate\` alone, against \`cp\` and \`cksum\``,
      conversion,
      copies.cksum,
    );
    reportMemory("converting", whole.peakBytes, parameters);
  });
}

function corpusGrowth() {
  attempt("corpus", {}, () => {
    const [small, large] = measureCorpora([100, 1000]);
    const what = "`run`, 1,000 against 100 utterances";
    reportTime(`${what}: time`, large, small);
    report(`${what}: memory`, large.peakBytes, small.peakBytes, megabytes);
  });
}

const parts: Record<string, () => unknown> = {
  help,
  migrate: migration,
  scaling,
  long: longSequence,
  largest: largestModel,
  calls: repeatedCalls,
  checkpoint,
  loop,
  corpus: corpusGrowth,
};

const known = [benchNets, runtimes, parts].flatMap((group) => Object.keys(group));
const asked = process.argv.length > 2 ? process.argv.slice(2) : known;
const askedOf = (group: object): string[] => asked.filter((name) => Object.hasOwn(group, name));
const unknown = asked.find((name) => !known.includes(name));
if (unknown !== undefined) {
  console.error(`There is no part "${unknown}". Choose from: ${known.join(", ")}.`);
  process.exit(2);
}
const machine = `${cpus().length} cores of ${cpus()[0].model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
console.log(
  `Node ${process.version} on ${machine}, load ${loadavg()[0].toFixed(1)} at the start\n`,
);
printRow("what", "ours", "against", "ratio", "by CPU time");
printRow("---", "--:", "--:", "--:", "--:");
void (async () => {
  compareRuntimes(askedOf(benchNets), askedOf(runtimes));
  for (const name of askedOf(parts)) await parts[name]();
  for (const skip of skips) console.log(`\nNot measured: ${skip}`);
})();
