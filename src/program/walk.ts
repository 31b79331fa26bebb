import type { Expression, Member, Statement, Variable } from "./program";
import type { CalledName, NameEnding, OptionName } from "./vocabulary";

export type Leaf = Extract<Expression, { kind: "literal" | "variable" }>;

/** Where a leaf stands: under a record's key, or as an argument of a call. */
export interface Place {
  readonly key?: string;
  readonly callee?: Expression;
  readonly position?: number;
}

export interface Rewriter {
  leaf?(leaf: Leaf, place: Place): Expression;
  /** Called where a variable is defined. */
  bind?(variable: Variable): Variable;
  /** Called on each inner expression, after its parts. */
  after?(expression: Expression): Expression;
  /** Called on each nested list of statements with the values it gives, after its parts. */
  block?(body: Statement[], results: Expression[]): Statement[];
}

export const reference = (variable: Variable): Leaf => ({ kind: "variable", variable });
export const constant = (value: number): Leaf => ({ kind: "literal", value });

/** Stands for something else in a copy of code that is only compared, and equals no real leaf. */
export const placeholder = (text: string): Leaf => ({ kind: "literal", value: text, setting: "?" });

export function variableOf(expression: Expression | undefined): Variable | undefined {
  return expression?.kind === "variable" ? expression.variable : undefined;
}

/** Copies an expression. Equal shapes are always visited in the same order. */
export function rewriteExpression(source: Expression, by: Rewriter, place: Place = {}): Expression {
  if (source.kind === "literal" || source.kind === "variable") {
    return by.leaf?.(source, place) ?? source;
  }
  const copy = rewriteParts(source, by, place);
  return by.after?.(copy) ?? copy;
}

function rewriteParts(source: Exclude<Expression, Leaf>, by: Rewriter, place: Place): Expression {
  const part = (inner: Expression): Expression => rewriteExpression(inner, by, place);
  switch (source.kind) {
    case "self":
    case "library":
      return source;
    case "property":
      return { kind: "property", owner: rewriteExpression(source.owner, by), name: source.name };
    case "call":
    case "new":
      return {
        ...source,
        callee: rewriteExpression(source.callee, by),
        args: source.args.map((arg, position) =>
          rewriteExpression(arg, by, { callee: source.callee, position }),
        ),
      };
    case "list":
      return { kind: "list", items: source.items.map(part) };
    case "record":
      return {
        kind: "record",
        recordType: source.recordType,
        spread: source.spread && rewriteExpression(source.spread, by),
        entries: source.entries.map(([key, value]) => [
          key,
          rewriteExpression(value, by, { ...place, key }),
        ]),
      };
    case "arithmetic":
      return { ...source, left: part(source.left), right: part(source.right) };
    case "lambda": {
      const parameters = source.parameters.map((parameter) => bind(parameter, by));
      const body = source.body.map((statement) => rewriteStatement(statement, by));
      const result = rewriteExpression(source.result, by);
      return { ...source, parameters, body: by.block?.(body, [result]) ?? body, result };
    }
    case "element":
      return {
        ...source,
        list: part(source.list),
        index: part(source.index),
        fallback: source.fallback && part(source.fallback),
      };
    case "ifEqual":
      return {
        ...source,
        left: part(source.left),
        right: part(source.right),
        then: part(source.then),
        otherwise: part(source.otherwise),
      };
    case "times":
      return {
        ...source,
        count: part(source.count),
        index: bind(source.index, by),
        item: part(source.item),
      };
  }
}

const bind = (variable: Variable, by: Rewriter): Variable => by.bind?.(variable) ?? variable;

export function rewriteStatement(source: Statement, by: Rewriter): Statement {
  const part = (inner: Expression): Expression => rewriteExpression(inner, by);
  const gather = <Entry extends { value: Expression; target: Variable }>(entry: Entry): Entry => ({
    ...entry,
    value: part(entry.value),
    target: bind(entry.target, by),
  });
  switch (source.kind) {
    case "assign":
      return {
        kind: "assign",
        layer: source.layer,
        comment: source.comment,
        effect: source.effect,
        fixes: source.fixes,
        value: part(source.value),
        target:
          "type" in source.target
            ? bind(source.target, by)
            : source.target.map((target) => bind(target, by)),
      };
    case "guard":
      return {
        ...source,
        inputs: source.inputs.map((input) => variableOf(part(reference(input))) ?? input),
        result: part(source.result),
      };
    case "loop": {
      const options = part(source.options);
      const loop = bind(source.loop, by);
      const before = source.state.map(({ initial, previous }) => ({
        initial: part(initial),
        previous: bind(previous, by),
      }));
      const steps = source.body.map((statement) => rewriteStatement(statement, by));
      const state = source.state.map(({ next, last }, at) => ({
        ...before[at],
        next: part(next),
        last: last && bind(last, by),
      }));
      const stack = source.stack.map(gather);
      const results = [...state.map(({ next }) => next), ...stack.map(({ value }) => value)];
      const body = by.block?.(steps, results) ?? steps;
      return { ...source, options, loop, state, body, stack, axis: bind(source.axis, by) };
    }
    case "repeat": {
      const over = part(source.over);
      const index = bind(source.index, by);
      const item = source.item && bind(source.item, by);
      const before = source.carried.map(({ initial, current }) => ({
        initial: part(initial),
        current: bind(current, by),
      }));
      const body = source.body.map((statement) => rewriteStatement(statement, by));
      const carried = source.carried.map(({ next }, at) => ({ ...before[at], next: part(next) }));
      const collected = source.collected.map(gather);
      return { ...source, over, index, item, carried, body, collected };
    }
  }
}

