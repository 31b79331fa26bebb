// The benchmark nets on each runtime, beside RETURNN, which runs each net once for all of them.
import { join } from "node:path";
import { returnnPython } from "../test/support/environment";
import { benchNets } from "./bench-nets";
import { type Cost, folder, migrate, returnn, runModel, writeNet } from "./bench-processes";
import { lastLine, timed } from "./bench-processes";
import { attempt, reportMemory, reportTime } from "./bench-report";

/** After one call of `firstLength`, the fastest of `runs` calls; none starts after `seconds`. */
export interface Request {
  readonly length: number;
  readonly search: boolean;
  readonly firstLength: number;
  readonly runs: number;
  readonly seconds: number;
}

/** The fastest call, and the number of values in its output. */
export interface Timing {
  readonly run: Cost;
  readonly values: number;
}

export interface Subject {
  readonly name: string;
  /** The paths of the net dict and of its model in TypeScript. */
  readonly net: string;
  readonly model: string;
  readonly request: Request;
  /** RETURNN with its default threads. `ranOnce` is its start, build and first call. */
  readonly reference: Timing & { readonly ranOnce: Cost; readonly parameters: number };
}

/** Prints the row that holds a runtime's calls against RETURNN's. */
function reportCalls({ name, request, reference }: Subject, runtime: string, ours: Timing): void {
  if (ours.values !== reference.values)
    throw new Error(`${ours.values} values in the output, and ${reference.values} in RETURNN's`);
  const job = request.search ? "search" : "forward";
  reportTime(`${name} ${job}, ${runtime}`, ours.run, reference.run);
}

const onBackend = (backend: string) => (subject: Subject) =>
  reportCalls(subject, backend, runModel(subject.model, backend, subject.request));

function pytorch(subject: Subject): void {
  const model = join(folder, "python", `${subject.name}.py`);
  migrate([subject.net, "-o", model]);
  const script = [returnnPython, "-B", join(__dirname, "bench-pytorch.py")];
  const run = timed([...script, model, JSON.stringify(subject.request)]);
  reportCalls(subject, "PyTorch", lastLine(run));
}

function verify({ name, net, model, reference }: Subject): void {
  const verified = migrate(["verify", net, model], { MIGRATE_BACKEND: "wasm" });
  reportTime(`${name} \`verify\`, wasm`, verified, reference.ranOnce);
  reportMemory(`${name} \`verify\``, verified.peakBytes, reference.parameters);
}

/** Each is a part of `npm run bench`, and prints its rows for one net. */
export const runtimes: Record<string, (subject: Subject) => void> = {
  wasm: onBackend("wasm"),
  native: onBackend("native"),
  onnx: (subject) =>
    reportCalls(
      subject,
      "ONNX Runtime",
      runModel(subject.model, "wasm", subject.request, "bench-onnx"),
    ),
  pytorch,
  verify,
};

/** As long as the recordings' inputs. */
const shortLength = 41;

function prepare(name: string): Subject {
  const { net: dict, length, search } = benchNets[name];
  const [net, model] = [writeNet(name, dict), join(folder, `${name}.ts`)];
  const request = {
    length,
    search,
    firstLength: Math.min(length, shortLength),
    runs: 50,
    seconds: 3,
  };
  migrate([net, "-o", model]);
  return { name, net, model, request, reference: returnn(net, request) };
}

/** Nets alone run on all runtimes, and runtimes alone run all nets. */
export function compareRuntimes(nets: string[], asked: string[]): void {
  if (nets.length + asked.length === 0) return;
  for (const name of nets.length > 0 ? nets : Object.keys(benchNets)) {
    attempt(name, { returnn: true }, () => {
      const subject = prepare(name);
      for (const runtime of asked.length > 0 ? asked : Object.keys(runtimes))
        attempt(`${name}, ${runtime}`, {}, () => runtimes[runtime](subject));
    });
  }
}
