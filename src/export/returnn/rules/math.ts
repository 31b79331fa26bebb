// Arithmetic. Each operation is a formula, which tidy.ts joins to others or gives a class.
import * as nn from "../../../nn";
import type { SinusoidOptions } from "../../../nn/attention/positional";
import { Code, type Layer, type Options } from "../layers";
import { pythonNumber } from "../python";
import { type Call, rule, type Rule } from "./rule";

/** The options of a layer of the kind `formula`. */
export interface Formula extends Options {
  from: Layer[];
  /** Python over `source(0)`, `source(1)` … */
  code: string;
  /** How tightly its outermost operator binds; see `operators`. */
  precedence: number;
  /** The class and options that say the same, while the formula is one operation. */
  plain?: [kind: string, options: Options];
  isAllFloat: boolean;
  broadcastsAll: boolean;
  outType?: Options;
}

export const callPrecedence = 3;

type Constant = number | boolean | undefined;

/** The operator and its precedence, and the `kind` of a combine layer. */
const operators: Record<string, [symbol: string, precedence: number, kind: string]> = {
  add: ["+", 1, "add"],
  sub: ["-", 1, "sub"],
  mul: ["*", 2, "mul"],
  div: ["/", 2, "truediv"],
};

const comparisons: Record<string, string> = {
  eq: "equal",
  ne: "not_equal",
  lt: "less",
  le: "less_equal",
  gt: "greater",
  ge: "greater_equal",
};

const binaryFunctions: Record<string, string> = {
  ...comparisons,
  floorDiv: "floordiv",
  mod: "floormod",
  pow: "pow",
  maximum: "maximum",
  minimum: "minimum",
  squaredDifference: "squared_difference",
  and: "logical_and",
  or: "logical_or",
};

const sameName = (module: string, names: string): [string, string][] =>
  names.split(" ").map((name) => [name, `${module}.${name}`]);

const unaryFunctions: Record<string, string> = {
  ...Object.fromEntries([
    ...sameName("tf.nn", "relu relu6 elu selu gelu swish softplus softsign"),
    ...sameName("tf", "sigmoid tanh exp sqrt square abs sign sin cos tan floor round"),
    ...sameName("tf.math", "expm1 log log1p rsqrt ceil reciprocal erf"),
  ]),
  logSigmoid: "tf.math.log_sigmoid",
  neg: "tf.negative",
  not: "tf.logical_not",
  isFinite: "tf.math.is_finite",
  isNaN: "tf.math.is_nan",
  isInf: "tf.math.is_inf",
  stopGradient: "tf.stop_gradient",
};

function literal(value: number | boolean, dtype: nn.DType): string {
  if (dtype === "bool") return value ? "True" : "False";
  const text = pythonNumber(Number(value));
  return dtype === "float32" && /^-?\d+$/.test(text) ? `${text}.0` : text;
}

/** A number as an option of a layer that works in `dtype`. */
export function scalar(value: number | boolean, dtype: nn.DType): Code {
  return new Code(literal(value, dtype));
}

function operandType(name: string, inputs: readonly nn.Tensor[], constants: Constant[]): nn.DType {
  if (name === "and" || name === "or") return "bool";
  const isWhole = (value: Constant): boolean => typeof value !== "number" || value === (value | 0);
  const isFloat = name === "div" || inputs.some(({ dtype }) => dtype === "float32");
  return isFloat || !constants.every(isWhole) ? "float32" : "int32";
}

function operands({ inputs }: Call<unknown>, constants: Constant[], dtype: nn.DType): string[] {
  let next = 0;
  return constants.map((value) => {
    if (value !== undefined) return literal(value, dtype);
    const source = `source(${next})`;
    return inputs[next++].dtype === dtype ? source : `tf.cast(${source}, tf.${dtype})`;
  });
}

function formula(
  { writer, inputs, from, outputs: [y] }: Call<unknown>,
  label: string,
  code: string,
  { precedence = callPrecedence, plain }: Partial<Pick<Formula, "precedence" | "plain">> = {},
): Layer {
  const changesType = inputs.some(({ dtype }) => dtype !== y.dtype);
  const dropsLabels = !y.sparseDim && inputs.some(({ sparseDim }) => sparseDim);
  const outType = {
    dtype: changesType ? y.dtype : undefined,
    sparse: dropsLabels ? false : undefined,
  };
  const options: Formula = {
    from,
    code,
    precedence,
    plain: (changesType || dropsLabels) && plain?.[0] !== "compare" ? undefined : plain,
    isAllFloat: !changesType && y.dtype === "float32",
    broadcastsAll: inputs.every((x) => x.dims.length < y.dims.length),
    outType: changesType || dropsLabels ? outType : undefined,
  };
  const widest = inputs.findIndex((x) => x.dims.length === y.dims.length);
  return writer.add("formula", options, { label, feature: from[widest]?.feature });
}

