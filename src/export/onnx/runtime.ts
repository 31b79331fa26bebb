// Runs ONNX files in ONNX Runtime, which is an optional package. Node only.
import type * as ort from "onnxruntime-node";
import { DeviceError } from "../../backend/device-error";
import { mayHaveAdapter, probe } from "../../backend/gpus/find";
import type { Finding } from "../../backend/gpus/probe";
import { InputError } from "../../support/problems";
import type { HostArray } from "../../weights/host-array";

const packageName = "onnxruntime-node";

/** npm has left it out mostly because its install script could not download the CUDA provider. */
export const runtimeHint = `Install it, for the CPU, with: ONNXRUNTIME_NODE_INSTALL=skip npm install ${packageName}`;

export interface SessionOptions {
  /** As `--device` gives it. */
  readonly device?: string;
  /** By default, one for each core. */
  readonly threads?: number;
}

export interface Session {
  readonly inputNames: readonly string[];
  readonly outputNames: readonly string[];
  /** Such as "ONNX Runtime, CUDA". */
  readonly description: string;
  readonly isOnGpu: boolean;
  /**
   * Inputs that the graph lacks are passed over. By default it gives all outputs.
   * The graphs of a search also hand each other int64 arrays, which no other code reads.
   */
  run(
    inputs: ReadonlyMap<string, HostArray>,
    outputs?: readonly string[],
  ): Promise<Map<string, HostArray>>;
  release(): Promise<void>;
}

type Provider = "cpu" | "cuda" | "dml" | "webgpu";

function firstLine(error: unknown): string {
  return String((error as Error).message).split("\n")[0];
}

function loadRuntime(): typeof ort | { readonly fault: string } {
  try {
    return module.require(packageName);
  } catch (error) {
    const cause = firstLine(error);
    const isMissing = cause.includes(`Cannot find module '${packageName}'`);
    return {
      fault: `${packageName} ${isMissing ? "is not installed" : `does not load: ${cause}`}`,
    };
  }
}

/** Why ONNX files cannot be run here, or undefined if they can. */
export function whyNoRuntime(): string | undefined {
  const runtime = loadRuntime();
  return "fault" in runtime ? runtime.fault : undefined;
}

const providerNames = { cpu: "CPU", cuda: "CUDA", dml: "DirectML", webgpu: "WebGPU" };

let adapterProbe: Finding | undefined;

/** ONNX Runtime does not tell which adapter it takes, so our own back end is asked. */
function hasHardwareAdapter(): boolean {
  if (!mayHaveAdapter()) return false;
  return (adapterProbe ??= probe("webgpu")).adapter?.software === false;
}

/** In the order in which they are tried. */
function* providersFor(device: string): Generator<Provider> {
  const wantsGpu = device === "auto" || device === "gpu";
  if (wantsGpu) yield process.platform === "win32" ? "dml" : "cuda";
  if (device === "webgpu" || (device === "gpu" && hasHardwareAdapter())) yield "webgpu";
  else if (device !== "gpu") yield "cpu";
}

/** Throws an error that names `file`, if there is none. */
export function runtimeFor(file: string): typeof ort {
  const runtime = loadRuntime();
  if (!("fault" in runtime)) return runtime;
  const message = `running it needs ONNX Runtime, and ${runtime.fault}.`;
  throw new InputError({ position: { file }, message, hint: runtimeHint });
}

/** `file` is the model's path, or with `bytes` only its name in messages. */
export async function openSession(
  file: string,
  { device = "auto", threads, bytes }: SessionOptions & { readonly bytes?: Uint8Array } = {},
): Promise<Session> {
  const runtime = runtimeFor(file);
  // TF32 keeps 10 bits of each factor, which is far outside any tolerance.
  process.env.NVIDIA_TF32_OVERRIDE = "0";
  runtime.env.logLevel = "fatal";
  let cause = "";
  for (const provider of providersFor(device)) {
    const options: ort.InferenceSession.SessionOptions = {
      executionProviders: [provider],
      intraOpNumThreads: threads ?? Number(process.env.MIGRATE_ONNX_THREADS ?? 0),
      logSeverityLevel: 4,
    };
    try {
      const session = await (bytes
        ? runtime.InferenceSession.create(bytes, options)
        : runtime.InferenceSession.create(file, options));
      return wrapSession(runtime, session, provider, file);
    } catch (error) {
      cause = firstLine(error);
    }
  }
  if (device !== "gpu" && device !== "webgpu")
    throw new InputError({ position: { file }, message: `ONNX Runtime cannot load it: ${cause}` });
  // A file that the CPU cannot load either is at fault itself.
  await (await openSession(file, { device: "cpu", threads, bytes })).release();
  throw new DeviceError(
    `No GPU can be used by ONNX Runtime: ${cause}\n  docs/onnx-decoding.md says what its GPU providers need.`,
  );
}

function wrapSession(
  runtime: typeof ort,
  session: ort.InferenceSession,
  provider: Provider,
  file: string,
): Session {
  const { inputNames, outputNames } = session;
  return {
    inputNames,
    outputNames,
    description: `ONNX Runtime, ${providerNames[provider]}`,
    isOnGpu: provider === "webgpu" ? hasHardwareAdapter() : provider !== "cpu",
    async run(inputs, wanted = outputNames) {
      try {
        const feeds = [...inputs]
          .filter(([name]) => inputNames.includes(name))
          .map(([name, { dtype, values, shape }]) => [
            name,
            new runtime.Tensor(dtype, values, shape),
          ]);
        const results = await session.run(Object.fromEntries(feeds), wanted);
        return new Map(
          wanted.map((name) => {
            const { type, dims, data } = results[name];
            return [name, { dtype: type, shape: [...dims], values: data } as HostArray];
          }),
        );
      } catch (error) {
        const message = `ONNX Runtime failed to run it: ${firstLine(error)}`;
        throw new InputError({ position: { file }, message });
      }
    },
    release: () => session.release(),
  };
}
