/** What is known of each tensor of a flat program. Where nothing is, the general form is printed. */
import { isBaseDim } from "../../program/dims";
import type { Expression, FlatProgram, TensorType, Variable } from "../../program/program";
import { calledName, uses, variableOf } from "../../program/walk";

export interface Facts {
  readonly dtype?: string;
  /** Dims that it surely has, and dims beyond which it has none. */
  readonly atLeast: readonly string[];
  readonly atMost?: readonly string[];
  /** Its only static dim. */
  readonly feature?: Variable;
  /** RETURNN knows that dim as its `feature_dim`. */
  readonly isFeatured?: boolean;
  /** The dim that RETURNN knows as its `sparse_dim`. */
  readonly labels?: Variable;
  /** In a search it may have a beam too. */
  readonly isSearched?: boolean;
  /** It is a plain number. */
  readonly isNumber?: boolean;
}

const names = (list: string): ReadonlySet<string> => new Set(list.trim().split(/\s+/));

/** They keep the dims, the feature dim and a float's dtype. */
const valueWise = names(`
  abs ceil cos elu erf exp expm1 floor gelu leakyRelu log log1p logSigmoid reciprocal relu relu6 round
  rsqrt safeExp safeLog selu sigmoid sign sin softplus softsign sqrt square swish tan tanh neg
  dropout softmax logSoftmax stopGradient scaleGradient clip cumsum
`);
export const comparisons = names("eq ne lt le gt ge and or");
export const arithmetic = names(
  "add sub mul div floorDiv mod pow maximum minimum squaredDifference logAddExp",
);
const keepingFloats = names(`
  reduce dot gather squeeze expandDim splitDims replaceDim maskPadding concatFeatures shift reverse
`);
const keepingLabels = names("unstack shiftRight decide replaceDim stopGradient where");
const makingLabels = names("choice zeros constant setSparseDim");
const featuring = /^(Linear|Embedding|LSTM|ZoneoutLSTM|GRU|concatFeatures)$/;
const searching = names("choice forceChoice previousLabel");

/** The receiver of a method, and then the arguments. */
export function operandsOf({ callee, args }: Extract<Expression, { args: unknown }>): Expression[] {
  const owner = callee.kind === "property" ? callee.owner : undefined;
  const isValue = owner && !["member", "loop"].includes(variableOf(owner)?.type ?? "");
  const isParameter = owner && callee.kind === "property" && !callee.name.startsWith("forward");
  return isValue || (isParameter && variableOf(owner)?.type === "member")
    ? [owner, ...args]
    : [...args];
}

export class FactTable {
  private readonly types: ReadonlyMap<Variable, TensorType>;
  private readonly known = new Map<Variable, Facts>();
  private readonly dims: ReadonlyMap<Variable, Expression>;
  private readonly members: ReadonlyMap<Variable, Expression>;

  constructor({ tensorTypes, dims, members, inputs }: FlatProgram) {
    this.types = new Map(tensorTypes);
    this.dims = new Map(dims.map(({ variable, value }) => [variable, value]));
    this.members = new Map(members.map(({ variable, value }) => [variable, value]));
    for (const { variable } of inputs)
      this.learn(variable, { atLeast: [], labels: this.types.get(variable)?.sparseDim });
  }

  /** What the mapping says of the variable goes before what follows from its value. */
  learn(variable: Variable, derived: Facts, makesLabels = false): void {
    const type = this.types.get(variable);
    if (!type) return void this.known.set(variable, derived);
    const hasOneStatic = type.dims.filter((dim) => dim.startsWith("static")).length === 1;
    this.known.set(variable, {
      dtype: type.dtype,
      atLeast: type.dims,
      atMost: type.dims,
      feature: hasOneStatic ? type.staticDims[0] : undefined,
      isFeatured: hasOneStatic && derived.isFeatured,
      labels: makesLabels ? type.sparseDim : derived.labels,
      isSearched: derived.isSearched,
    });
  }

  assign(target: Variable, value: Expression): void {
    this.learn(target, this.of(value), makingLabels.has(calledName(value) ?? ""));
  }

  /** The `new` of the member whose method is called. */
  moduleOf(call: Expression): Expression | undefined {
    const callee = call.kind === "call" ? call.callee : undefined;
    return callee?.kind === "property" ? this.members.get(variableOf(callee.owner)!) : undefined;
  }