export function rewriteMember<Source>(source: Member<Source>, by: Rewriter): Member<Source> {
  return {
    ...source,
    value: rewriteExpression(source.value, by),
    assignments: source.assignments?.map(([path, value]) => [
      path,
      rewriteExpression(value, by, { key: path.at(-1) }),
    ]),
  };
}

export type Code = Expression | Statement | Member;

export function visit(code: Code, by: Rewriter): void {
  if ("weights" in code) rewriteMember(code, by);
  else if (isStatement(code)) rewriteStatement(code, by);
  else rewriteExpression(code, by);
}

function isStatement(code: Expression | Statement): code is Statement {
  const { kind } = code;
  return kind === "assign" || kind === "loop" || kind === "guard" || kind === "repeat";
}

const knownUses = new WeakMap<Code, readonly Variable[]>();

/** Every mention of a variable, also of those that the code itself defines. */
export function uses(code: Code): readonly Variable[] {
  const known = knownUses.get(code);
  if (known) return known;
  const found: Variable[] = [];
  visit(code, {
    leaf(leaf) {
      if (leaf.kind === "variable") found.push(leaf.variable);
      return leaf;
    },
  });
  knownUses.set(code, found);
  return found;
}

export function countUses(codes: Iterable<Code>): Map<Variable, number> {
  const counts = new Map<Variable, number>();
  for (const code of codes) {
    for (const used of uses(code)) counts.set(used, (counts.get(used) ?? 0) + 1);
  }
  return counts;
}

/** The variables that later statements can see. */
export function targets(statement: Statement): readonly Variable[] {
  switch (statement.kind) {
    case "assign":
      return "type" in statement.target ? [statement.target] : statement.target;
    case "guard":
      return [];
    case "loop":
      return [
        ...statement.stack.map(({ target }) => target),
        statement.axis,
        ...statement.state.flatMap(({ last }) => last ?? []),
      ];
    case "repeat":
      return [
        ...statement.carried.map(({ current }) => current),
        ...statement.collected.map(({ target }) => target),
      ];
  }
}

/** Whether it must run even if nothing uses its values. */
export function hasEffect(statement: Statement): boolean {
  if (statement.kind === "guard" || statement.effect) return true;
  if (statement.kind === "assign") return targets(statement).length === 0;
  // Ending a loop matters only to those who read the loop's values.
  const ownLoop = statement.kind === "loop" ? statement.loop : undefined;
  return statement.body.some(
    (inner) => hasEffect(inner) && !(ownLoop && variableOf(receiverOf(inner)) === ownLoop),
  );
}

/** For `owner.method(…)`, the owner. */
export function receiverOf(statement: Statement): Expression | undefined {
  if (statement.kind !== "assign" || statement.value.kind !== "call") return undefined;
  const { callee } = statement.value;
  return callee.kind === "property" ? callee.owner : undefined;
}

/** The name of the library function, library class or method that an expression calls. */
export function calledName(value: Expression | undefined): CalledName | undefined {
  if (value?.kind !== "call" && value?.kind !== "new") return undefined;
  const { callee } = value;
  if (callee.kind === "library") return callee.name;
  return callee.kind === "property" ? (callee.name as CalledName) : undefined;
}

export function isOneOf(name: CalledName | undefined, ...names: CalledName[]): boolean {
  return name !== undefined && names.includes(name);
}

/** Whether it names a class of some kind: `ZoneoutLSTM` is an `LSTM`. */
export function isKindOf<Ending extends string>(
  name: CalledName | undefined,
  kind: Ending & NameEnding<Ending>,
): boolean {
  return name?.endsWith(kind) ?? false;
}

export function isOption(key: string | undefined, ...names: OptionName[]): boolean {
  return names.some((name) => name === key);
}

export function operationOf(statement: Statement): CalledName | undefined {
  return statement.kind === "assign" ? calledName(statement.value) : undefined;
}

export function substituting(find: (variable: Variable) => Expression | undefined): Rewriter {
  return { leaf: (leaf) => (leaf.kind === "variable" && find(leaf.variable)) || leaf };
}

/** What the statements use, with what a loop's body uses before what its head does. */
export function usesInOrder(body: readonly Statement[]): Variable[] {
  return body.flatMap((statement) =>
    statement.kind === "loop"
      ? [...usesInOrder(statement.body), ...uses(statement)]
      : uses(statement),
  );
}

/** The statements, each followed by those nested in it. */
export function allStatements(body: readonly Statement[]): Statement[] {
  return body.flatMap((statement) =>
    "body" in statement ? [statement, ...allStatements(statement.body)] : [statement],
  );
}

/** Changes the body of a loop, or those of the functions that a call is given, such as a condition's. */
export function mapBodies(
  statement: Statement,
  change: (body: readonly Statement[]) => readonly Statement[],
): Statement {
  if ("body" in statement) return { ...statement, body: change(statement.body) };
  if (statement.kind !== "assign" || statement.value.kind !== "call") return statement;
  const { value } = statement;
  if (!value.args.some(({ kind }) => kind === "lambda")) return statement;
  const args = value.args.map((arg) => {
    if (arg.kind !== "lambda") return arg;
    const body = change(arg.body);
    const isSame = body.length === arg.body.length && body.every((one, at) => one === arg.body[at]);
    return isSame ? arg : { ...arg, body };
  });
  if (args.every((arg, at) => arg === value.args[at])) return statement;
  return { ...statement, value: { ...value, args } };
}

export function nestedBodies(statement: Statement): (readonly Statement[])[] {
  const bodies: (readonly Statement[])[] = [];
  mapBodies(statement, (body) => (bodies.push(body), body));
  return bodies;
}

/** The statements, each followed by those in its loop or its branches. */
export function everyStatement(body: readonly Statement[]): Statement[] {
  return body.flatMap((each) => [each, ...nestedBodies(each).flatMap(everyStatement)]);
}
