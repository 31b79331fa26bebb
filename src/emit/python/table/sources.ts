import type { Expression } from "../../../program/program";
import { attributeOf, callOf } from "../syntax";
import { quoted } from "../text";
import { type Call, type Family, literalOf, native, type Rule, supported } from "./rule";

const dim: Rule = ({ args: [name, size], print }) =>
  callOf("Dim", [size ? print(size) : "None", `name=${print(name).text}`]);

/** The keywords for nn's dtype. Without them, RETURNN would go by the Python type of the value. */
function typeKeywords({ options, keywords }: Call, plain: string | undefined): string[] {
  const dtype = options.has("sparseDim") ? "int32" : plain;
  const isImplied = options.has("dtype") || dtype === undefined;
  return [...(isImplied ? [] : [`dtype=${quoted(dtype)}`]), ...keywords()];
}

const filled =
  (callee: string): Rule =>
  (call) =>
    callOf(callee, [...call.args.map(call.print), ...typeKeywords(call, undefined)]);

function firstValue(values: Expression): Expression {
  return values.kind === "list" && values.items.length > 0 ? firstValue(values.items[0]) : values;
}

const withValues =
  (callee: string): Rule =>
  (call) => {
    const [values, dims] = call.args.map(call.print);
    const first = literalOf(firstValue(call.args[0]));
    const isPlain = typeof first === "boolean" || /^-?\d+\.\d+$/.test(values.text);
    const keywords = typeKeywords(call, isPlain ? undefined : "float32");
    return callOf(callee, [values, `dims=${dims?.text ?? "[]"}`, ...keywords]);
  };

const varianceScaling: Rule = ({ options, keywords }) => {
  // RETURNN's frontend truncates what it calls "normal".
  const isNormal = literalOf(options.get("distribution")) === "normal";
  const others = isNormal
    ? [...keywords("distribution"), 'distribution="untruncated_normal"']
    : keywords();
  return callOf("rf.init.VarianceScaling", others);
};

export const sources: Family = {
  functions: {
    FeatureDim: [dim],
    SpatialDim: [dim],
    zeros: [filled("rf.zeros")],
    ones: [filled("rf.ones")],
    constant: [withValues("rf.constant")],
    tensor: [withValues("support.tensor")],
    rangeOverDim: [native("rf.range_over_dim")],
    statePart: [
      ({ args: [state, part], print }) => attributeOf(print(state), String(literalOf(part))),
    ],
    "init.Glorot": [native("rf.init.Glorot")],
    "init.VarianceScaling": [varianceScaling],
    "init.normal": [supported("normal_init")],
    "init.uniform": [supported("uniform_init")],
    "init.orthogonal": [supported("orthogonal_init")],
  },
  classes: {
    LayerState: [{ make: ({ keywords }) => callOf("rf.State", keywords()) }],
    Parameter: [
      { make: native("rf.Parameter") },
      { make: supported("parameter"), type: "rf.Parameter" },
    ],
  },
};
