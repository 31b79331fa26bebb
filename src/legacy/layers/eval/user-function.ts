// Code with no translation becomes a function that the user supplies.
import { PythonObject } from "../../../read/values";
import { quote } from "../../../support/problems";
import type { Data } from "../../graph/data";
import type { Dim } from "../../graph/dim";
import { Node } from "../../graph/node";
import type { LayerBuilder } from "../../resolve/builder";
import { operation } from "../../run/operation";
import { Tagged } from "../../run/tagged";
import type { Operand } from "../math/elementwise";

export interface UserCall {
  readonly name: string;
  readonly args: readonly { readonly name: string; readonly value: Operand }[];
  /** Why it has no translation. */
  readonly reason: string;
  readonly python?: string;
}

export interface UserFunctionFacts extends UserCall {
  /** From `--bind NAME=./file.ts`. */
  readonly file?: string;
  /** Dims of the result that no argument has. They follow the arguments. */
  readonly newDims: readonly Dim[];
}

export const userFunction = operation<UserFunctionFacts>(
  "userFunction",
  { args: "always" },
  (run, { name, args, file, reason }, node) => {
    const { callBound } = run.options;
    if (file === undefined || !callBound) {
      return run.fail(
        node,
        `the function ${quote(name)} is left to write: ${reason}`,
        `Supply it with --bind ${name}=./file.ts.`,
      );
    }
    const { dims } = node.data;
    const given = args.map(({ value }) => {
      if (!(value instanceof Node)) return value;
      const tagged = run.get(value);
      return { tensor: tagged.tensor, axes: run.describe(tagged), data: value.data };
    });
    const axes = run.describe(run.expand(Tagged.scalar(0), dims));
    return new Tagged(
      callBound({ name, file, layer: node.layer, args: given, result: { axes, data: node.data } }),
      dims,
    );
  },
);

export function callUserFunction(
  layer: LayerBuilder,
  call: UserCall,
  data: Data,
): Node<UserFunctionFacts> {
  const file = layer.scope.resolver.options.bindings?.get(call.name);
  const isGiven = (dim: Dim): boolean =>
    call.args.some(({ value }) => value instanceof Node && value.data.has(dim));
  const newDims = data.dims.filter((dim) => dim.kind !== "batch" && !isGiven(dim));
  return layer.add(userFunction, { ...call, file, newDims }, data);
}

/** The source of a function, and of the config's functions that it uses. */
export function sourceOf(object: PythonObject): string | undefined {
  const found = new Set([object]);
  for (const { scope } of found) {
    for (const value of scope.values()) if (value instanceof PythonObject) found.add(value);
  }
  const numbers = [...found].flatMap(({ scope }) =>
    [...scope].filter(([, value]) => typeof value === "number"),
  );
  const settings = [...new Map(numbers)]
    .map(([name, value]) => `${name} = ${Number(value)}`)
    .join("\n");
  const sources = [...found].flatMap(({ source }) => source?.trimEnd() ?? []);
  return [settings, ...sources].filter(Boolean).join("\n\n") || undefined;
}
