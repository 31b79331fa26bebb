import type { Expression, Repeat, Statement, Variable } from "../program";
import { type Revise, revising } from "../revise";
import { type Draft, type Routine, routinesOf } from "../shaped";
import { countUses, targets, uses } from "../walk";

/** In a shorter `forward`, each layer's result may as well keep the layer's name. */
const longBody = 14;
const passingNames = ["x", "y", "z"];

/** In a long `forward`, finds the tensors that only pass from one step to the next. */
export function markPassingValues<Source>(draft: Draft<Source>): Draft<Source> {
  if (routinesOf(draft.model).flatMap(({ body }) => body).length < longBody) return draft;
  return revising(draft, ({ model }, revise) => {
    for (const routine of routinesOf(model)) markLinks(routine, revise);
  });
}

function markLinks({ body, result }: Routine, revise: Revise): void {
  const counts = countUses([...body, result]);
  const links = body.map((statement, at) => {
    const [made, ...others] = targets(statement).filter((target) => counts.has(target));
    const next = body.at(at + 1);
    const isSingle = statement.kind === "assign" && others.length === 0 && counts.get(made) === 1;
    const isPassed = isSingle && next && next.kind !== "guard" && uses(next).includes(made);
    return isPassed &&
      made.type === "tensor" &&
      !made.list &&
      next.kind !== "loop" &&
      !/loss|position/.test(made.role ?? "")
      ? made
      : undefined;
  });
  links.forEach((link, at) => {
    if (link && (links[at - 1] || links[at + 1] || link.role === "input"))
      revise(link, { passing: true });
  });
}

/** Lets stacks and passing values go on with a variable whose old value nothing needs. */
export function reuseVariables<Source>(draft: Draft<Source>): Draft<Source> {
  return revising(draft, ({ classes, model }, revise) => {
    for (const { body, result, inputs } of classes) reuseIn(body, [result], inputs, revise);
    const others = [model, ...[...classes, model].flatMap(({ methods = [] }) => methods)];
    for (const { body, result } of others) reuseIn(body, [result], [], revise);
  });
}

function onlyStarts(repeat: Repeat, variable: Variable): boolean {
  const starts = repeat.carried.filter(({ initial }) => uses(initial).includes(variable));
  return uses(repeat).filter((used) => used === variable).length === starts.length;
}

function reuseIn(
  body: readonly Statement[],
  results: readonly Expression[],
  inputs: readonly Variable[],
  revise: Revise,
): void {
  const lastRead = new Map<Variable, number>();
  for (const [at, code] of [...body, ...results].entries()) {
    for (const used of uses(code)) lastRead.set(used, at);
  }
  /** The latest value of each variable that may be written to, and the one that declared it. */
  const declarers = new Map(inputs.filter((each) => !each.optional).map((each) => [each, each]));
  const spare: Variable[] = [];
  const takeOver = (variable: Variable, old: Variable | undefined): void => {
    const declarer = old && declarers.get(old)!;
    if (declarer) revise(declarer, { reassigned: true });
    revise(variable, { overwrites: declarer });
    declarers.delete(old!);
    declarers.set(variable, declarer ?? variable);
    if (old && spare.includes(old)) spare[spare.indexOf(old)] = variable;
    else if (!old && variable.type === "tensor" && spare.length < passingNames.length) {
      if (variable.passing || spare.length > 0)
        revise(variable, { hint: passingNames[spare.length] });
      revise(variable, { role: undefined });
      spare.push(variable);
    }
  };

  for (const [at, statement] of body.entries()) {
    const times = (code: Expression | Statement, variable: Variable): number =>
      uses(code).filter((used) => used === variable).length;
    const spent = (source: Expression, { type }: Variable): Variable | undefined =>
      uses(source).find(
        (used) =>
          declarers.has(used) &&
          used.type === type &&
          !used.list &&
          lastRead.get(used) === at &&
          times(statement, used) === times(source, used),
      );
    const unneeded = ({ type }: Variable): Variable | undefined =>
      spare.find((each) => each.type === type && (lastRead.get(each) ?? 0) < at);

    if (statement.kind === "loop") {
      const next = statement.state.map((each) => each.next);
      reuseIn(statement.body, [...next, ...statement.stack.map(({ value }) => value)], [], revise);
    } else if (statement.kind === "repeat") {
      for (const { current, initial } of statement.carried) {
        takeOver(current, spent(initial, current) ?? unneeded(current));
      }
    } else if (statement.kind === "assign") {
      const made = targets(statement).filter((target) => lastRead.has(target));
      const homes = made.map((target) => spent(statement.value, target));
      const next = body.at(at + 1);
      const feedsStack =
        next?.kind === "repeat" &&
        made.every(
          (target) => !target.list && lastRead.get(target) === at + 1 && onlyStarts(next, target),
        );
      if (made.length === 1 && made[0].passing) {
        takeOver(made[0], homes[0] ?? unneeded(made[0]));
      } else if (feedsStack && new Set([...homes, undefined]).size > made.length) {
        made.forEach((target, place) => takeOver(target, homes[place]));
      }
    }
  }
}
