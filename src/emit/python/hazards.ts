/**
 * Marks the calls for which returnn.frontend's own function would not do. Only the flat program
 * knows the types of its tensors, so the marks travel with the calls to the printer.
 */
import type { Expression, FlatProgram, Statement, Variable } from "../../program/program";
import { allStatements, calledName, isOneOf, operationOf, reference } from "../../program/walk";
import { rewriteExpression, rewriteStatement, targets, uses, variableOf } from "../../program/walk";
import { arithmetic, comparisons, type Facts, FactTable, operandsOf } from "./facts";

export type Hazard =
  /** No operand is known to have the dims of all the others. */
  | "broadcasts"
  /** The operands are not known to have one dtype, or else not known to be floats where that counts. */
  | "mixesTypes"
  /** An operand may lack its `feature_dim`. */
  | "lacksFeature"
  /** Labels may lack the `sparse_dim` of the embedding, or of the classes in a loss. */
  | "lacksLabels"
  /** One of the dims that the options name may be dynamic. */
  | "dynamic"
  /** For a batch norm: its input may have no dynamic dim. */
  | "timeless"
  /** For a choice: its loop reads what an earlier search gave, and so goes on with that beam. */
  | "continuesSearch"
  /** For dropout: a loop runs it step by step, where one mask may have to hold for all steps. */
  | "inSteps";

type Call = Extract<Expression, { kind: "call" }>;

const takingAxis = new Set(["softmax", "logSoftmax", "gating", "split", "crossEntropy"]);
const mindingDynamic = new Set([
  "reduce",
  "dot",
  "split",
  "splitDims",
  "mergeDims",
  "expandDim",
  "squeeze",
  "normalize",
]);

function covers(whole: Facts, part: Facts): boolean {
  if (!part.atMost?.every((dim) => whole.atLeast.includes(dim))) return false;
  const isSame = whole.atMost?.length === part.atMost.length;
  return isSame || !part.isSearched || !part.atMost.includes("batch");
}

const broadcasts = (operands: readonly Facts[]): boolean =>
  operands.filter(({ atMost }) => atMost?.length !== 0).length > 1 &&
  !operands.some((whole) => operands.every((part) => part === whole || covers(whole, part)));

function mixesTypes(name: string, operands: readonly Facts[]): boolean {
  const [{ dtype } = { dtype: undefined }] = operands.filter(({ isNumber }) => !isNumber);
  if (dtype === "float32" && name !== "floorDiv")
    return operands.some((each) => !each.dtype || (!each.isNumber && each.dtype !== dtype));
  const needsFloats = ["div", "where", "reduce", "dot"].includes(name);
  return (
    !dtype || dtype === "float32" || needsFloats || operands.some((each) => each.dtype !== dtype)
  );
}

class Marker {
  private readonly facts: FactTable;
  /** The functions' bodies, with the marks of all calls so far. */
  readonly bodies = new Map<Variable, { body: readonly Statement[]; result: Expression }>();
  private readonly searchesInTraining: boolean;
  private loop?: { readonly isStepped: boolean; readonly continuesSearch: boolean };
  private isInFunction = false;

  constructor(private readonly flat: FlatProgram) {
    this.facts = new FactTable(flat);
    this.searchesInTraining = allStatements(flat.body).some(
      (statement) => operationOf(statement) === "expectedLoss",
    );
  }

  statements(body: readonly Statement[]): Statement[] {
    return body.map((statement) => {
      if (statement.kind === "loop") return this.loopStatement(statement);
      if (statement.kind !== "assign")
        return rewriteStatement(statement, { after: (part) => this.marked(part) });
      const value = this.expression(statement.value);
      const [first, ...others] = targets(statement);
      if (first) this.facts.assign(first, value);
      for (const other of others)
        this.facts.learn(other, { atLeast: [], isSearched: this.facts.of(value).isSearched });
      return { ...statement, value };
    });
  }

  expression(source: Expression): Expression {
    if (source.kind === "lambda") {
      const body = this.statements(source.body);
      return { ...source, body, result: this.expression(source.result) };
    }
    const args = source.kind === "call" ? source.args : [];
    if (source.kind === "call" && args.some(({ kind }) => kind === "lambda"))
      return { ...source, args: args.map((arg) => this.expression(arg)) };
    return rewriteExpression(source, { after: (part) => this.marked(part) });
  }

  private loopStatement(source: Extract<Statement, { kind: "loop" }>): Statement {
    const { facts, loop: outer } = this;
    const keys = source.options.kind === "record" ? source.options.entries.map(([key]) => key) : [];
    const isSearched = allStatements(source.body).some((inner) => operationOf(inner) === "choice");
    const continuesSearch = uses(source).some((used) => facts.isSearched(used));
    for (const { previous, initial } of source.state) {
      const start = facts.of(initial);
      const hasLabels =
        start.labels !== undefined || isOneOf(calledName(initial), "zeros", "constant");
      facts.learn(previous, { atLeast: [], isSearched: isSearched || start.isSearched }, hasLabels);
    }
    this.loop = {
      isStepped: !keys.includes("parallel") || this.searchesInTraining,
      continuesSearch,
    };
    const body = this.statements(source.body);
    const state = source.state.map((each) => ({ ...each, next: this.expression(each.next) }));
    this.loop = outer;
    for (const { target, value } of source.stack)
      facts.learn(target, { ...facts.of(value), atMost: undefined, isFeatured: false });
    for (const { last } of source.state) if (last) facts.learn(last, { atLeast: [], isSearched });
    const marked = state.map((each) => ({ ...each, initial: this.expression(each.initial) }));
    return { ...source, options: this.expression(source.options), body, state: marked };
  }

