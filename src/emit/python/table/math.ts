import type { Expression } from "../../../program/program";
import { calledName, constant } from "../../../program/walk";
import { callOf, infix, type Operator, prefix } from "../syntax";
import { pythonName, quoted } from "../text";
import { type Call, type Family, literalOf, native, type Rule, without } from "./rule";

const unary = (
  "abs ceil cos elu exp expm1 floor gelu log log1p logSigmoid reciprocal relu round rsqrt selu " +
  "sigmoid sin sqrt square swish tanh isFinite cast"
).split(" ");

const operators = {
  add: "+",
  sub: "-",
  mul: "*",
  div: "/",
  floorDiv: "//",
  mod: "%",
  pow: "**",
  eq: "==",
  ne: "!=",
  lt: "<",
  le: "<=",
  gt: ">",
  ge: ">=",
  and: "&",
  or: "|",
} as const satisfies Record<string, Operator>;

/** Their names in `rf.combine_bc`, where those are not the operators. */
const kinds: Partial<Record<string, string>> = { "&": "logical_and", "|": "logical_or" };

/** For operands that broadcast both ways or differ in dtype. */
function general(kind: string): Rule {
  return ({ args: [left, right], has, print }) => {
    const callee = /^[=!<>]/.test(kind) ? "rf.compare_bc" : "rf.combine_bc";
    const isOwn = has("mixesTypes") || kind === "**";
    const spelled = quoted(isOwn ? kind : (kinds[kind] ?? kind));
    return callOf(isOwn ? "support.combine" : callee, [print(left), spelled, print(right)]);
  };
}

/** The number and the tensor of `x.neg().add(1)`, which is how nn spells `1 - x`. */
function subtraction([left, right]: readonly Expression[]): [Expression, Expression] | undefined {
  const isNegated = left.kind === "call" && calledName(left) === "neg";
  // RETURNN takes `0 - x` for `x`.
  if (!isNegated || left.callee.kind !== "property" || !literalOf(right)) return undefined;
  return [right, left.callee.owner];
}

function operation(operator: Operator): Rule {
  return ({ args, has, print }) => {
    if (has("broadcasts") || has("mixesTypes")) return undefined;
    // RETURNN takes `x ** -1` for `-x`.
    if (operator === "**" && (literalOf(args[1]) ?? -1) === -1) return undefined;
    const amount = literalOf(args[1]);
    if (operator === "+" && typeof amount === "number" && amount < 0)
      return infix(print(args[0]), "-", print(constant(-amount)));
    const swapped = operator === "+" ? subtraction(args) : undefined;
    const [left, right] = (swapped ?? args).map(print);
    return infix(left, swapped ? "-" : operator, right);
  };
}

const binary = (name: string, kind: string): Rule[] => [
  native(`rf.${name}`, { unless: ["broadcasts", "mixesTypes"] }),
  general(kind),
];

const reductions: Partial<Record<string, string>> = {
  sum: "sum",
  mean: "mean",
  max: "max",
  min: "min",
  logSumExp: "logsumexp",
  argMax: "argmax",
  argMin: "argmin",
};

const hasOneAxis = ({ options }: Call): boolean => options.get("axis")?.kind !== "list";

const reduction: Rule = (call) => {
  const mode = reductions[String(literalOf(call.options.get("mode")))];
  const how = { keywords: { axis: "axis" }, when: hasOneAxis };
  const rule = native(`rf.reduce_${mode}`, { ...how, unless: ["dynamic", "mixesTypes"] });
  return mode === undefined ? undefined : rule(without(call, "mode"));
};

const normalising = { keywords: { axis: "axis", maskPadding: "use_mask" }, needs: ["axis"] };

export const math: Family = {
  functions: {
    ...Object.fromEntries(
      unary.map((name) => [name, [native(`rf.${pythonName(name).replace("1_p", "1p")}`)]]),
    ),
    ...Object.fromEntries(
      Object.entries(operators).map(([name, sign]) => [name, [operation(sign), general(sign)]]),
    ),
    neg: [({ args, print }) => prefix("-", print(args[0]))],
    not: [({ args, print }) => prefix("~", print(args[0]))],
    isInf: [native("rf.is_infinite")],
    isNaN: [native("support.is_nan")],
    maximum: binary("maximum", "maximum"),
    minimum: binary("minimum", "minimum"),
    squaredDifference: binary("squared_difference", "squared_difference"),
    logAddExp: binary("log_add_exp", "logaddexp"),
    where: [native("rf.where", { unless: ["broadcasts", "mixesTypes"] })],
    reduce: [reduction],
    softmax: [native("rf.softmax", normalising)],
    logSoftmax: [native("rf.log_softmax", normalising)],
    dot: [
      native("rf.matmul", {
        keywords: { reduce: "reduce", maskPadding: "use_mask" },
        unless: ["mixesTypes"],
        when: ({ has, options }) =>
          !has("dynamic") || literalOf(options.get("maskPadding")) === false,
      }),
    ],
  },
};
