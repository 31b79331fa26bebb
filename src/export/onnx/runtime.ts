// Runs ONNX files in ONNX Runtime, which is an optional package. Node only.
import type * as ort from "onnxruntime-node";
import { DeviceError } from "../../backend/device-error";
import { InputError } from "../../support/problems";
import type { HostArray } from "../../weights/host-array";

const packageName = "onnxruntime-node";

export const runtimeHint = `Install it with: npm install ${packageName}`;

/** The graphs of one export also hand each other int64 values, which no model computes with. */
export type RuntimeArray =
  HostArray | { readonly dtype: "int64"; readonly shape: number[]; readonly values: BigInt64Array };

export interface SessionOptions {
  /** As `--device` gives it. */
  readonly device?: string;
  /** By default, one for each core. */
  readonly threads?: number;
}

export interface Session {
  readonly inputNames: readonly string[];
  readonly outputNames: readonly string[];
  readonly provider: Provider;
  /** Inputs that the graph lacks are passed over. By default it gives all outputs. */
  run(
    inputs: ReadonlyMap<string, RuntimeArray>,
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

export function describeProvider(provider: Provider): string {
  const names = { cpu: "CPU", cuda: "CUDA", dml: "DirectML", webgpu: "WebGPU" };
  return `ONNX Runtime, ${names[provider]}`;
}

/** In the order in which they are tried. */
function providersFor(device: string): Provider[] {
  const gpu = process.platform === "win32" ? "dml" : "cuda";
  if (device === "auto") return [gpu, "cpu"];
  if (device === "gpu") return [gpu];
  return [device === "webgpu" ? "webgpu" : "cpu"];
}

/** `file` is the model's path, or with `bytes` only its name in messages. */
export async function openSession(
  file: string,
  { device = "auto", threads, bytes }: SessionOptions & { readonly bytes?: Uint8Array } = {},
): Promise<Session> {
  const runtime = loadRuntime();
  if ("fault" in runtime) {
    const message = `running it needs ONNX Runtime, and ${runtime.fault}.`;
    throw new InputError({ position: { file }, message, hint: runtimeHint });
  }
  // TF32 keeps 10 bits of each factor, which is far outside any tolerance.
  process.env.NVIDIA_TF32_OVERRIDE = "0";
  runtime.env.logLevel = "fatal";
  const providers = providersFor(device);
  let cause = "";
  for (const provider of providers) {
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
  if (providers.includes("cpu"))
    throw new InputError({ position: { file }, message: `ONNX Runtime cannot load it: ${cause}` });
  // A file that the CPU cannot load either is at fault itself.
  await (await openSession(file, { device: "cpu", threads, bytes })).release();
  throw new DeviceError(
    `No GPU can be used by ONNX Runtime: ${cause}\n  docs/onnx.md says what its GPU providers need.`,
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
    provider,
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