  private marked(part: Expression): Expression {
    if (part.kind !== "call") return part;
    this.enterFunction(part);
    const call = this.withAxis(part);
    const marks = [...new Set([...(call.marks ?? []), ...this.hazardsOf(call)])].sort();
    return marks.length > 0 ? { ...call, marks } : call;
  }

  private enterFunction({ callee, args }: Call): void {
    const called = this.flat.functions.find(({ variable }) => variable === variableOf(callee));
    if (called?.implementation.kind !== "body") return;
    const { body, result } = this.bodies.get(called.variable) ?? called.implementation;
    called.parameters.forEach((each, at) => this.facts.learn(each, this.facts.of(args[at])));
    this.isInFunction = true;
    this.bodies.set(called.variable, {
      body: this.statements(body),
      result: this.expression(result),
    });
    this.isInFunction = false;
  }

  /** returnn.frontend has no default for the axis. */
  private withAxis(call: Call): Call {
    if (!takingAxis.has(calledName(call) ?? "") || this.isInFunction) return call;
    const last = call.args.at(-1);
    const given = last?.kind === "record" ? last : undefined;
    const { feature } = this.facts.of(call.args[0]);
    if (!feature || given?.entries.some(([key]) => key === "axis")) return call;
    const entries = [["axis", reference(feature)] as const, ...(given?.entries ?? [])];
    const positional = given ? call.args.slice(0, -1) : call.args;
    return { ...call, args: [...positional, { ...given, kind: "record", entries }] };
  }

  private hazardsOf(call: Call): Hazard[] {
    const { facts } = this;
    const name = calledName(call) ?? "";
    const parts = operandsOf(call);
    const options = parts.flatMap((part) => (part.kind === "record" ? part.entries : []));
    const isOnDims = uses(call).every(({ type }) => type === "dim") && !isValue(parts[0]);
    if (isOnDims) return name === "mul" && !facts.isStatic(call) ? ["dynamic"] : [];
    const operands = parts.filter(({ kind }) => kind !== "record").map((part) => facts.of(part));
    const isBinary = arithmetic.has(name) || comparisons.has(name);
    const embedding = facts.moduleOf(call);
    const others = ({ atMost, isSearched }: Facts): string =>
      `${atMost?.filter((dim) => !dim.startsWith("static")).sort()} ${isSearched ?? false}`;
    const classes = variableOf(options.find(([key]) => key === "axis")?.[1]);
    const holds: Record<Hazard, boolean> = {
      broadcasts:
        name === "concatFeatures" || name === "crossEntropy"
          ? operands.some(
              (each) => each.isSearched || !each.atMost || others(each) !== others(operands[0]),
            )
          : (isBinary || name === "where") && broadcasts(operands),
      mixesTypes:
        (isBinary || ["where", "reduce", "dot"].includes(name)) &&
        mixesTypes(name, name === "where" ? operands.slice(1) : operands),
      lacksFeature: name === "concatFeatures" && operands.some(({ isFeatured }) => !isFeatured),
      timeless:
        calledName(embedding) === "BatchNorm" &&
        operands[0].atLeast.every((dim) => dim === "batch" || dim.startsWith("static")),
      lacksLabels:
        name === "crossEntropy"
          ? !classes || operands[1].labels !== classes
          : embedding?.kind === "new" &&
            calledName(embedding) === "Embedding" &&
            (!operands[0].labels || operands[0].labels !== variableOf(embedding.args[0])),
      dynamic: mindingDynamic.has(name) && options.some(([, value]) => !facts.isStatic(value)),
      continuesSearch: name === "choice" && this.loop?.continuesSearch === true,
      inSteps:
        name === "dropout" &&
        this.loop !== undefined &&
        (this.loop.isStepped ||
          options.some(([, part]) => uses(part).some(({ type }) => type === "loop"))),
    };
    return (Object.keys(holds) as Hazard[]).filter((hazard) => holds[hazard]);
  }
}

/** Whether it is a tensor that is made from dims alone, such as their lengths. */
function isValue(part: Expression | undefined): boolean {
  if (part?.kind !== "call") return false;
  return part.callee.kind === "library" || isValue(operandsOf(part)[0]);
}

export function markHazards<Source>(flat: FlatProgram<Source>): FlatProgram<Source> {
  const marker = new Marker(flat);
  const body = marker.statements(flat.body);
  const result = marker.expression(flat.result);
  const functions = flat.functions.map((each) => {
    const marked = marker.bodies.get(each.variable);
    return marked ? { ...each, implementation: { kind: "body" as const, ...marked } } : each;
  });
  return { ...flat, body, result, functions };
}