function binaryRule(name: string): Rule {
  return rule<{ constants: Constant[] }>((call) => {
    const { writer, inputs, options, outputs } = call;
    const { constants } = options;
    const [y] = outputs;
    if (inputs.length === 0) return nn.constant(writer.recorder.untraced(() => y.item()));
    const dtype = operandType(name, inputs, constants);
    const [a, b] = operands(call, constants, dtype);
    const isUniform = inputs.every((x) => x.dtype === dtype);
    const isPair = isUniform && inputs.length === 2;
    if (name in operators) {
      const [symbol, precedence, kind] = operators[name];
      const plain: Formula["plain"] = isPair ? ["combine", { kind }] : undefined;
      return formula(call, name, `${a} ${symbol} ${b}`, { precedence, plain });
    }
    const kind = binaryFunctions[name];
    const value = constants[1] === undefined ? undefined : scalar(constants[1], dtype);
    const compares = name in comparisons && isUniform && constants[0] === undefined;
    const plain: Formula["plain"] = compares ? ["compare", { kind, value }] : undefined;
    return formula(call, kind, `tf.math.${kind}(${a}, ${b})`, { plain });
  });
}

function unaryRule(name: string): Rule {
  return rule((call) => {
    const [[x], [y]] = [call.inputs, call.outputs];
    const isRounding = ["floor", "ceil", "round"].includes(name);
    if (isRounding && y.dtype === "int32") return nn.cast(x, "int32");
    const dtype = name.startsWith("is") ? "float32" : y.dtype;
    const activation = unaryFunctions[name].split(".").at(-1) ?? name;
    const code = `${unaryFunctions[name]}(${operands(call, [undefined], dtype)})`;
    return formula(call, activation, code, { plain: ["activation", { activation }] });
  });
}

const rulesFor = (table: object, make: (name: string) => Rule): Record<string, Rule> =>
  Object.fromEntries(Object.keys(table).map((name) => [name, make(name)]));

export const elementwiseRules: Record<string, Rule> = {
  ...rulesFor({ ...operators, ...binaryFunctions }, binaryRule),
  ...rulesFor(unaryFunctions, unaryRule),

  logAddExp: rule<{ constants: Constant[] }>(({ inputs, options }) => {
    const rest = [...inputs];
    const [a, b] = options.constants.map((value) =>
      value === undefined ? nn.cast(rest.splice(0, 1)[0], "float32") : nn.constant(Number(value)),
    );
    const gap = nn.where(a.eq(b), 0, nn.abs(a.sub(b)));
    return nn.maximum(a, b).add(nn.log1p(nn.exp(gap.neg())));
  }),

  where: rule<{ constants: Constant[] }>(({ writer, inputs, options, outputs: [y] }) => {
    const [condition, ...values] = inputs;
    const from = [writer.layerOf(nn.cast(condition, "bool"))];
    const branches = options.constants.slice(1).map((value) => {
      if (value !== undefined) return scalar(value, y.dtype);
      const x = nn.cast(values.splice(0, 1)[0], y.dtype);
      return writer.layerOf(x.sparseDim || y.sparseDim ? nn.setSparseDim(x, y.sparseDim) : x);
    });
    // A switch layer needs a source with all dims. In a loop, RETURNN may not know them in time.
    // It fails on labels.
    const suitsSwitch = writer.net.kind !== "loop" && !y.sparseDim;
    if (suitsSwitch && inputs.some((x) => x.dims.length === y.dims.length)) {
      const [whenTrue, whenFalse] = branches;
      return writer.add("switch", {
        condition: from[0],
        true_from: whenTrue,
        false_from: whenFalse,
      });
    }
    const [a, b] = branches.map((branch) =>
      branch instanceof Code ? branch.text : `source(${from.push(branch) - 1})`,
    );
    const settings = {
      from,
      eval: `tf.where(source(0), ${a}, ${b})`,
      out_type: { dtype: y.dtype, sparse_dim: y.sparseDim },
      allow_broadcast_all_sources: true,
    };
    return writer.add("eval", settings, { label: "where" });
  }),

  cast: rule((call) => {
    const [[x], [y]] = [call.inputs, call.outputs];
    if (x.dtype === y.dtype) return x;
    if (!x.sparseDim) return call.writer.add("cast", { from: call.from[0], dtype: y.dtype });
    return formula(call, "cast", `tf.cast(source(0), tf.${y.dtype})`);
  }),

  setSparseDim: rule<{ sparseDim?: nn.Dim }>(({ writer, inputs: [x], from, options }) => {
    const { sparseDim } = options;
    if (sparseDim ? x.sparseDim?.equals(sparseDim) : !x.sparseDim) return x;
    const labels = { set_sparse: sparseDim !== undefined, set_sparse_dim: sparseDim };
    return writer.add("reinterpret_data", { from: from[0], ...labels }, { label: "labels" });
  }),

  clipValuesOnly: rule<{ min: number; max: number }>((call) => {
    const [min, max] = [call.options.min, call.options.max].map((end) => literal(end, "float32"));
    return formula(call, "clip", `clip_by_value_with_identity_grad(source(0), ${min}, ${max})`);
  }),

  scaleGradient: rule<{ factor: number }>(({ writer, from, options }) =>
    writer.add("scaled_grad", { from: from[0], scale: options.factor }),
  ),

  sinusoids: rule<SinusoidOptions>(({ inputs: [positions], options: { dim, endpoint } }) => {
    const waves = Math.floor(dim.size / 2);
    const place = nn.rangeOverDim(dim);
    const decay = Math.fround(Math.log(10000) / Math.max(1, endpoint ? waves - 1 : waves));
    const rates = nn.exp(nn.cast(place.mod(Math.max(1, waves)), "float32").mul(-decay));
    const angles = rates.mul(nn.cast(positions, "float32"));
    const values = nn.where(place.lt(waves), nn.sin(angles), nn.cos(angles));
    return dim.size % 2 === 0 ? values : nn.where(place.lt(2 * waves), values, 0);
  }),
};
