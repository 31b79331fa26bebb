import { Data } from "../../legacy/graph/data";
import type { Dim } from "../../legacy/graph/dim";
import type { Node } from "../../legacy/graph/node";
import { keyOfInput, logitsSuffix } from "../../legacy/standalone";
import { expression, method, nn, type Operand, record, variable } from "../../program/build";
import type { Expression, Variable } from "../../program/program";
import type { Holding, ResultOf } from "../../program/vocabulary";
import { Dict, DimTag, NumericArray, PairDict, PythonObject, type Value } from "../../read/values";
import { carrying } from "../carried-state";
import { importPath } from "../eval/user-function";
import { typeOptions } from "../sources";
import { translation, unless } from "../translation";
import type { Translator } from "../translator";
import { wrappedCall, wrappedValue } from "./rewrite";
import { forEachValue, type Wrapping } from "./wrapping";

/** Writes the arguments of one `nn.makeLayer`, which are needed before any tensor exists. */
class Arguments {
  private readonly texts: string[] = [];

  constructor(
    private readonly to: Translator,
    private readonly wrapping: Wrapping,
  ) {
    forEachValue(wrapping.dicts, (value) => typeof value === "string" && this.texts.push(value));
  }

  dim(dim: Dim): Expression {
    if (!dim.isDynamic) return this.to.dim(dim);
    const findsByName = this.texts.some((text) => /^s?tag(-single)?:/i.test(text));
    return this.to.dims.standIn(dim, findsByName);
  }

  dims({ dims }: Data): Expression[] {
    return dims.map((dim) => this.dim(dim));
  }

  value(value: Value): Operand {
    if (value instanceof DimTag) return this.dim(this.wrapping.tags.get(value) as Dim);
    if (value instanceof Dict)
      return record([...value].map(([key, part]) => [key, this.value(part)]));
    if (value instanceof PairDict)
      return { $dict: value.pairs.map((pair) => this.value([...pair])) };
    if (value instanceof PythonObject) return { $python: value.name };
    if (value instanceof NumericArray)
      return { $array: nested(value.values, value.shape), dtype: value.dtype };
    return Array.isArray(value) ? value.map((part) => this.value(part)) : value;
  }

  makeLayer(): Expression & Holding<ResultOf<"makeLayer">> {
    const { to } = this;
    const { dicts, inputs, outputs, unit } = this.wrapping;
    const [name, dict] = [...dicts][dicts.size - 1];
    const mentioned = (word: string): boolean => this.texts.some((text) => text.includes(word));
    const bound = [...(to.graph.options.bindings ?? [])];
    const pythonNames: string[] = [];
    forEachValue(dicts, (value) => value instanceof PythonObject && pythonNames.push(value.name));
    const identity = bound.filter(
      ([key, target]) => target === "identity" && (mentioned(key) || pythonNames.includes(key)),
    );
    const classes = (to.graph.options.layerClasses ?? []).filter((one) =>
      this.texts.includes(one.name),
    );
    const ifAny = <T>(
      items: readonly T[],
      make: (items: readonly T[]) => Operand,
    ): Expression | undefined => (items.length > 0 ? expression(make(items)) : undefined);
    const options = {
      name,
      inputs: record([...inputs].map(([key, layer]) => [key, this.input(layer.data)])),
      outDims: this.dims(outputs[0].data),
      outputs: ifAny(outputs.slice(1), (rest) =>
        record(
          rest.map(({ layer, data, isLogits }) => [
            layer.path.slice(unit.prefix.length) + (isLogits ? logitsSuffix : ""),
            this.dims(data),
          ]),
        ),
      ),
      beside: ifAny([...dicts].slice(0, -1), (others) => this.value(new Dict(others))),
      behaviorVersion: unless(to.graph.behaviorVersion, 0),
      identity: ifAny(identity, (entries) => entries.map(([key]) => key)),
      classes: ifAny(classes, (used) => used.map((one) => this.importClass(one.name))),
    };
    return nn("makeLayer", expression(this.value(dict)), options);
  }

  private input(data: Data): Operand {
    const usual = new Data({ dims: data.dims, sparseDim: data.sparseDim });
    const role = (key: "time" | "feature"): Operand | undefined => {
      const dim = data[key];
      return dim === usual[key] ? undefined : dim ? this.dim(dim) : null;
    };
    return {
      dims: this.dims(data),
      ...typeOptions(this.to, data),
      time: role("time"),
      feature: role("feature"),
    };
  }

  private importClass(name: string): Variable {
    const { functions, graph, options } = this.to;
    const known = functions.find(
      ({ implementation }) => implementation.kind === "import" && implementation.name === name,
    );
    if (known) return known.variable;
    const path = importPath(graph.options.bindings?.get(name) ?? "", options.outputPath);
    const imported = variable("function", name);
    functions.push({
      variable: imported,
      parameters: [],
      implementation: { kind: "import", path, name },
    });
    return imported;
  }
}

function nested(values: readonly number[], [size, ...rest]: readonly number[]): Operand {
  if (size === undefined) return values[0];
  const step = values.length / size;
  return Array.from({ length: size }, (_, index) =>
    nested(values.slice(index * step, (index + 1) * step), rest),
  );
}

const results = new WeakMap<Node, readonly Variable[]>();

export const wrapTranslations = [
  translation(
    wrappedCall,
    (to, facts, node) => {
      const wrapping = facts.wrapping();
      const { inputs, outputs, searched, variables } = wrapping;
      const written = new Arguments(to, wrapping);
      const module = to.members.module(node.layer, `wrapped ${node.layer}`, () => ({
        libraryType: "LegacyLayer",
        value: written.makeLayer(),
        weights: variables,
      }));
      const given = record(
        [...inputs].map(([name, layer]) => [
          name,
          name === searched ? to.inputs.get(keyOfInput(name)) : to.value(layer.node),
        ]),
      );
      const ambiguous = [...inputs.values()].flatMap(({ data }) =>
        data.dynamicDims.length > 1 ? data.dynamicDims : [],
      );
      const pairs = [...new Set(ambiguous)].map((dim) => [written.dim(dim), to.dim(dim)] as const);
      const values = outputs.map(({ layer, isLogits }) =>
        variable("tensor", layer.path, isLogits ? "logits" : undefined),
      );
      const dims = pairs.length ? pairs : undefined;
      if (facts.keepsState) {
        carrying(to, node.layer, undefined, (state) => {
          const next = variable("state", node.layer, "state");
          to.add([next, ...values], method(module, "forwardWithState", state, given, dims));
          return [undefined, next];
        });
      } else if (values.length > 1) to.add(values, method(module, "forwardAll", given, dims));
      else to.add(values[0], method(module, "forward", given, dims));
      for (const dim of outputs.flatMap(({ data }) => data.dynamicDims)) {
        if (!to.dims.isKnown(dim)) to.dims.bind(dim, expression(written.dim(dim)));
      }
      results.set(node, values);
      return undefined;
    },
    { pinned: true },
  ),

  translation(
    wrappedValue,
    (_, { call, position, needsLog }) => {
      const value = results.get(call)?.[position] as Variable;
      // Logits only ever go through a softmax again, which cannot tell them from log probabilities.
      return needsLog ? nn("safeLog", value) : value;
    },
    { pinned: true },
  ),
];
