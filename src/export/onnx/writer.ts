// Writes the calls of a trace into a graph, each by its rule.
import * as nn from "../../nn";
import { intercepting } from "../../nn/core/intercept";
import { tensorsIn } from "../../nn/core/scope";
import { matchDims } from "../../nn/core/tensor";
import type { Call, FunctionCall, ModuleCall, Place, PrimitiveCall } from "../trace/calls";
import type { Recorder } from "../trace/recorder";
import { Refusal } from "../trace/refusal";
import { type Binding, Extents } from "./extents";
import { type Elements, Graph, type Port } from "./graph";
import type { Rules } from "./rules/rule";
import { type Builder, castTo, type Value, withDims } from "./values";

export function valuesOf(x: nn.Tensor): Elements {
  return intercepting(undefined, () => x.hostValues());
}

function resultsOf(call: Call): readonly nn.Tensor[] {
  if (call.kind === "primitive") return call.outputs;
  if (call.kind === "loop") return [...call.stacked.values(), ...call.last.values()];
  if (call.kind === "cond") return [...call.results.values()];
  if (call.kind === "history")
    return [...call.growing.map(([, frames]) => frames), ...tensorsIn(call.state)];
  return "result" in call ? [...tensorsIn(call.result)] : [];
}

export class Writer implements Builder {
  readonly graph = new Graph();
  readonly extents = new Extents(this.graph);
  /** The functions of nn whose bodies are being written, outermost first. */
  readonly functions: string[] = [];
  readonly #values = new Map<nn.Tensor, { value: Value; lent: readonly Binding[] }>();
  /** Those whose stack is already that of the model's line. */
  readonly #placed = new WeakSet<Refusal>();
  readonly #dims = new WeakMap<Port, readonly nn.Dim[]>();
  #lowering = 0;

  constructor(
    readonly recorder: Recorder,
    readonly parameterNames: ReadonlyMap<nn.Parameter, string>,
    readonly rules: Rules,
  ) {}

  valueOf(x: nn.Tensor): Value {
    const known = this.#values.get(x);
    if (!known) return this.#constant(x);
    for (const binding of known.lent) this.extents.restore(binding);
    return known.value;
  }

  /** From now on `value` stands for `x`. It gets the dtype of `x`, and the dims that it lacks. */
  assign(x: nn.Tensor, given: Value): void {
    const value = withDims(this, castTo(this, given, x.dtype), x.dims);
    if (value.dims.length !== x.dims.length)
      throw new Error(`${x} was written with the dims [${value.dims.join(", ")}]`);
    // The tensor's own dims have the priorities that tell the two of a square matrix apart.
    const dims = matchDims(value.dims, x.dims).map((axis) => x.dims[axis]);
    this.#values.set(x, { value: { ...value, dims }, lent: this.extents.lentTo(dims) });
    this.#dims.set(value.port, dims);
  }

  /** If the port has stood for a tensor. */
  dimsOf(port: Port): readonly nn.Dim[] | undefined {
    return this.#dims.get(port);
  }

  /** Writes the calls of nn that `compute` makes, at the place of the call that is being written. */
  lower<T>(compute: () => T): T {
    this.#lowering++;
    try {
      return this.recorder.streaming((call) => this.write([call]), compute);
    } finally {
      this.#lowering--;
    }
  }

  /** What a rule refuses is kept in the call's results, and thrown only if a file needs them. */
  write(calls: readonly Call[]): void {
    const { graph, recorder } = this;
    const [outer, outerPath, depth] = [graph.place, recorder.modulePath, this.functions.length];
    for (const call of calls) {
      const origin = (this.#lowering > 0 && outer?.origin) || call.origin;
      const place = (graph.place = { modulePath: call.modulePath, origin });
      recorder.modulePath = call.modulePath;
      try {
        this.#dispatch(call);
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        this.#defer(error, call, place);
      } finally {
        [graph.place, recorder.modulePath, this.functions.length] = [outer, outerPath, depth];
      }
    }
  }

  #defer(refusal: Refusal, call: Call, { origin, modulePath }: Place): void {
    const { graph, extents } = this;
    if (!this.#placed.has(refusal)) Object.assign(refusal, { stack: origin.stack, modulePath });
    this.#placed.add(refusal);
    const results = resultsOf(call);
    // A call with no result acts on the one around it.
    if (results.length === 0 && call.kind !== "primitive") throw refusal;
    for (const x of results) {
      for (const dim of x.dims.filter((own) => !extents.isKnown(own)))
        extents.define(dim, { size: () => graph.refused(refusal, "int64") });
      const value = { port: graph.refused(refusal, x.dtype), dims: x.dims };
      this.#values.set(x, { value, lent: [] });
    }
  }

  #dispatch(call: Call): void {
    if (call.kind === "primitive") return this.#primitive(call);
    if (call.kind === "function") return this.#function(call);
    if (call.kind === "module") return this.#module(call);
    const rule = this.rules.calls[call.kind] as ((writer: Writer, call: Call) => void) | undefined;
    if (!rule) throw new Refusal(`nn's ${call.kind}`);
    rule(this, call);
  }

  #primitive({ name, inputs, options, outputs }: PrimitiveCall): void {
    const rule = this.rules.primitives.get(name);
    if (!rule) {
      const [outermost = name] = this.functions;
      const what = outermost === name ? `nn.${name}` : `nn.${outermost} (its ${name})`;
      throw new Refusal(what, "ONNX has no operator for it. --outputs picks other outputs.");
    }
    for (const x of [...inputs, ...outputs]) x.bindDims();
    const from = inputs.map((x) => this.valueOf(x));
    const written = [rule({ writer: this, inputs, from, options, outputs })].flat();
    outputs.forEach((y, at) => {
      const result = written[at];
      this.assign(y, result instanceof nn.Tensor ? this.valueOf(result) : result);
    });
  }

  #function(call: FunctionCall): void {
    for (const x of call.inputs) if (this.#values.has(x)) this.valueOf(x);
    this.functions.push(call.name);
    if (!this.rules.functions.get(call.name)?.(this, call)) this.write(call.body);
  }

  #module(call: ModuleCall): void {
    const rule = this.rules.modules.get(call.module.constructor);
    if (!rule?.(this, call.module as never, call)) this.write(call.body ?? []);
  }

  #constant(x: nn.Tensor): Value {
    if (this.recorder.hasMade(x)) {
      const hint = "Return it from the loop, branch or module that computes it.";
      throw new Refusal(`${x}, which is used outside the code that made it,`, hint);
    }
    const dynamic = x.dims.find((dim) => !dim.isStatic);
    if (dynamic) {
      const hint = "Compute it from nn.rangeOverDim, nn.length or nn.constant.";
      throw new Refusal(`a tensor of JavaScript values along the dynamic dim ${dynamic}`, hint);
    }
    const name = x instanceof nn.Parameter ? this.parameterNames.get(x) : undefined;
    const copy = name === undefined ? valuesOf(x).slice() : undefined;
    const read = (): Elements => copy ?? valuesOf(x);
    return {
      port: this.graph.constant({ name, type: x.dtype, shape: x.shape, read }),
      dims: x.dims,
    };
  }
}
