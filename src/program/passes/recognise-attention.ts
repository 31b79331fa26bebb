import { staticSizes } from "../dims";
import type { Assignment, Expression, FlatProgram, Statement, Variable } from "../program";
import type { FunctionName, OptionOf, Options } from "../vocabulary";
import { calledName, constant, countUses, variableOf } from "../walk";

interface Call<Name extends FunctionName> {
  readonly operands: readonly Expression[];
  readonly options: ReadonlyMap<OptionOf<Name>, Expression>;
}

/** Turns dot, scale, softmax, dropout and dot into `dotAttention`, if nothing reads in between. */
export function recogniseAttention<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  const useCounts = countUses([...flat.body, flat.result]);
  const sizes = staticSizes(flat.dims);
  const recognise = (body: readonly Statement[]): Statement[] => {
    const matcher = new Matcher(sizes);
    return body.map((statement) => {
      if (statement.kind === "loop") return { ...statement, body: recognise(statement.body) };
      if (statement.kind !== "assign" || !("type" in statement.target)) return statement;
      const done = { ...statement, value: matcher.attention(statement.value) ?? statement.value };
      if (useCounts.get(statement.target) === 1) matcher.offer(statement.target, done);
      return done;
    });
  };
  return { ...flat, body: recognise(flat.body) };
}

class Matcher {
  private readonly values = new Map<Variable | undefined, Expression>();

  constructor(private readonly sizes: ReadonlyMap<Variable | undefined, number>) {}

  /** Lets a match look through this variable. What it then no longer needs is dead code. */
  offer(variable: Variable, { value, comment }: Assignment): void {
    if (!comment) this.values.set(variable, value);
  }

  attention(value: Expression): Expression | undefined {
    const sum = calledName(value) === "dot" && this.call(value, "dot", ["reduce", "maskPadding"]);
    if (!sum) return undefined;
    const [left, right] = sum.operands;
    const axis = sum.options.get("reduce");
    return this.weighted(left, right, axis) ?? this.weighted(right, left, axis);
  }

  private weighted(
    weights: Expression,
    values: Expression,
    axis?: Expression,
  ): Expression | undefined {
    // The old net's energies may have a feature axis of size 1, which the weights lose again.
    const squeezed = this.call(weights, "squeeze", ["axis"]);
    weights = squeezed?.operands[0] ?? weights;
    const dropout = this.call(weights, "dropout", ["rate", "axis", "perStep"]);
    const softmax = this.call(dropout?.operands[0] ?? weights, "softmax", ["axis"]);
    const over = variableOf(axis);
    if (!softmax || !over || variableOf(softmax.options.get("axis")) !== over) return undefined;
    const [energy, factor] = this.unscaled(softmax.operands[0]);
    const expanded = this.call(energy, "expandDim", ["dim"]);
    const unit = variableOf(expanded?.options.get("dim"));
    if (!expanded !== !squeezed || unit !== variableOf(squeezed?.options.get("axis")))
      return undefined;
    if (unit && (unit === over || dropout?.options.has("axis"))) return undefined;
    const product = this.call(expanded?.operands[0] ?? energy, "dot", ["reduce"]);
    const keyDim = product?.options.get("reduce");
    if (!product || keyDim?.kind !== "variable") return undefined;

    const [first, second] = product.operands;
    const isScaled = (operand: Expression): boolean => this.unscaled(operand)[1] !== undefined;
    const [keys, scaledQuery] =
      isKeys(second) || (isScaled(first) && !isScaled(second))
        ? product.operands.toReversed()
        : product.operands;
    const [query, scale = 1] =
      factor === undefined ? this.unscaled(scaledQuery) : [scaledQuery, factor];
    const usual = (this.sizes.get(keyDim.variable) ?? NaN) ** -0.5;
    const options = {
      keyDim,
      axis,
      scale: Math.fround(scale) === Math.fround(usual) ? undefined : constant(scale),
      dropout: dropout?.options.get("rate"),
      dropoutAxis: dropout?.options.get("axis"),
      dropoutPerStep: dropout?.options.get("perStep"),
    } satisfies Options<"dotAttention">;
    const entries = Object.entries(options).flatMap(([key, given]) =>
      given ? [[key, given] as const] : [],
    );
    return {
      kind: "call",
      callee: { kind: "library", name: "dotAttention" },
      args: [query, keys, values, { kind: "record", entries }],
    };
  }

  private resolve(source: Expression): Expression {
    return this.values.get(variableOf(source)) ?? source;
  }

  /** A call of this library function that has no options but the `known` ones. */
  private call<Name extends FunctionName>(
    source: Expression,
    name: Name,
    known: readonly OptionOf<Name>[],
  ): Call<Name> | undefined {
    const value = this.resolve(source);
    if (value.kind !== "call" || value.callee.kind !== "library") return undefined;
    const options = value.args.at(-1);
    if (value.callee.name !== name || options?.kind !== "record") return undefined;
    const entries = options.entries as readonly (readonly [OptionOf<Name>, Expression])[];
    if (!entries.every(([key]) => known.includes(key))) return undefined;
    return { operands: value.args.slice(0, -1), options: new Map(entries) };
  }

  private unscaled(source: Expression): [value: Expression, factor?: number] {
    const value = this.resolve(source);
    if (value.kind !== "call" || value.callee.kind !== "property") return [source];
    const [factor] = value.args;
    const isScaling = calledName(value) === "mul" && factor?.kind === "literal";
    return isScaling && typeof factor.value === "number"
      ? [value.callee.owner, factor.value]
      : [source];
  }
}

/** Only for the reader: the product is the same either way round. */
const isKeys = (operand: Expression): boolean =>
  /key|ctx|(^|[^a-z])k([^a-z]|$)/i.test(variableOf(operand)?.hint ?? "");
