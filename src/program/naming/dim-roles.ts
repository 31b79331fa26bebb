import type { Expression, Member, Statement, Variable } from "../program";
import type { Draft } from "../shaped";
import type { CalledName, OptionName } from "../vocabulary";
import { allStatements, calledName, isKindOf, isOneOf, operationOf, receiverOf } from "../walk";
import { targets, uses, variableOf } from "../walk";
import { lastWords } from "../words";

export type DimRoles = Map<Variable | undefined, string>;

const argumentsOf = (value: Expression | undefined): (Variable | undefined)[] =>
  value?.kind === "new" ? value.args.map(variableOf) : [];

/** The sizes that the field has names for, such as the heads, the keys and a block's hidden layer. */
export function findDimRoles({ classes, model, options }: Draft): DimRoles {
  const roles: DimRoles = new Map();
  const members = [...classes, model].flatMap((each) => each.members);
  const statements = [...classes, model].flatMap(({ body }) => allStatements(body));
  const attends = markAttention(statements, members, roles);
  for (const { variable } of options) {
    const { role } = variable;
    if (role === "heads" || (role === "groups" && attends)) roles.set(variable, "heads");
  }
  for (const { value } of members) {
    const [inDim, outDim] = argumentsOf(value);
    if (isKindOf(calledName(value), "Conv") && inDim?.role === "unit") roles.set(inDim, "channel");
    if (calledName(value) === "Embedding" && lastWords(outDim?.hint ?? "").join() === "input")
      roles.set(outDim, "embed");
  }
  for (const each of classes) markFeedForward(each.members, roles);
  return roles;
}

/** Tells whether there is any attention. */
function markAttention(
  statements: readonly Statement[],
  members: readonly Member[],
  roles: DimRoles,
): boolean {
  const makers = new Map(statements.map((each) => [targets(each)[0], each]));
  const modules = new Map<Variable | undefined, Expression>(
    members.map((each) => [each.variable, each.value]),
  );
  const sourceOf = (statement: Statement | undefined): Statement | undefined =>
    statement && makers.get(uses(statement).find(({ type }) => type === "tensor")!);
  const operation = (statement?: Statement): CalledName | undefined =>
    statement && operationOf(statement);
  const markKey = (dim: Variable | undefined): void => {
    if (dim && !/key|query|att|energy|model/.test(dim.hint + (dim.role ?? "")))
      roles.set(dim, "key");
  };
  const attentions = statements.filter(
    (each) =>
      operation(each) === "dotAttention" ||
      (operation(each) === "dot" && operation(sourceOf(each)) === "softmax"),
  );
  for (const attention of attentions) {
    markKey(optionOf(attention, "keyDim"));
    const energy = operation(attention) === "dot" ? sourceOf(sourceOf(attention)) : undefined;
    const projection = energy && modules.get(variableOf(receiverOf(energy)));
    if (operation(sourceOf(energy)) === "tanh") markKey(argumentsOf(projection)[0]);
  }
  for (const statement of statements.filter((each) => isOneOf(operationOf(each), "squeeze"))) {
    const axis = optionOf(statement, "axis");
    if (axis?.role === "unit" && attentions.includes(sourceOf(statement)!))
      roles.set(axis, "heads");
  }
  return attentions.length > 0;
}

function optionOf(statement: Statement, name: OptionName): Variable | undefined {
  const value = statement.kind === "assign" ? statement.value : undefined;
  const options = value?.kind === "call" ? value.args.at(-1) : undefined;
  return options?.kind === "record" ? variableOf(new Map(options.entries).get(name)) : undefined;
}

function markFeedForward(members: readonly Member[], roles: DimRoles): void {
  const linears = members.filter(({ value }) => calledName(value) === "Linear");
  const isPlain = members
    .map(({ value }) => calledName(value))
    .every((name) => name === "Linear" || isKindOf(name, "Norm"));
  if (linears.length !== 2 || !isPlain) return;
  const [[outer, hidden], [hiddenAgain, outerAgain]] = linears.map(({ value }) =>
    argumentsOf(value),
  );
  if (outer !== outerAgain || hidden !== hiddenAgain) return;
  if (!roles.has(hidden)) roles.set(hidden, "ff");
  roles.set(outer, "model");
}
