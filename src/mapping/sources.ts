import type { Data } from "../legacy/graph/data";
import type { Node } from "../legacy/graph/node";
import { array, constant, dimValue, length, range } from "../legacy/layers/sources/values";
import { externData, givenOrComputed, variableValue } from "../legacy/run/core-operations";
import { arithmetic, construct, nn } from "../program/build";
import type { Expression, Variable } from "../program/program";
import type { Options } from "../program/vocabulary";
import { initialOf } from "./members";
import { translation, unless } from "./translation";
import type { Translator } from "./translator";

/** The options that give a new tensor this dtype and sparse dim. */
export function typeOptions(
  to: Translator,
  { dtype, sparseDim }: Data,
): Pick<Options<"zeros">, "sparseDim" | "dtype"> {
  return {
    sparseDim: sparseDim && to.dim(sparseDim),
    dtype: unless(dtype, sparseDim ? "int32" : "float32"),
  };
}

export function constantOf(
  to: Translator,
  { facts, data }: Node<{ value: number | boolean }>,
): Expression {
  const dims = data.dims.map((dim) => to.dim(dim));
  if (typeof facts.value === "boolean") return nn("constant", facts.value, dims);
  const options = typeOptions(to, data);
  return facts.value === 0
    ? nn("zeros", dims, options)
    : nn("constant", facts.value, dims, options);
}

export const sourceTranslations = [
  translation(externData, (to, { key }) => to.inputs.get(key)),
  translation(givenOrComputed, (to, { key, x, time }) => {
    const value = arithmetic(to.inputs.get(key) as Variable, "??", to.value(x));
    if (!time) return value;
    const chosen = to.emit(value);
    to.dims.bind(time, to.emit(nn("sequenceDimOf", chosen), "time", "dim"));
    return chosen;
  }),
  translation(constant, (to, _, node) => constantOf(to, node)),
  translation(array, (to, { values }, { data }) => {
    const dims = data.dims.map((dim) => to.dim(dim));
    return nn("tensor", values, dims, typeOptions(to, data));
  }),
  translation(variableValue, (to, { variable }, { data }) => {
    const shape = data.dims.map((dim) => dim.fixedSize);
    const steps =
      String(shape) === String(variable.shape) ? [] : [{ op: "reshape", shape } as const];
    return (
      to.members.parameterOf(variable) ??
      to.module([variable], () => ({
        value: construct(
          "Parameter",
          data.dims.map((dim) => to.dim(dim)),
          { initial: unless(initialOf(variable), 0) },
        ),
        weights: { "": { variable, steps } },
        role: variable.name.match(/init(?:ial)?_(\w+)$/) ? "initial" : undefined,
      }))
    );
  }),
  translation(length, (to, { dim }) => nn("length", to.dim(dim)), { role: "length" }),
  translation(dimValue, (to, { dim }) => nn("dimValue", to.dim(dim)), { role: "size" }),
  translation(range, (to, { dim }) => nn("rangeOverDim", to.dim(dim)), { role: "position" }),
];

/** A constant as a plain number, which nn's `initial` options take too. */
export function initialOperand(to: Translator, initial: Node): Expression | number | boolean {
  return initial.is(constant) ? initial.facts.value : to.value(initial);
}
