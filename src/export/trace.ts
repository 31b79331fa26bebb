// Runs a model on made-up inputs, and gives the layers that its outputs and losses need.
import * as nn from "../nn";
import { allocate, product } from "../nn/core/host";
import { intercepting } from "../nn/core/intercept";
import { interceptorFor } from "./intercept";
import { type Layer, leavesOf, reachable } from "./layers";
import { unexportableHistory } from "./rules/loop-state";
import { isDynamic } from "./rules/rule";
import { Refusal, Tracer, type TraceSettings } from "./tracer";

export type Forward = (inputs: Record<string, nn.Tensor | nn.SearchFunc>) => unknown;

export interface Run extends TraceSettings {
  /** The length of each sequence of the batch. */
  readonly lengths: readonly number[];
  readonly mode: "scoring" | "training" | "search";
}

export interface Trace {
  readonly tracer: Tracer;
  readonly outputs: Map<string, Layer>;
  readonly losses: Map<string, Layer>;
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

function traceOnce(forward: Forward, run: Run): Trace {
  const tracer = new Tracer(run);
  const inputs = Object.entries(run.externData).map(([key, spec]) => {
    if (run.mode === "search" && Object.hasOwn(run.searches, key)) return [key, run.searches[key]];
    return [key, tracer.bind(madeUpInput(spec, run.lengths), tracer.add("data", { key }))];
  });
  const compute = (): Map<string, Layer> => {
    const result = intercepting(interceptorFor(tracer), () => forward(Object.fromEntries(inputs)));
    const named = Object.entries(result instanceof nn.Tensor ? { output: result } : (result ?? {}));
    return new Map(
      named.flatMap(([name, x]) => (x instanceof nn.Tensor ? [[name, tracer.layerOf(x)]] : [])),
    );
  };
  const outputs = run.mode === "training" ? nn.training(compute) : compute();
  return { tracer, outputs, losses: run.mode === "search" ? new Map() : tracer.losses };
}

export function layersOf({ outputs, losses }: Trace): Layer[] {
  return reachable([...outputs.values(), ...losses.values()]).sort((a, b) => a.id - b.id);
}

/** A layer cannot stand for a module whose parameters are shared, or whose inner state is read. */
function findUnfit(layers: readonly Layer[]): Layer[] {
  const owners = new Map<nn.Parameter, Layer[]>();
  for (const layer of layers) {
    for (const parameter of layer.variables?.flatMap(({ parameters }) => parameters) ?? []) {
      owners.set(parameter, [...(owners.get(parameter) ?? []), layer]);
    }
  }
  const sharing = [...owners.values()].filter(({ length }) => length > 1).flat();
  return [...sharing, ...layers].filter(
    (layer, at) => layer.kind === "hidden" || (at < sharing.length && layer.kind !== "variable"),
  );
}

/** RETURNN names the dim of a loop that finds its own end, unless another layer needs a name. */
function dropUnreadAxes(layers: readonly Layer[]): void {
  for (const loop of layers.filter(({ options }) => options.unit && "include_eos" in options)) {
    const { axis, max_seq_len, max_seq_len_via } = loop.options;
    const mentions = (layer: Layer): boolean =>
      layer !== loop &&
      leavesOf(layer.options).some((leaf) => leaf instanceof nn.Dim && isBuiltOn(leaf));
    const isBuiltOn = (dim: nn.Dim): boolean =>
      dim === axis || (dim.derivation?.parts.some(isBuiltOn) ?? false);
    if ((max_seq_len ?? max_seq_len_via) !== undefined && !layers.some(mentions))
      loop.options.axis = undefined;
  }
}

/** Traces again for as long as further modules turn out to need exporting piece by piece. */
export function trace(forward: Forward, run: Run): Trace {
  for (;;) {
    const known = run.unfolded.size;
    const result = traceOnce(forward, run);
    const layers = layersOf(result);
    const unfit = findUnfit(layers);
    for (const { module } of unfit) if (module) run.unfolded.add(module);
    if (run.unfolded.size > known) continue;
    if (unfit.length === 0) {
      dropUnreadAxes(layers);
      return result;
    }
    const [{ kind, origin, refusal: own }] = unfit;
    if (own) throw own;
    const refusal =
      kind === "hidden"
        ? unexportableHistory()
        : new Refusal("a BatchNorm that is called twice, or whose parameters are shared,");
    throw Object.assign(refusal, { stack: origin?.stack });
  }
}
