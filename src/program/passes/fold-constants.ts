import type { Expression, Statement, Variable } from "../program";
import { type Draft, mapRoutines } from "../shaped";
import type { CalledName } from "../vocabulary";
import { calledName, constant, countUses, isOneOf, mapBodies, type Rewriter } from "../walk";
import { rewriteExpression, rewriteStatement, targets, variableOf, visit } from "../walk";
import { evaluate, type Scalar, scalarOf, tensorOf } from "./scalars";

type Call = Extract<Expression, { args: unknown }>;
type Block = { readonly body: readonly Statement[]; readonly result: Expression };

const neutral = new Map<CalledName | undefined, number | boolean>([
  ["add", 0],
  ["sub", 0],
  ["mul", 1],
  ["pow", 1],
  ["or", false],
  ["and", true],
]);
const commutative: CalledName[] = ["add", "mul", "eq", "ne", "and", "or"];
const takingNumbers: CalledName[] = [
  ...commutative,
  ...(["sub", "div", "floorDiv", "mod", "pow", "lt", "le", "gt", "ge"] as const),
];

/** Works out what follows from constants alone, and drops steps that change nothing, such as `.add(0)`. */
export function foldConstants<Source>(draft: Draft<Source>): Draft<Source> {
  const functions = draft.functions.map((each) => {
    const { implementation } = each;
    if (implementation.kind !== "body") return each;
    return { ...each, implementation: { ...implementation, ...folded(implementation) } };
  });
  return mapRoutines({ ...draft, functions }, folded);
}

function folded({ body, result }: Block): Block {
  let hasWork = false;
  const look = (part: Expression): Expression => {
    hasWork ||= part.kind === "call" && (!!scalarOf(part) || simplified(part, scalarOf) !== part);
    return part;
  };
  for (const code of [...body, result]) visit(code, { after: look });
  return hasWork ? new Folder().routine(body, result) : { body, result };
}

class Folder {
  private readonly scalars = new Map<Variable | undefined, Scalar>();
  private readonly aliases = new Map<Variable, Expression>();
  private readonly by: Rewriter = {
    leaf: (leaf) => (leaf.kind === "variable" && this.aliases.get(leaf.variable)) || leaf,
    after: (part) => (part.kind === "call" ? simplified(part, this.valueOf) : part),
  };
  private readonly valueOf = (part: Expression): Scalar | undefined =>
    this.scalars.get(variableOf(part)) ?? scalarOf(part);

  routine(source: readonly Statement[], sourceResult: Expression): Block {
    const body = this.block(source);
    const result = rewriteExpression(sourceResult, this.by);
    const counts = countUses([...body, result]);
    const isIdle = (statement: Statement): boolean => {
      const [made] = targets(statement);
      return (this.scalars.has(made) || this.aliases.has(made)) && !counts.has(made);
    };
    const trimmed = (statements: readonly Statement[]): Statement[] =>
      statements.filter((each) => !isIdle(each)).map((each) => mapBodies(each, trimmed));
    return { body: trimmed(body), result };
  }

  private block(body: readonly Statement[]): Statement[] {
    return body.map((source) => {
      const inner = mapBodies(source, (nested) => this.block(nested));
      const statement = rewriteStatement(inner, this.by);
      if (statement.kind !== "assign" || !("type" in statement.target)) return statement;
      const { target, value } = statement;
      const scalar = target.type === "tensor" && value.kind !== "literal" && this.valueOf(value);
      if (scalar) this.scalars.set(target, scalar);
      const wasCall = source.kind === "assign" && source.value.kind === "call";
      if (wasCall && value.kind === "variable") this.aliases.set(target, value);
      return statement;
    });
  }
}

function isDim(part: Expression): boolean {
  if (part.kind === "variable") return part.variable.type === "dim";
  if (part.kind === "call" && part.callee.kind === "property") return isDim(part.callee.owner);
  return part.kind !== "call";
}

function simplified(call: Call, valueOf: (part: Expression) => Scalar | undefined): Expression {
  const name = calledName(call);
  const owner = call.callee.kind === "property" ? call.callee.owner : undefined;
  if (owner && isDim(owner)) return call;
  const operands = owner ? [owner, ...call.args] : call.args;
  const known = operands.map(valueOf);
  const result = evaluate(name, known, operands);
  if (result) return tensorOf(result);
  // A whole number would leave an int tensor as it is, where a float constant makes it a float one.
  const plain = operands.map((operand, at) => {
    const { value, dtype } = known[at] ?? {};
    const isSafe = typeof value === "number" && (dtype !== "float32" || !Number.isInteger(value));
    return isSafe && operand.kind !== "literal" ? constant(value) : operand;
  });
  if (isOneOf(name, "minimum", "maximum") && plain.some((each, at) => each !== operands[at]))
    return { ...call, args: plain };
  if (!owner || operands.length !== 2 || !isOneOf(name, ...takingNumbers)) return call;

  const [tensor, other] = known[0] && isOneOf(name, ...commutative) ? [1, 0] : [0, 1];
  const { value, dtype } = known[other] ?? {};
  if (neutral.has(name) && value === neutral.get(name) && dtype !== "float32")
    return operands[tensor];
  if (plain[other] === operands[other]) return call;
  const callee: Expression = { kind: "property", owner: operands[tensor], name: name! };
  return { kind: "call", callee, args: [plain[other]] };
}
