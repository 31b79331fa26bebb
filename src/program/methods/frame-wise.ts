import type { FunctionDefinition, Variable } from "../program";
import type { Draft } from "../shaped";
import { isBaseDim, sizeOf } from "../dims";
import type { CalledName } from "../vocabulary";
import { calledName, type Code, isOneOf, uses, variableOf, visit } from "../walk";

/** Each of these works on one frame at a time, unless it is given the time dim. */
// prettier-ignore
const operations: CalledName[] = [
  "add", "sub", "mul", "div", "floorDiv", "mod", "pow", "neg", "eq", "ne", "lt", "le", "gt", "ge",
  "and", "or", "not", "abs", "cast", "ceil", "clip", "cos", "elu", "erf", "exp", "floor", "gelu",
  "leakyRelu", "log", "log1p", "logAddExp", "logSigmoid", "maximum", "minimum", "reciprocal", "relu",
  "relu6", "round", "rsqrt", "safeExp", "safeLog", "selu", "setSparseDim", "sigmoid", "sign", "sin",
  "softplus", "softsign", "sqrt", "square", "swish", "tan", "tanh", "where", "dot", "softmax",
  "logSoftmax", "reduce", "reduceOut", "moments", "normalize", "dropout", "gating", "sinusoids",
  "concat", "concatFeatures", "expandDim", "mergeDims", "replaceDim", "split", "splitDims", "squeeze",
  "stack", "slice", "gather", "oneHot", "constant", "zeros", "ones", "stopGradient", "scaleGradient",
];

const modules: CalledName[] = ["Linear", "Embedding", "LayerNorm"];

/** Tells whether code gives each frame the same result on its own as within its sequence. */
export class FrameWise {
  readonly dynamicDims = new Set<Variable>();
  private readonly functions: ReadonlyMap<Variable | undefined, FunctionDefinition>;

  constructor({ constants, derived, functions }: Draft) {
    for (const dim of [...constants, ...derived]) {
      const isDynamic = isBaseDim(dim.value)
        ? sizeOf(dim) === undefined
        : uses(dim.value).some((used) => this.dynamicDims.has(used));
      if (isDynamic) this.dynamicDims.add(dim.variable);
    }
    this.functions = new Map(functions.map((each) => [each.variable, each]));
  }

  /** `axis` is the time dim where that is a parameter; `module` the class whose `forward` it calls. */
  holdsFor(code: Code, axis?: Variable, module?: CalledName): boolean {
    let holds = !uses(code).some((used) => used === axis || this.dynamicDims.has(used));
    visit(code, {
      after: (part) => {
        if (part.kind !== "call" && part.kind !== "new") return part;
        const name = calledName(part);
        holds &&=
          name === "forward"
            ? isOneOf(module, ...modules)
            : isOneOf(name, ...operations) || this.isFrameWiseFunction(variableOf(part.callee));
        return part;
      },
    });
    return holds;
  }

  private isFrameWiseFunction(variable: Variable | undefined): boolean {
    const { implementation } = this.functions.get(variable) ?? {};
    if (implementation?.kind !== "body") return false;
    return [...implementation.body, implementation.result].every((code) => this.holdsFor(code));
  }
}
