// Writes a trace as the layers that its outputs and losses need.
import * as nn from "../../nn";
import type { Call, Trace } from "../trace/calls";
import type { Recorder } from "../trace/recorder";
import { Refusal } from "../trace/refusal";
import { type Layer, leavesOf, reachable } from "./layers";
import { unexportableHistory } from "./rules/loop-state";
import { writeCall } from "./write-call";
import { Writer, type WriterSettings } from "./writer";

export interface Draft {
  readonly writer: Writer;
  readonly outputs: Map<string, Layer>;
  readonly losses: Map<string, Layer>;
  readonly states: Trace["states"];
}

function writeOnce(trace: Trace, recorder: Recorder, settings: WriterSettings): Draft {
  let lowered = 0;
  const writer: Writer = new Writer(settings, recorder, (calls) => {
    for (const call of calls) writeCall(writer, call, lowered > 0);
  });
  const writeAtOnce = (call: Call): void => {
    lowered++;
    writer.write([call]);
    lowered--;
  };
  return recorder.streaming(writeAtOnce, () => {
    for (const [key, x] of trace.inputs) writer.assign(x, writer.add("data", { key }));
    writer.write(trace.calls);
    const outputs = new Map([...trace.outputs].map(([name, x]) => [name, writer.layerOf(x)]));
    return {
      writer,
      outputs,
      states: trace.states,
      losses: settings.mode === "search" ? new Map() : writer.losses,
    };
  });
}

export function layersOf({ outputs, losses }: Draft): Layer[] {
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

/** Writes again for as long as further modules turn out to need exporting piece by piece. */
export function writeTrace(trace: Trace, recorder: Recorder, settings: WriterSettings): Draft {
  for (;;) {
    const known = settings.unfolded.size;
    const result = writeOnce(trace, recorder, settings);
    const layers = layersOf(result);
    const unfit = findUnfit(layers);
    for (const { module } of unfit) if (module) settings.unfolded.add(module);
    if (settings.unfolded.size > known) continue;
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
