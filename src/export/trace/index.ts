// Runs a model on made-up inputs, and gives a writer the calls of nn that it made.
import * as nn from "../../nn";
import { allocate, product } from "../../nn/core/host";
import { intercepting } from "../../nn/core/intercept";
import type { Trace } from "./calls";
import { interceptorFor } from "./intercept";
import { plainInterceptorFor } from "./plain";
import { Recorder, type RecorderSettings } from "./recorder";

export type Forward = (inputs: Record<string, nn.Tensor | nn.SearchFunc>) => unknown;

export interface TraceSettings extends RecorderSettings {
  /** The length of each sequence of the batch. */
  readonly lengths: readonly number[];
  readonly mode: "scoring" | "training" | "search";
}

export function isDynamic(dim: nn.Dim): boolean {
  return !dim.isStatic && dim.kind !== "batch" && dim.kind !== "beam";
}

function madeUpInput(spec: nn.DataSpec, lengths: readonly number[]): nn.Tensor {
  const { dims, sparseDim, dtype = sparseDim ? "int32" : "float32" } = spec;
  const shape = dims.map((dim) =>
    dim.isStatic ? dim.size : isDynamic(dim) ? Math.max(...lengths) : lengths.length,
  );
  const ragged = dims.some((dim) => dim.equals(nn.batchDim)) ? dims.filter(isDynamic) : [];
  const values = allocate(dtype, product(shape));
  const options = {
    sparseDim,
    dtype,
    shape,
    lengths: new Map(ragged.map((dim) => [dim, lengths])),
  };
  return nn.tensor(dims.length > 0 ? values : 0, dims, options);
}

/**
 * `write` gets the finished trace while its dims still have their sizes. To say a call in simpler
 * functions of nn, it calls those within `recorder.streaming`.
 */
export function withTrace<T>(
  forward: Forward,
  settings: TraceSettings,
  write: (trace: Trace, recorder: Recorder) => T,
): T {
  const { externData, searches, lengths, mode } = settings;
  const recorder = new Recorder(settings);
  const inputs = new Map<string, nn.Tensor>();
  for (const [key, spec] of Object.entries(externData)) {
    if (mode === "search" && Object.hasOwn(searches, key)) continue;
    inputs.set(key, recorder.copy(madeUpInput(spec, lengths)));
  }
  const given = Object.keys(externData).map((key) => [key, inputs.get(key) ?? searches[key]]);
  let written: T | undefined;
  const traceAndWrite = (): void => {
    const [result, calls] = recorder.body(() => forward(Object.fromEntries(given)));
    const named = Object.entries(result instanceof nn.Tensor ? { output: result } : (result ?? {}));
    const outputs = new Map(
      named.filter((entry): entry is [string, nn.Tensor] => entry[1] instanceof nn.Tensor),
    );
    const isState = (value: unknown): boolean =>
      Object.values(value ?? {}).some((part) => part instanceof nn.LayerState);
    const states = named.flatMap(([name, value]) => (isState(value) ? name : []));
    written = write({ inputs, calls, outputs, states }, recorder);
  };
  const interceptor = (settings.plain ? plainInterceptorFor : interceptorFor)(recorder);
  const compute = (): void => nn.scope(() => intercepting(interceptor, traceAndWrite));
  if (mode === "training") nn.training(compute);
  else compute();
  return written as T;
}
