// Lets the old graph call the nn functions that --bind names.
import type { Tensor } from "@tensorflow/tfjs-core";
import { PairedDims } from "../../bridge/paired-dims";
import type { Data } from "../../legacy/graph/data";
import type { BoundCall, ValueAxis } from "../../legacy/run/options";
import * as nn from "../../nn";
import { aligned } from "../../nn/core/layout";
import { wrap } from "../../nn/core/primitive";
import { InputError, quote } from "../../support/problems";
import { importTypeScript, userCodeError } from "./compile";

function measured(paired: PairedDims, { dims }: Data, axes: readonly ValueAxis[]): nn.Dim[] {
  return axes.map((axis, index) => paired.measured(dims[index], axis));
}

/** Imports each file when its function is first called. */
export function boundFunctions(): (call: BoundCall) => Tensor {
  const modules = new Map<string, Record<string, unknown>>();
  return ({ name, file, layer, args, result }) => {
    const exports = modules.get(file) ?? importTypeScript(file);
    modules.set(file, exports);
    const refuse = (message: string, hint: string): never => {
      throw new InputError({ position: { file }, layer, message, hint });
    };
    const callee = exports[name];
    if (typeof callee !== "function") {
      return refuse(
        `the file exports no function ${quote(name)}`,
        "Export it under the name that --bind gives.",
      );
    }

    const bridge = new PairedDims();
    const given = args.map((arg) => {
      if (typeof arg === "number") return arg;
      const { sparseDim } = arg.data;
      return wrap(
        arg.tensor,
        measured(bridge, arg.data, arg.axes),
        sparseDim && bridge.toNew(sparseDim),
      );
    });
    const isGiven = (dim: nn.Dim): boolean =>
      given.some((arg) => typeof arg !== "number" && arg.dims.includes(dim));
    const dims = measured(bridge, result.data, result.axes);
    const newDims = dims.filter((dim) => dim !== nn.batchDim && !isGiven(dim));
    let value: unknown;
    try {
      value = (callee as (...parts: unknown[]) => unknown)(...given, ...newDims);
    } catch (error) {
      throw userCodeError(error, file, `${quote(name)} threw`);
    }

    const fits = (x: nn.Tensor): boolean =>
      x.dtype === result.data.dtype &&
      x.dims.length === dims.length &&
      dims.every((dim) => x.dims.some((own) => own.equals(dim)));
    if (value instanceof nn.Tensor && fits(value)) return aligned(value, dims);
    const found =
      value instanceof nn.Tensor ? `${value.dtype} [${value.dims.join(", ")}]` : "no tensor";
    return refuse(
      `${quote(name)} returns ${found}, not ${result.data.dtype} [${dims.join(", ")}]`,
      'Correct it, or the layer\'s "out_type".',
    );
  };
}