  isSearched(variable: Variable): boolean {
    return this.known.get(variable)?.isSearched ?? false;
  }

  isStatic(dim: Expression): boolean {
    if (dim.kind === "list") return dim.items.every((item) => this.isStatic(item));
    if (dim.kind === "variable") {
      const value = this.dims.get(dim.variable);
      return value !== undefined && this.isStatic(value);
    }
    if (dim.kind !== "call") return dim.kind === "literal" || dim.kind === "record";
    if (isBaseDim(dim)) return dim.args.length > 1;
    return operandsOf(dim).every((part) => this.isStatic(part));
  }

  of(value: Expression): Facts {
    if (value.kind === "literal") {
      const isWhole = typeof value.value === "number" && Number.isInteger(value.value);
      const dtype = typeof value.value === "boolean" ? undefined : isWhole ? "int32" : "float32";
      return { atLeast: [], atMost: [], dtype, isNumber: true };
    }
    if (value.kind === "variable") {
      const { variable } = value;
      if (variable.type === "number")
        return { atLeast: [], atMost: [], dtype: "float32", isNumber: true };
      const own = this.known.has(variable) ? variable : (variable.narrows ?? variable);
      if (!this.known.has(own)) this.learn(own, { atLeast: [] });
      return this.known.get(own)!;
    }
    const name = calledName(value) ?? "";
    const isSearched =
      searching.has(name) ||
      (name !== "decide" && uses(value).some((used) => this.known.get(used)?.isSearched));
    if (value.kind === "property" && value.name === "step") return { atLeast: [], dtype: "int32" };
    if (value.kind === "property" && variableOf(value.owner)?.type === "member")
      return { atLeast: [], dtype: "float32" };
    if (value.kind !== "call") return { atLeast: [], isSearched };
    const operands = operandsOf(value).filter(({ kind }) => kind !== "record" && kind !== "lambda");
    const given = operands.map((operand) => this.of(operand));
    return { atLeast: [], ...this.ofCall(name, value, given), isSearched };
  }

  private ofCall(
    name: string,
    call: Extract<Expression, { kind: "call" }>,
    given: readonly Facts[],
  ): Partial<Facts> {
    const [first = { atLeast: [] }] = given;
    const ifFloat = first.dtype === "float32" ? first.dtype : undefined;
    const options = call.args.at(-1);
    const entries = options?.kind === "record" ? options.entries : [];
    const takesTensors = entries.some(([, part]) =>
      uses(part).some(({ type }) => type === "tensor"),
    );
    if (valueWise.has(name) && !takesTensors)
      return { ...first, dtype: ifFloat, labels: undefined };
    if (name === "cast" && options?.kind === "literal")
      return { ...first, dtype: String(options.value), labels: undefined, isFeatured: false };
    if (comparisons.has(name) || arithmetic.has(name) || name === "where") {
      const values = name === "where" ? given.slice(1) : given;
      const tensors = values.filter(({ isNumber }) => !isNumber);
      const isFloat = tensors.some(({ dtype }) => dtype === "float32");
      const isWhole =
        name !== "div" && tensors.length > 0 && values.every(({ dtype }) => dtype === "int32");
      const isBounded = given.every(({ atMost }) => atMost);
      return {
        dtype: comparisons.has(name) ? "bool" : isFloat ? "float32" : isWhole ? "int32" : undefined,
        atLeast: [...new Set(given.flatMap(({ atLeast }) => atLeast))],
        atMost: isBounded ? [...new Set(given.flatMap(({ atMost }) => atMost!))] : undefined,
        isFeatured: name !== "where" && tensors.some(({ isFeatured }) => isFeatured),
        labels: name === "where" ? tensors[0]?.labels : undefined,
      };
    }
    if (name === "dimValue") return { dtype: "int32", atMost: [] };
    if (name === "length" || name === "rangeOverDim") return { dtype: "int32" };
    const mode = entries.find(([key]) => key === "mode")?.[1];
    const isIndex = mode?.kind === "literal" && String(mode.value).startsWith("arg");
    const module = calledName(this.moduleOf(call));
    return {
      dtype: module ? "float32" : keepingFloats.has(name) && !isIndex ? ifFloat : undefined,
      atMost:
        name === "reduce" && entries.every(([, part]) => this.isStatic(part))
          ? first.atMost
          : undefined,
      isFeatured: featuring.test(module ?? name),
      labels: keepingLabels.has(name) ? first.labels : undefined,
    };
  }
}
